"""Long columns of text, kept in polars: a million Python strings take longer to make than to read."""

from collections.abc import Iterator, Sequence
from typing import overload

import numpy as np
import polars as pl

from mhdc_core.arrays import Ints

LONG = 2048
_BLOCK = 512


class Texts(Sequence[str]):
    """Strings that become Python's only when they are looked at."""

    def __init__(self, series: pl.Series) -> None:
        self.series = series

    def __len__(self) -> int:
        return len(self.series)

    @overload
    def __getitem__(self, place: int) -> str: ...

    @overload
    def __getitem__(self, place: slice) -> Sequence[str]: ...

    def __getitem__(self, place: int | slice) -> str | Sequence[str]:
        return Texts(self.series[place]) if isinstance(place, slice) else str(self.series[int(place)])

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), LONG):
            yield from self.series.slice(start, LONG).to_list()


def series_of(texts: Sequence[str]) -> pl.Series:
    return texts.series if isinstance(texts, Texts) else pl.Series(texts, dtype=pl.String)


def factorised(text: pl.Series) -> tuple[Ints, pl.Series]:
    """Each cell's place among the sorted distinct cells, or −1, and those cells. Quick if they are few."""
    levels = text.head(LONG).drop_nulls().unique().sort()
    codes = text.cast(pl.Enum(levels), strict=False)
    if codes.null_count() > text.null_count():
        levels = text.drop_nulls().unique().sort()
        codes = text.cast(pl.Enum(levels))
    return codes.to_physical().cast(pl.Int64).fill_null(-1).to_numpy(), levels


def differ_only_in_digits(text: pl.Series) -> bool:
    """Whether every cell is the first but for its digits, as the times that a logger writes are."""
    if text.null_count() or not len(text):
        return False
    first = np.frombuffer(text[0].encode(), np.uint8)
    if not 0 < len(first) <= 64 or (text.str.len_bytes() != len(first)).any():
        return False
    digits = (first >= ord("0")) & (first <= ord("9"))
    lowest = np.tile(np.where(digits, ord("0"), first).astype(np.uint8), _BLOCK)
    span = np.tile(np.where(digits, 9, 0).astype(np.uint8), _BLOCK)
    for chunk in text.cast(pl.Binary).get_chunks():
        data = chunk.bin.reinterpret(dtype=pl.Array(pl.UInt8, len(first))).to_numpy().ravel()
        # NumPy is slow along rows as short as one cell. A byte under its lowest wraps round, past its span.
        rest = len(data) % len(span)
        if (data[:rest] - lowest[:rest] > span[:rest]).any() or (
            data[rest:].reshape(-1, len(span)) - lowest > span
        ).any():
            return False
    return True
