"""A quick proof that text is so regular that polars cannot misread it.

polars pads a short line, and overlooks a long one unless it reads every column, so each line's fields
are counted here. Each kind of byte becomes a set of bits, which is far quicker than a loop over lines.
"""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from mhdc_core.tables.content import CHUNK, Content, stream_of


def count_regular(
    content: Content, start: int, end: int, separator: str, width: int, header: bytes
) -> int | None:
    """The number of lines from byte `start` to `end`, if each is a plain row of `width` fields."""
    cuts = [start, end]
    if end - start > 16 * CHUNK:
        with stream_of(content) as stream:
            middle = stream.seek((start + end) // 2)
            cuts.insert(1, min(end, middle + len(stream.readline())))
    with ThreadPoolExecutor(2) as pool:
        counts = list(
            pool.map(
                lambda span: _count_span(content, span, separator, width, header), itertools.pairwise(cuts)
            )
        )
    return None if None in counts else sum(filter(None, counts))


def _count_span(
    content: Content, span: tuple[int, int], separator: str, width: int, header: bytes
) -> int | None:
    (start, end), rows = span, 0
    with stream_of(content) as stream:
        stream.seek(start)
        while (left := end - stream.tell()) > 0:
            chunk = stream.read(min(CHUNK, left))
            if not chunk:
                return None
            if not chunk.endswith(b"\n"):
                chunk += stream.readline()
            count = _count(chunk if chunk.endswith(b"\n") else chunk + b"\n", separator, width, header)
            if count is None:
                return None
            rows += count
    return rows


def _count(chunk: bytes, separator: str, width: int, header: bytes) -> int | None:
    data = np.frombuffer(chunk, np.uint8)
    breaks = data == ord("\n")
    ends = np.flatnonzero(breaks)
    marks = np.packbits(data == ord(separator), bitorder="little").tobytes()
    returns = data[ends - 1] == ord("\r")
    if b"\r" in chunk and np.count_nonzero(data == ord("\r")) != np.count_nonzero(returns):
        return None
    if b'"' in chunk:
        outside = _outside_quotes(data, int.from_bytes(marks, "little"), _bits(breaks))
        if outside is None:
            return None
        marks = outside.to_bytes(len(marks), "little")
    words = np.frombuffer(marks + bytes(-len(marks) % 8), "<u8")
    totals = np.cumsum(np.bitwise_count(words), dtype=np.int64)
    before = totals[ends >> 6] - np.bitwise_count(words[ends >> 6] >> (ends & 63).astype(np.uint64))
    if not np.array_equal(before, np.arange(1, len(ends) + 1) * (width - 1)):
        return None
    starts = np.concatenate(([0], ends[:-1] + 1))
    lengths, firsts = ends - starts - returns, data[starts]
    # Empty rows, comments and a header that comes again start in few ways, so few lines need a look.
    odd = (lengths < width) | (firsts == ord("#"))
    if odd.any() or (_same(lengths, firsts, header) and header in chunk):
        return None
    blank = (
        (data[starts + (firsts == ord('"'))] == ord('"')) | (firsts == ord(" ")) | (firsts == ord(separator))
    )
    if blank.any() and b"\n\n" in b"\n" + chunk.translate(None, b' "\r' + separator.encode()):
        return None
    return len(ends)


def _same(lengths: NDArray[np.intp], firsts: NDArray[np.uint8], header: bytes) -> bool:
    return bool(((firsts == 0xEF) | ((lengths == len(header)) & (firsts == header[0]))).any())


def _bits(mask: NDArray[np.bool_]) -> int:
    return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")


def _outside_quotes(data: NDArray[np.uint8], separators: int, breaks: int) -> int | None:
    """The separators that no quotation holds; None if one is misplaced or runs over a line's end."""
    quotes = inside = _bits(data == ord('"'))
    everything = (1 << len(data)) - 1
    for power in range(len(data).bit_length()):
        inside ^= (inside << (1 << power)) & everything
    edges = separators | breaks | quotes
    opening, closing = quotes & inside, quotes & ~inside
    if breaks & inside or (opening >> 1) & ~edges or (closing << 1) & ~(edges | _bits(data == ord("\r"))):
        return None
    return separators & ~inside
