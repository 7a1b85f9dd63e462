"""Letting Ctrl-C and SIGTERM stop the work, and never its setting up or its tidying."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self


class Interruptions:
    """Holds both signals for the length of a `with` block, then gives the first to its usual handler.

    Inside `allowed()`, one also raises KeyboardInterrupt at once. Python runs handlers on the main
    thread only, so elsewhere this does nothing.
    """

    def __init__(self) -> None:
        self._usual: dict[int, Any] = {}
        self._caught: int | None = None
        self._allowed = False

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._usual[number] = signal.signal(number, self._catch)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._usual.items():
            signal.signal(number, handler)
        if self._caught is None:
            return
        already_raised = kind is KeyboardInterrupt and self._usual[self._caught] is signal.default_int_handler
        if not already_raised:
            signal.raise_signal(self._caught)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        try:
            self._allowed = True
            self.check()
            yield
        finally:
            self._allowed = False

    def check(self) -> None:
        """Raise KeyboardInterrupt if a signal has come."""
        if self._caught is not None:
            self._allowed = False
            raise KeyboardInterrupt

    def _catch(self, number: int, _: FrameType | None) -> None:
        self._caught = self._caught or number
        if self._allowed:
            self.check()
