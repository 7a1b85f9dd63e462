"""What runs on a Dask worker. The worker imports this while it answers a call, so it must stay light."""

import hashlib
import pickle
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import mhdc
import mhdc_core
from mhdc_core.errors import Error, InputError
from mhdc_core.runtime.memory import out_of_memory
from mhdc_core.runtime.threads import cores


def _stamp() -> str:
    digest = hashlib.sha256()
    for package in (mhdc, mhdc_core):
        for path in sorted(Path(package.__path__[0]).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"mhdc {mhdc.__version__} (build {digest.hexdigest()[:8]}) with NumPy {np.__version__}"


# NumPy is part of it because its random numbers may change between versions.
STAMP = _stamp()


def mismatch(worker: str, found: str, wanted: str) -> InputError:
    return InputError(
        f"{worker} has {found}, and this machine has {wanted}. "
        "Install the same on every worker, and start the workers again."
    )


def equation_fault(name: str) -> str:
    from mhdc_core.stats.equations.definition import installed_equation

    try:
        installed_equation(name)
    except InputError as error:
        return str(error)
    return ""


class _OneBlasThread:
    """The limit is the whole process's, so it is lifted only when the last of a worker's tasks ends."""

    def __init__(self) -> None:
        self._lock, self._limits, self._tasks = threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            self._tasks += 1
            if self._tasks == 1:
                self._limits.enter_context(threadpool_limits(limits=1, user_api="blas"))

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._tasks -= 1
            if not self._tasks:
                self._limits.close()


_one_blas_thread = _OneBlasThread()


def perform(stamp: str, job: bytes) -> bytes:
    """The pickled result of a pickled (function, item), or else the pickled `Error`."""
    if stamp != STAMP:
        return pickle.dumps(mismatch("A Dask worker that joined later", STAMP, stamp))
    try:
        function, item = pickle.loads(job)
        with _one_blas_thread, _until_cancelled():
            return pickle.dumps(function(item))
    except MemoryError:
        return pickle.dumps(out_of_memory("A Dask worker"))
    except Error as error:
        return pickle.dumps(error)


@contextmanager
def _until_cancelled() -> Iterator[None]:
    """Dask cannot stop a task that has begun, so the fit is told to stop itself."""
    from distributed import Reschedule, get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    stopped, cancelled = threading.Event(), threading.Event()

    def watch() -> None:
        while not stopped.wait(0.25):
            if task is not None and task.state == "cancelled":
                cancelled.set()
                stopped.set()

    threading.Thread(target=watch, daemon=True).start()
    try:
        with cores(1, stopped):
            yield
    finally:
        if cancelled.is_set():
            # Should the task be wanted after all, what it made of being stopped is no result.
            raise Reschedule from None
