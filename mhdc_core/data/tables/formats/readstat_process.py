"""pyreadstat in a process of its own, since a damaged file can crash the C library under it.

One process serves every read, and ends with the program. It runs this file, which imports nothing of mhdc.
"""

import atexit
import io
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import msgspec

# Compressed rows and shared texts can ask for any amount.
_ADDRESS_SPACE = 6 << 30
_lock = threading.Lock()
# By the id of the process that started it, which a fork does not share.
_servers: dict[int, "subprocess.Popen[bytes]"] = {}


class Facts(msgspec.Struct):
    """The part of pyreadstat's metadata that is used, under its own names."""

    column_names: list[str]
    number_rows: int | None
    value_labels: dict[str, dict[Any, str]]
    variable_to_label: dict[str, str]
    original_variable_types: dict[str, str | None]
    readstat_variable_types: dict[str, str]
    variable_storage_width: dict[str, int]
    missing_ranges: dict[str, Any]


class ParseError(Exception):
    """Its text is the type and the message of the error that pyreadstat raised."""


def parse(function: str, content: Path | bytes, **settings: Any) -> tuple[dict[str, list[Any]], Facts]:
    """The cells of each column, and the metadata, from one of pyreadstat's functions."""
    source = [os.fsencode(content.absolute())] if isinstance(content, Path) else content
    with _lock:
        server = _servers.get(os.getpid())
        if server is None or server.poll() is not None:
            _stop()
            server = _servers[os.getpid()] = _start()
        assert server.stdin and server.stdout
        answer = b""
        try:
            with suppress(BrokenPipeError):
                _send(server.stdin, (function, source, settings))
                answer = _receive(server.stdout)
        finally:
            if not answer:
                _stop()
        try:
            reply = msgspec.msgpack.decode(answer, type=str | tuple[dict[str, list[Any]], Facts])
        except msgspec.DecodeError:
            reply = "no answer"
        if isinstance(reply, str):
            # What failed may have left the library's memory in disorder.
            _stop()
            raise ParseError(reply)
    return reply[0], reply[1]


def _start() -> "subprocess.Popen[bytes]":
    paths = os.pathsep.join(filter(None, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
    )


@atexit.register
def _stop() -> None:
    if server := _servers.pop(os.getpid(), None):
        with suppress(OSError), server:
            server.kill()


def _send(stream: IO[bytes], message: object) -> None:
    data = msgspec.msgpack.encode(message)
    stream.write(len(data).to_bytes(8))
    stream.write(data)
    stream.flush()


def _receive(stream: IO[bytes]) -> bytes:
    return stream.read(int.from_bytes(stream.read(8)))


def _serve() -> None:
    # The library prints some of its complaints.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_ADDRESS_SPACE, _ADDRESS_SPACE))
    while request := _receive(sys.stdin.buffer):
        try:
            _send(replies, _answer(*msgspec.msgpack.decode(request)))
        except Exception as error:
            _send(replies, ascii(error))


def _answer(function: str, source: list[bytes] | bytes, settings: dict[str, Any]) -> object:
    import pyreadstat

    content = source if isinstance(source, bytes) else Path(os.fsdecode(source[0]))
    with content.open("rb") if isinstance(content, Path) else io.BytesIO(content) as stream:
        cells, facts = getattr(pyreadstat, function)(stream, output_format="dict", **settings)
    return dict(cells), {name: getattr(facts, name) for name in Facts.__struct_fields__}


if __name__ == "__main__":
    _serve()
