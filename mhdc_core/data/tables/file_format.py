"""What each format of file gives to the code that types its columns."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from mhdc_core.data.tables.options import Reading

if TYPE_CHECKING:
    import polars as pl


class Source(Protocol):
    """An opened file, which all the sites that name it share.

    headers: None for a column that is empty throughout.
    marks: by column, the decimal marks that its first cells cannot be read without.
    notes: what was assumed, complete once `columns` has been called.
    """

    headers: Sequence[str | None]
    units: Sequence[str]
    marks: Mapping[int, frozenset[str]]
    reading: Reading
    notes: list[str]

    def columns(self, places: Collection[int], as_text: Collection[int]) -> "dict[int, pl.Series]":
        """Columns that are not `as_text` may come as floats, if every cell is plainly a number."""

    def place(self, row: int) -> str: ...

    def held_bytes(self) -> int: ...


@dataclass(frozen=True)
class Marks:
    """The decimal mark that the user gave, the one that the file shows, and whether a lone point is one."""

    given: str | None
    shown: str | None
    point_is_plain: bool

    @property
    def likely(self) -> str | None:
        return self.given or self.shown or ("." if self.point_is_plain else None)


def marks_of(source: Source, numeric: Iterable[int], given: str | None) -> Marks:
    """Only the `numeric` columns settle the mark. Others may hold codes, as in 250.0: they cast doubt."""
    shown = {mark for place in numeric for mark in source.marks.get(place, ())}
    commas = any("," in marks for marks in source.marks.values())
    plain = source.reading.separator in (None, ",", " ") and not commas
    return Marks(given, shown.pop() if len(shown) == 1 else None, plain)


def omission_notes(footer: int, among: int) -> list[str]:
    places = {"or remarks under the table": footer, "among the data": among}
    return [f"left out {'a row' if n == 1 else 'rows'} of totals {where}" for where, n in places.items() if n]
