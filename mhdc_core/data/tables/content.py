"""A file's bytes: unpacked, and turned into UTF-8 if they are text."""

import codecs
import importlib
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mhdc_core.data.tables.unreadable import UnreadableError, damaged
from mhdc_core.wording import as_unicode

# A file that needs no change stays on disk.
Content = Path | bytes

UNPACKED_BYTES = 1 << 30
CHUNK = 1 << 18
SAVE_AS = "Save it as CSV, gzipped CSV, Parquet or xlsx."
# How each kind starts, and the module that unpacks it.
_PACKINGS = {"gzip": (rb"\x1f\x8b", "gzip"), "bzip2": (rb"BZh\d1AY", "bz2"), "xz": (rb"\xfd7zXZ", "lzma")}
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_LONE_CR = re.compile(rb"\r[^\n]")
_WINDOWS = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]


def stream_of(content: Content) -> BinaryIO:
    return content.open("rb") if isinstance(content, Path) else io.BytesIO(content)


def for_polars(content: Content) -> Content:
    """polars cannot open a path that is not UTF-8, so such a file is read for it."""
    if isinstance(content, Path) and as_unicode(path := str(content.absolute())) != path:
        return content.read_bytes()
    return content


def size_of(content: Content) -> int:
    return content.stat().st_size if isinstance(content, Path) else len(content)


def slice_of(content: Content, start: int = 0, size: int = -1) -> bytes:
    with stream_of(content) as stream:
        stream.seek(start)
        return stream.read(size)


def chunks_of(content: Content) -> Iterator[bytes]:
    with stream_of(content) as stream:
        yield from iter(lambda: stream.read(CHUNK), b"")


def too_large() -> UnreadableError:
    return UnreadableError(
        f"unpacks to more than {UNPACKED_BYTES / (1 << 30):g} GiB",
        "Leave out what the study does not need, or save it as plain CSV.",
    )


def packing_of(head: bytes) -> str | None:
    return next((name for name, (start, _) in _PACKINGS.items() if re.match(start, head)), None)


def unpacked(path: Path) -> tuple[Content, str | None]:
    """A file's content, and the name of its compression."""
    if not (packing := packing_of(slice_of(path, 0, 10))):
        return path, None
    library = importlib.import_module(_PACKINGS[packing][1])
    with library.open(path) as stream:
        try:
            # The size that a gzip file states wraps at 4 GiB and covers only its last member.
            size = 0
            while chunk := stream.read(CHUNK):
                size += len(chunk)
                if size > UNPACKED_BYTES:
                    raise too_large()
            stream.seek(0)
            return stream.read(size), packing
        except (EOFError, OSError, getattr(library, "LZMAError", zlib.error)):
            raise damaged(packing) from None


def as_utf8(content: Content, encoding: str | None) -> tuple[Content, str]:
    """The text in UTF-8, with no line that ends in a lone CR near its start, and its own encoding."""
    head = slice_of(content, 0, 4096)
    encoding = encoding or _wide_encoding(head)
    if encoding is None:
        if len(_CONTROL.findall(head)) > len(head) // 50:
            raise _binary(head, _CONTROL)
        encoding = "UTF-8"
        if not _is_utf8(content):
            content, encoding = _from_western(slice_of(content)), "Windows-1252 (Latin-1)"
    else:
        content = _decoded(slice_of(content), encoding).encode(errors="replace")
    if isinstance(content, bytes) and b"\0" in content:
        raise _binary(content, re.compile(b"\0"))
    if _LONE_CR.search(slice_of(content, 0, CHUNK)):
        content = slice_of(content).replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, encoding


def _wide_encoding(head: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.02 * len(head):
        return "UTF-16LE" if odd > even else "UTF-16BE"
    return None


def _binary(data: bytes, sign: re.Pattern[bytes]) -> UnreadableError:
    line = data.count(b"\n", 0, next(sign.finditer(data)).start()) + 1
    return UnreadableError("is binary rather than text", SAVE_AS, f"line {line}")


def _is_utf8(content: Content) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for chunk in chunks_of(content):
            if b"\0" in chunk:
                raise _binary(slice_of(content), re.compile(b"\0"))
            if not chunk.isascii() or decoder.getstate()[0]:
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _from_western(data: bytes) -> bytes:
    """Line by line, since a file that two programs wrote to can be UTF-8 in part."""

    def recoded(line: bytes) -> bytes:
        try:
            line.decode()
        except UnicodeDecodeError:
            return line.decode("latin-1").translate(_WINDOWS).encode()
        return line

    lines = data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
    return b"".join(line if line.isascii() else recoded(line) for line in lines)


def _decoded(data: bytes, encoding: str) -> str:
    try:
        # What is called Latin-1 has nearly always come from Windows, which has € and quotes in its gaps.
        if codecs.lookup(encoding).name in ("iso8859-1", "cp1252"):
            return data.decode("latin-1").translate(_WINDOWS)
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        advice = "Export it again if it is cut off, or else correct [read] encoding."
        raise UnreadableError(f"is not {encoding} text", advice, f"line {line}") from None
    except (LookupError, ValueError):
        advice = 'Set [read] encoding to a name such as "utf-8", "cp1252" or "gbk".'
        raise UnreadableError("is given an unknown encoding", advice, quoted=encoding) from None
