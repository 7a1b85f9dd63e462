"""The `mhdc` command's entry point. It imports little until it can handle Ctrl-C."""

import _thread
import os
import signal
import sys
import threading
from types import FrameType

from mhdc._cli.start_up import collection_paused
from mhdc._cli.streams import guarded_streams
from mhdc._text import printable
from mhdc_core.errors import Error

_INTERRUPTED = 130


def _interrupt(_: int, frame: FrameType | None) -> None:
    """Ctrl-C waits for an import to end: native modules would print it, lose it or raise another error."""
    while frame and frame.f_globals.get("__name__") != "importlib._bootstrap":
        frame = frame.f_back
    if frame is None:
        raise KeyboardInterrupt
    threading.Timer(0.01, _thread.interrupt_main).start()


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    with guarded_streams():
        _run()


def _run() -> None:
    try:
        with collection_paused():
            from mhdc._cli.commands import app

        app(prog_name="mhdc")
    except MemoryError:
        from mhdc_core.runtime.memory import out_of_memory

        print(f"Error: {out_of_memory('mhdc')}", file=sys.stderr)
        sys.exit(2)
    except (KeyboardInterrupt, SystemExit) as stop:
        # Typer has turned most interruptions into an exit already.
        if isinstance(stop, SystemExit) and stop.code != _INTERRUPTED:
            raise
        from mhdc_core.runtime.threads import still_working

        if still_working():
            # Python may crash if it shuts down around a thread that is in native code.
            os._exit(_INTERRUPTED)
        sys.exit(_INTERRUPTED)
    except Error as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(error.exit_status)
