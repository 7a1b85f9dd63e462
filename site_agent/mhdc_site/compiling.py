"""Starting numba at an agent, at the least cost."""

import sys
import threading
from pathlib import Path
from typing import Any


def start_numba() -> None:
    """numba loads SciPy's linear algebra if it can, in case compiled code should need it. None here does."""
    hidden = "scipy" not in sys.modules
    if hidden:
        sys.modules["scipy"] = None  # type: ignore[assignment]
    try:
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()
    finally:
        if hidden:
            del sys.modules["scipy"]


def share_compiler_lock(lock: Path) -> None:
    """Extend numba's compiler lock to all processes that name the file `lock`.

    numba looks in its cache only once it holds that lock, so those who waited find the work done.
    """
    if sys.platform == "win32":
        return
    import fcntl

    from numba.core import event

    # numba would spend a second on this inside its first turn, even with a warm cache, while others wait.
    start_numba()

    class CompilerLock(event.Listener, threading.local):  # type: ignore[misc]
        depth = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                self.file = lock.open("ab")
                fcntl.flock(self.file, fcntl.LOCK_EX)

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                self.file.close()

    event.register("numba:compiler_lock", CompilerLock())
