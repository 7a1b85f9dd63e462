"""Many independent jobs, on this machine's cores."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from itertools import chain, islice
from typing import TypeVar

from mhdc_core.errors import EstimationError, InputError
from mhdc_core.methods.method import Method
from mhdc_core.methods.registry import METHODS
from mhdc_core.runtime.blas import one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")

_ONE_THREAD = dict.fromkeys(
    [f"{pool}_NUM_THREADS" for pool in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")]
    + ["VECLIB_MAXIMUM_THREADS", "POLARS_MAX_THREADS"],
    "1",
)
_MOST_JOBS = 1024


def count_jobs(jobs: int | None) -> int:
    """By default, the cores that this process may use, in its container too."""
    if jobs is not None and not (isinstance(jobs, int) and 1 <= jobs <= _MOST_JOBS):
        raise InputError(f"--jobs must be from 1 to {_MOST_JOBS:,}, not {jobs}. Leave it out for all cores.")
    if jobs:
        return jobs
    from joblib import cpu_count

    return int(cpu_count())


def run_each(
    function: Callable[[Item], Result], items: Iterable[Item], *, jobs: int | None
) -> Generator[tuple[int, Result], None, None]:
    """Yield (position, function(item)) as each finishes, with one BLAS thread to a job.

    `jobs` is the number of fresh processes, by default one for each usable core; with 1 the work is done
    here. Items start in order. An error in `function` is raised here. The workers end when the iterator
    is exhausted, fails or is closed, and when this process dies.
    """
    rest = enumerate(items)
    first = list(islice(rest, count_jobs(jobs)))
    if len(first) > 1:
        yield from _in_workers(function, first, rest)
        return
    with one_blas_thread():
        for position, item in chain(first, rest):
            yield position, function(item)


def _in_workers(
    function: Callable[[Item], Result], first: list[tuple[int, Item]], rest: Iterator[tuple[int, Item]]
) -> Iterator[tuple[int, Result]]:
    from joblib.externals.loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        len(first), initializer=_start, initargs=(os.getpid(), METHODS), env=_ONE_THREAD
    )
    running: dict[Future[Result], int] = {}
    try:
        with _ctrl_c_ignored():
            # The first job starts every worker.
            pool.submit(int)
        waiting = chain(first, rest)
        while True:
            for position, item in islice(waiting, 2 * len(first) - len(running)):
                running[pool.submit(function, item)] = position
            if not running:
                return
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    except BrokenExecutor as error:
        raise EstimationError(
            "A worker process died, perhaps for lack of memory. Run again with fewer --jobs."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _ctrl_c_ignored() -> Iterator[None]:
    """Workers inherit this, so one that is still starting prints no traceback."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    usual = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


def _start(parent: int, methods: dict[str, Method]) -> None:
    # With any that the parent has registered from outside.
    METHODS.update(methods)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so each watches for itself."""
    import psutil

    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    except psutil.NoSuchProcess:
        pass
    os._exit(1)
