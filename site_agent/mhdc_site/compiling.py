"""Agents on one machine share numba's cache, so only the first of them need compile each loop."""

import sys
import threading
from pathlib import Path
from typing import Any


def take_turns_to_compile(lock: Path) -> None:
    """Extend numba's compiler lock to all processes that name the file `lock`.

    numba looks in its cache only once it holds that lock, so those who waited find the work done.
    """
    if sys.platform == "win32":
        return
    import fcntl

    from numba.core import event
    from numba.core.registry import cpu_target

    # numba would spend a second on this inside its first turn, even with a warm cache, while others wait.
    cpu_target.target_context.refresh()

    class Turn(event.Listener, threading.local):  # type: ignore[misc]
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

    event.register("numba:compiler_lock", Turn())
