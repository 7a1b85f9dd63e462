"""Standard output and error that never stop a command, so that it still writes its files."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Stream:
    """A text stream that keeps its last failure in `error`, and does not raise it."""

    def __init__(self, stream: Any) -> None:
        self.error: OSError | None = None
        if stream is None:
            # The descriptor is closed. The next file to be opened would get it, and workers need one.
            stream = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")
            os.set_inheritable(stream.fileno(), True)
        if hasattr(stream, "reconfigure"):
            # A name that the terminal's encoding lacks must not cost the result.
            stream.reconfigure(errors="replace")
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Write at once, which keeps the two streams in order."""
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            self.error = error
        return len(text)

    def flush(self) -> None:
        self.write("")


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Output that could not be written is an error once the block ends, unless its reader had left."""
    usual = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = output, errors = _Stream(sys.stdout), _Stream(sys.stderr)
    try:
        yield
    finally:
        failure = None if isinstance(output.error, BrokenPipeError) else output.error
        if failure:
            print(f"Error: Cannot write standard output: {failure.strerror}. Send it elsewhere.", file=errors)
        sys.stdout, sys.stderr = usual
        for stream in (output, errors):
            if stream.error:
                # Python would try the unwritten text again as it exits, and complain.
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if failure:
            sys.exit(2)
