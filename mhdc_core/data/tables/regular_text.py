"""A quick proof that text is so regular that polars cannot misread it.

polars pads a short line, and overlooks a long one unless it reads every column, so each line's fields
are counted here. Each kind of byte becomes a set of bits, which is far quicker than a loop over lines.
"""

import itertools
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mhdc_core.data.tables.content import CHUNK, Content, stream_of

# A bit for each byte, 64 to a word.
_Bits = NDArray[np.uint64]
_ONE, _LAST = np.uint64(1), np.uint64(63)


class Regular(NamedTuple):
    rows: int
    quoted: bool


def count_regular(
    content: Content, start: int, end: int, separator: str, width: int, header: bytes
) -> Regular | None:
    """The lines from byte `start` to `end`, if each is a plain row of `width` fields."""
    cuts = [start, end]
    if end - start > 16 * CHUNK:
        with stream_of(content) as stream:
            middle = stream.seek((start + end) // 2)
            cuts.insert(1, min(end, middle + len(stream.readline())))
    count = partial(_count_span, content, separator=separator, width=width, header=header)
    with ThreadPoolExecutor(2) as pool:
        counts = list(pool.map(count, itertools.pairwise(cuts)))
    if len(parts := list(filter(None, counts))) < len(counts):
        return None
    return Regular(sum(part.rows for part in parts), any(part.quoted for part in parts))


def _count_span(
    content: Content, span: tuple[int, int], separator: str, width: int, header: bytes
) -> Regular | None:
    (start, end), rows, quoted = span, 0, False
    with stream_of(content) as stream:
        stream.seek(start)
        while (left := end - stream.tell()) > 0:
            # Finding the line's end first saves copying the chunk to complete it.
            start = stream.tell()
            stop = stream.seek(start + min(4 * CHUNK, left) - 1) + len(stream.readline())
            stream.seek(start)
            if not (chunk := stream.read(stop - start)):
                return None
            count = _count(chunk if chunk.endswith(b"\n") else chunk + b"\n", separator, width, header)
            if count is None:
                return None
            rows, quoted = rows + count, quoted or b'"' in chunk
    return Regular(rows, quoted)


def _count(chunk: bytes, separator: str, width: int, header: bytes) -> int | None:
    data = np.frombuffer(chunk, np.uint8)
    breaks, marks = _bits(data == ord("\n")), _bits(data == ord(separator))
    starts, returns = _next(breaks), np.zeros_like(breaks)
    starts[0] |= _ONE
    if b"\r" in chunk and (_next(returns := _bits(data == ord("\r"))) & ~breaks).any():
        return None
    if b'"' in chunk:
        quotes = _bits(data == ord('"'))
        inside, edges = _inside(quotes), marks | breaks | quotes
        opening, closing = quotes & inside, quotes & ~inside
        if (breaks & inside | opening & ~(_next(edges) | starts) | _next(closing) & ~(edges | returns)).any():
            return None
        starts = starts & ~quotes | _next(starts & quotes)
        separators = marks & ~inside
    else:
        separators = marks
    if not _each_line_has(width - 1, separators, breaks):
        return None
    # Empty rows and comments start with a separator or with a byte no higher than #, and few others do.
    if (starts & (marks | _bits(data <= ord("#")))).any():
        lines = b"\n" + chunk
        if b"\n#" in lines or b"\n\n" in lines.translate(None, b' "\r' + separator.encode()):
            return None
    # One byte is far quicker to look for than several.
    if all(byte in chunk for byte in header) and _repeats(header, chunk):
        return None
    return int(np.bitwise_count(breaks).sum())


def _repeats(header: bytes, chunk: bytes) -> bool:
    return header in chunk and bool(re.search(rb"(?m)^(\xef\xbb\xbf)?%b\r?$" % re.escape(header), chunk))


def _bits(mask: NDArray[np.bool_]) -> _Bits:
    packed = np.packbits(mask, bitorder="little").tobytes()
    return np.frombuffer(packed + bytes(-len(packed) % 8), "<u8")


def _next(bits: _Bits) -> _Bits:
    """The bytes that come after these."""
    moved: _Bits = bits << _ONE
    moved[1:] |= bits[:-1] >> _LAST
    return moved


def _inside(quotes: _Bits) -> _Bits:
    """The bytes from each opening quotation mark to just before the one that closes it."""
    inside = quotes.copy()
    for power in range(6):
        inside ^= inside << np.uint64(1 << power)
    inside[1:] ^= -np.bitwise_xor.accumulate(inside[:-1] >> _LAST)
    return inside


def _each_line_has(count: int, separators: _Bits, breaks: _Bits) -> bool:
    surplus = np.bitwise_count(separators) - np.int32(count) * np.bitwise_count(breaks)
    # What each word must supply before its next break, if the lines before it are right.
    owed = surplus - np.cumsum(surplus, dtype=np.int32)
    while breaks.any():
        owed += count
        lowered = breaks - _ONE
        if ((np.bitwise_count(separators & (lowered ^ breaks)) != owed) & (breaks != 0)).any():
            return False
        breaks = breaks & lowered
    return True
