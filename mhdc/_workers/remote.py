"""What runs on a Dask worker. The worker imports this while it answers a call, so it must import little."""

import hashlib
import pickle
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import mhdc
import mhdc_core
from mhdc_core.errors import Error, InputError
from mhdc_core.runtime.blas import one_blas_thread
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


def perform(stamp: str, job: bytes) -> bytes:
    """The pickled result of a pickled (function, item), or else the pickled `Error`."""
    if stamp != STAMP:
        return pickle.dumps(mismatch("A Dask worker that joined later", STAMP, stamp))
    try:
        function, item = pickle.loads(job)
        with one_blas_thread(), _until_cancelled():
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
            # Should the task be wanted after all, Dask must run it again: the interrupted one has no result.
            raise Reschedule from None
