"""What the two long-running commands share: their log, and stopping on a signal."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from mhdc._text import printable

# Both ends survive a kill at any moment, so work that takes longer than this is simply dropped.
_GRACE_SECONDS = 3.0


class _Lines(logging.Handler):
    """Looks standard error up each time, since a progress line replaces it for a while."""

    def emit(self, record: logging.LogRecord) -> None:
        # A log on a full disk must not stop the work.
        with suppress(OSError):
            # Indented, so that no name can pass for an entry of its own.
            sys.stderr.write(printable(self.format(record)).replace("\n", "\n    ") + "\n")
            sys.stderr.flush()


def quiet_grpc() -> None:
    """Before gRPC is imported. It would log each failed handshake, in words for its own developers."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")


def start_log(level: int = logging.INFO) -> None:
    handler = _Lines()
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    for package in ("mhdc", "mhdc_coordinator", "mhdc_site"):
        logger = logging.getLogger(package)
        logger.setLevel(level)
        logger.handlers = [handler]


def until_stopped(work: Callable[[Callable[[Callable[[], None]], None]], None]) -> None:
    """Run `work(on_stop)` until it ends, or until SIGTERM or Ctrl-C calls what was given to `on_stop`."""
    done = threading.Event()
    stoppers: list[Callable[[], None]] = []
    failures: list[BaseException] = []
    signalled: list[int] = []

    def on_stop(stop: Callable[[], None]) -> None:
        stoppers.append(stop)
        if signalled:
            stop()

    def run() -> None:
        try:
            work(on_stop)
        except BaseException as error:
            failures.append(error)
        finally:
            done.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signalled.append(number))
    threading.Thread(target=run, name="mhdc-service", daemon=True).start()
    while not done.wait(0.25) and not signalled:
        pass
    if signalled:
        for stop in stoppers:
            stop()
        finished = done.wait(_GRACE_SECONDS)
        logging.getLogger(__name__).info("Stopped.")
        if not finished:
            os._exit(0)
    elif failures:
        raise failures[0]
