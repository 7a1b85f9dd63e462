"""A quick proof that text is so regular that polars cannot misread it.

polars pads a short line, and overlooks a long one unless it reads every column, so each line's fields
are counted here. Each kind of byte becomes a set of bits, which is far quicker than a loop over lines.
"""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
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
# This keeps the first three of eight bytes, whatever their case.
_THREE_LETTERS = np.uint64(0x1F1F1F)
_STEMS = [int.from_bytes(word.encode(), "little") & 0x1F1F1F for word in (*TOTAL_STEMS, *SITE_WORDS)]
# Letters that subtotal and sous-total share, and some of Zwischensumme.
_SUBTOTALS = (b"ulsta", b"uzwmc")
_DIGITS_ALIKE = bytes.maketrans(b"123456789", b"0" * 9)


class Regular(NamedTuple):
    """Unless `lettered`, no word has just two letters, so no cell is NA."""

    rows: int
    quoted: bool
    lettered: bool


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
    return _joined(counts)


def _joined(counts: Sequence[Regular | None]) -> Regular | None:
    if len(parts := list(filter(None, counts))) < len(counts):
        return None
    return Regular(sum(p.rows for p in parts), any(p.quoted for p in parts), any(p.lettered for p in parts))


def _count_span(content: Content, span: tuple[int, int], shape: LineShape) -> Regular | None:
    (start, end), counts = span, []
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
            counts.append(count)
    return _joined(counts)


def _count(chunk: bytes, shape: LineShape) -> Regular | None:
    data, separator, header = np.frombuffer(chunk, np.uint8), shape.separator, shape.header
    breaks, marks = _bits(data == ord("\n")), _bits(data == ord(separator))
    starts, returns = _next(breaks), np.zeros_like(breaks)
    starts[0] |= _ONE
    if b"\r" in chunk and (_next(returns := _bits(data == ord("\r"))) & ~breaks).any():
        return None
    if quoted := b'"' in chunk:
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
    if (starts & (low := marks | _bits(data <= ord("#")))).any():
        lines = b"\n" + chunk
        if b"\n#" in lines or b"\n\n" in lines.translate(None, b' "\r' + separator.encode()):
            return None
    # One byte is far quicker to look for than several.
    if all(byte in chunk for byte in header) and _repeats(header, chunk):
        return None
    ends, rows = separators | breaks, int(np.bitwise_count(breaks).sum())
    letters = _bits(data >= ord("A")) & ~ends
    if not (later := letters & _next(letters)).any():
        return Regular(rows, quoted, False)
    after_second = _next(later & ~_next(later))
    for word in _doubtful_words(chunk, after_second & letters, starts, ends, low, shape.value_place):
        if not shape.is_plain(chunk[chunk.rfind(b"\n", 0, word) + 1 : chunk.find(b"\n", word)]):
            return None
    return Regular(rows, quoted, bool((after_second & ~letters).any()))


def _doubtful_words(
    chunk: bytes, thirds: _Bits, starts: _Bits, ends: _Bits, low: _Bits, place: int
) -> Iterator[int]:
    """Where a word stands in the field `place`, or one like a label before it. Words alike come once.

    `thirds` are the third letters of words, and `low` the separators and the bytes up to #.
    """
    first, field, before = starts, _up_to(ends, starts), np.zeros_like(ends)
    for _ in range(place):
        before |= field
        field = _up_to(ends, first := _next(field & ends))
    if (starts & low).any():
        before |= _up_to(ends, _next(_up_to(ends, starts & low) & ends))
    # Before a value, only the word for a subtotal is a label. One byte is quick to look for.
    elif place and not (first & ends | _next(first & low) & low).any():
        spelt = (all(byte in chunk or byte - 32 in chunk for byte in word) for word in _SUBTOTALS)
        before = before if any(spelt) else np.zeros_like(ends)
    for within, any_word in ((field, True), (before, False)):
        if (found := thirds & within).any():
            yield from _unlike(chunk, _places(found) - 2, any_word)


def _unlike(chunk: bytes, words: NDArray[np.int64], any_word: bool) -> list[int]:
    """One of each set of places whose eight bytes differ only in digits."""
    keys = np.ndarray(len(chunk), "<u8", chunk + bytes(7), strides=(1,))[words]
    wanted = keys != np.roll(keys, 1)
    wanted[:1] = True
    if not any_word:
        wanted[wanted] = np.isin(keys[wanted] & _THREE_LETTERS, _STEMS)
    alike = np.frombuffer(keys[wanted].tobytes().translate(_DIGITS_ALIKE), "<u8")
    return list(words[wanted][np.unique(alike, return_index=True)[1]].tolist())


def _places(bits: _Bits) -> NDArray[np.int64]:
    """Of the bytes, in no order. Taking each word's lowest bit in turn is quicker than unpacking them."""
    words, places = np.flatnonzero(bits != 0), [np.zeros(0, dtype=np.int64)]
    bits = bits[words]
    while len(words):
        lowered = bits - _ONE
        places.append(64 * words + np.bitwise_count(lowered & ~bits))
        left = np.flatnonzero(bits & lowered)
        words, bits = words[left], (bits & lowered)[left]
    return np.concatenate(places)


def _up_to(stops: _Bits, starts: _Bits) -> _Bits:
    """The bytes from each start to the first stop, by subtracting one long binary number from the other."""
    left, short = stops - starts, stops < starts
    while short[:-1].any():
        borrowed, short = short[:-1], np.append(False, short[:-1] & (left[1:] == 0))
        left[1:] -= borrowed
    return left ^ stops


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
