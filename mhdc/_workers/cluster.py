"""Jobs on a Dask cluster.

Jobs and results travel as bytes, through functions of the standard library. So the scheduler needs no
mhdc, and a worker that has none, or another, says so instead of failing to read its task.
"""

import logging
import pickle
import pkgutil
import queue
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from mhdc._workers import remote
from mhdc._workers.local import Item, Result, count_jobs
from mhdc_core.errors import Error, EstimationError, InputError

_CONNECT_SECONDS = 4
_FIRST_WORKER_SECONDS = 3
_ANSWER_SECONDS = 20
# Long enough for Dask to replace a worker that died.
_NO_WORKER_SECONDS = 20
_NO_MHDC = "no mhdc that it can import"


@dataclass(frozen=True)
class _Call:
    """Unpickling one makes the call."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def check_workers(self) -> None:
        deadline = time.monotonic() + _FIRST_WORKER_SECONDS
        while not self._threads():
            if time.monotonic() > deadline:
                raise InputError(
                    f"The Dask scheduler at {self._address} has no workers. "
                    f"Start some with `dask worker {self._address} --nthreads 1 --nworkers auto`."
                )
            time.sleep(0.2)
        stamps = self._ask("run", pkgutil.resolve_name, f"{remote.__name__}:STAMP", on_error="return")
        for worker, stamp in sorted(stamps.items()):
            # A worker that has just died is the scheduler's to deal with.
            if stamp != remote.STAMP and not isinstance(stamp, OSError):
                found = stamp if isinstance(stamp, str) else _NO_MHDC
                raise remote.mismatch(f"The Dask worker at {worker}", found, remote.STAMP)

    def check_equation(self, name: str | None) -> None:
        """Otherwise a worker's lack of it would be counted against the method."""
        if name is not None:
            found = self._ask("run", pickle.loads, pickle.dumps(_Call(remote.equation_fault, (name,))))
            for worker, fault in sorted(found.items()):
                if fault:
                    raise InputError(f"At the Dask worker at {worker}: {fault}")

    def run_each(
        self, function: Callable[[Item], Result], items: Iterable[Item], *, jobs: int | None
    ) -> Generator[tuple[int, Result], None, None]:
        """As the local `run_each`, with at most `jobs` at once. A lost worker's jobs go to the others."""
        most = None if jobs is None else count_jobs(jobs)
        waiting, running = enumerate(items), dict[Any, int]()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threads, counted = self._threads(), time.monotonic()
        last_seen = counted
        while True:
            for position, item in islice(waiting, max(0, (most or 2 * threads or 1) - len(running))):
                future = self._submit(function, item)
                running[future] = position
                future.add_done_callback(finished.put)
            if not running:
                return
            with suppress(queue.Empty):
                future = finished.get(timeout=1)
                if (answer := self._fetch(future)) is None:
                    future.add_done_callback(finished.put)
                else:
                    position, result = running.pop(future), pickle.loads(answer)
                    future.release()
                    if isinstance(result, Error):
                        raise result
                    yield position, result
            if time.monotonic() > counted + 1:
                threads, counted = self._threads(), time.monotonic()
                last_seen = counted if threads else last_seen
                if counted > last_seen + _NO_WORKER_SECONDS:
                    raise EstimationError(
                        f"The Dask scheduler at {self._address} has lost all its workers. "
                        "Start them again, and run the same command."
                    )

    def _submit(self, function: Callable[[Item], Result], item: Item) -> Any:
        job = pickle.dumps(_Call(remote.perform, (remote.STAMP, pickle.dumps((function, item)))))
        if self._client.status != "running":
            raise self._lost()
        with warnings.catch_warnings():
            # Data that were scattered instead would be lost with the worker that held them.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(pickle.loads, job, pure=False)

    def _fetch(self, future: Any) -> bytes | None:
        """None if the result was lost on the way, and is being made again."""
        from distributed import KilledWorker

        try:
            answer: bytes = future.result(timeout=_ANSWER_SECONDS)
        except TimeoutError:
            return None
        except KilledWorker:
            raise EstimationError(
                "One job ended several Dask workers in turn, perhaps for lack of memory. "
                "Start fewer workers on each machine, with a higher --memory-limit."
            ) from None
        except (ImportError, AttributeError) as error:
            found = f"{_NO_MHDC} ({error})"
            raise remote.mismatch("A Dask worker", found, remote.STAMP) from None
        except (OSError, CancelledError):
            raise self._lost() from None
        return answer

    def _threads(self) -> int:
        return int(sum(self._ask("nthreads").values()))

    def _ask(self, method: str, *arguments: Any, **options: Any) -> Any:
        """Call one of the client's methods, with a time limit."""

        async def call() -> Any:
            return await getattr(self._client, method)(*arguments, **options)

        if self._client.status != "running":
            raise self._lost()
        try:
            return self._client.sync(call, callback_timeout=_ANSWER_SECONDS)
        except (OSError, CancelledError, AttributeError):
            # A client that has just lost its scheduler has None in its place.
            raise self._lost() from None

    def _lost(self) -> EstimationError:
        return EstimationError(
            f"The Dask cluster at {self._address} has stopped answering. "
            "Check its scheduler and workers, and run the same command."
        )


@contextmanager
def cluster_at(address: str | None) -> Iterator[Cluster | None]:
    """The cluster, once its workers have been checked. Leaving the block cancels whatever remains."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install mhdc with its extra `cluster`, here and on the workers: in a "
            "checkout, `pip install '.[cluster]'`."
        ) from None
    usual = logging.root.manager.disable
    # Dask logs a traceback for each failure that is reported here in words.
    logging.disable()
    try:
        try:
            # Given no address, Dask would start a cluster of its own.
            if not address.strip():
                raise ValueError
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", VersionMismatchWarning)
                client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            reason = "" if isinstance(error, OSError) or not str(error) else f" ({str(error)[:200]})"
            raise InputError(
                f"Cannot reach a Dask scheduler at {address!r}{reason}. Check that `dask scheduler` is "
                "running, and give the address that it prints, such as tcp://HOST:8786."
            ) from None
        try:
            cluster = Cluster(client, address)
            cluster.check_workers()
            yield cluster
        finally:
            with suppress(OSError, CancelledError):
                client.close(timeout=2)
    finally:
        logging.disable(usual)
