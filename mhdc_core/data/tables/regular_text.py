"""A quick proof that text is so regular that polars cannot misread it.

polars pads a short line, and overlooks a long one unless it reads every column, so each line's fields
are counted here. Each kind of byte becomes a set of bits, which is far quicker than a loop over lines.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mhdc_core.data.tables.content import CHUNK, Content, stream_of
from mhdc_core.data.tables.position import TOTAL_STEMS
from mhdc_core.data.tables.stacked import SITE_WORDS

# A bit for each byte, 64 to a word.
_Bits = NDArray[np.uint64]
_ONE, _LAST = np.uint64(1), np.uint64(63)


class Regular(NamedTuple):
    rows: int
    quoted: bool


class LineShape(NamedTuple):
    """`is_plain` judges a line that has a doubtful word in the field `value_place`, or before it."""

    separator: str
    width: int
    header: bytes
    value_place: int
    is_plain: Callable[[bytes], bool]


def count_regular(content: Content, start: int, end: int, shape: LineShape) -> Regular | None:
    """The lines from byte `start` to `end`, if each is a plain row of that shape."""
    cuts = [start, end]
    if end - start > 16 * CHUNK:
        with stream_of(content) as stream:
            middle = stream.seek((start + end) // 2)
            cuts.insert(1, min(end, middle + len(stream.readline())))
    count = partial(_count_span, content, shape=shape)
    with ThreadPoolExecutor(2) as pool:
        counts = list(pool.map(count, itertools.pairwise(cuts)))
    if len(parts := list(filter(None, counts))) < len(counts):
        return None
    return Regular(sum(part.rows for part in parts), any(part.quoted for part in parts))


def _count_span(content: Content, span: tuple[int, int], shape: LineShape) -> Regular | None:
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
            count = _count(chunk if chunk.endswith(b"\n") else chunk + b"\n", shape)
            if count is None:
                return None
            rows, quoted = rows + count, quoted or b'"' in chunk
    return Regular(rows, quoted)


def _count(chunk: bytes, shape: LineShape) -> int | None:
    data, separator, header = np.frombuffer(chunk, np.uint8), shape.separator, shape.header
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
    if not _each_line_has(shape.width - 1, separators, breaks):
        return None
    # Empty rows and comments start with a separator or with a byte no higher than #, and few others do.
    if (indented := starts & (marks | _bits(data <= ord("#")))).any():
        lines = b"\n" + chunk
        if b"\n#" in lines or b"\n\n" in lines.translate(None, b' "\r' + separator.encode()):
            return None
    # One byte is far quicker to look for than several.
    if all(byte in chunk for byte in header) and _repeats(header, chunk):
        return None
    for word in _doubtful_words(data, starts, indented, separators, breaks, shape.value_place):
        if not shape.is_plain(chunk[chunk.rfind(b"\n", 0, word) + 1 : chunk.find(b"\n", word)]):
            return None
    return int(np.bitwise_count(breaks).sum())


def _doubtful_words(
    data: NDArray[np.uint8], starts: _Bits, indented: _Bits, separators: _Bits, breaks: _Bits, place: int
) -> Iterator[int]:
    """Where a word stands in the field `place`, or one like a label before it. Words alike come once."""
    ends = separators | breaks
    letters = _bits(data >= ord("A")) & ~ends
    # Each word is marked by its third letter.
    words = letters & _next(letters & _next(letters & ~_next(letters)))
    if not words.any():
        return
    before, field = np.zeros_like(starts), _up_to(ends, starts)
    for _ in range(place):
        before |= field
        field = _up_to(ends, _next(field & ends))
    if indented.any():
        before |= _up_to(breaks, indented)
    for found, any_word in ((words & field, True), (words & before, False)):
        if not found.any():
            continue
        first = np.flatnonzero(np.unpackbits(found.view(np.uint8), bitorder="little").view(bool)) - 2
        if not any_word:
            first = first[_STEMS[_stem(data[first], data[first + 1], data[first + 2])]]
        spelt = _DIGITS_ALIKE[data.take(first[:, None] + np.arange(8), mode="clip")]
        yield from first[np.unique(spelt.view(np.uint64), return_index=True)[1]].tolist()


def _stem(*letters: NDArray[np.uint8]) -> NDArray[np.uint16]:
    """A number for three letters, in either case."""
    a, b, c = ((each & 31).astype(np.uint16) for each in letters)
    return a << 10 | b << 5 | c


def _up_to(stops: _Bits, starts: _Bits) -> _Bits:
    """The bytes from each start to the first stop, by subtracting one long binary number from the other."""
    left, borrowed = stops, starts
    while borrowed.any():
        short, left = left < borrowed, left - borrowed
        borrowed = np.zeros_like(left)
        borrowed[1:] = short[:-1]
    return left ^ stops


_STEMS = np.zeros(1 << 15, dtype=bool)
_STEMS[_stem(*np.array([list(word.encode()[:3]) for word in (*TOTAL_STEMS, *SITE_WORDS)], np.uint8).T)] = True
_DIGITS_ALIKE = np.frombuffer(bytes.maketrans(b"123456789", b"0" * 9), np.uint8)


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
