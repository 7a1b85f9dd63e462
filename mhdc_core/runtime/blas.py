"""One BLAS thread for the length of a fit. More would add in another order, and change the last bits."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_users = 0
# By library file: the limit from before the first of the fits that are running.
_original: dict[str, int] = {}


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding the pools is slow, and only an import can bring a new one."""
    return ThreadpoolController().select(user_api="blas")


def _set_limits(restore: bool) -> None:
    pools = _thread_pools(len(sys.modules))
    for pool in pools.lib_controllers:
        original = _original.setdefault(pool.filepath, pool.num_threads)
        pool.set_num_threads(original if restore else 1)
    # threadpoolctl 3.8 ignores other threads until this one has left such a block, and another may end last.
    with pools.limit(limits=None):
        pass


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it is lifted only when the last of overlapping fits ends."""
    global _users
    with _lock:
        _set_limits(restore=False)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _set_limits(restore=True)
                _original.clear()
