"""What each format of file gives to the code that types its columns."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mhdc_core.data.tables.options import Reading

if TYPE_CHECKING:
    import polars as pl


class FileReader(ABC):
    """An opened file, which all the sites that name it share.

    headers: None for a column that is empty throughout.
    marks: by column, the decimal marks that its first cells cannot be read without.
    notes: what was assumed, complete once `columns` has been called.
    """

    headers: Sequence[str | None]
    reading: Reading
    units: Sequence[str] = ()
    marks: Mapping[int, frozenset[str]] = {}
    notes: tuple[str, ...] = ()

    @abstractmethod
    def columns(self, places: Collection[int], as_text: Collection[int]) -> "dict[int, pl.Series]":
        """Columns that are not `as_text` may come as floats, if every cell is plainly a number."""

    def codes(self, place: int) -> Mapping[str, float]:
        """The numbers that the value labels of a column stand for, once it has been read."""
        return {}

    def column_notes(self, places: Mapping[str, int]) -> list[str]:
        """What was assumed of these columns, once they have been read."""
        return []

    @abstractmethod
    def place(self, row: int) -> str: ...

    @abstractmethod
    def held_bytes(self) -> int: ...


@dataclass(frozen=True)
class DecimalMarks:
    """The decimal mark that the user gave, the one that the file shows, and whether a lone point is one."""

    given: str | None
    shown: str | None
    point_is_plain: bool

    @property
    def likely(self) -> str | None:
        return self.given or self.shown or ("." if self.point_is_plain else None)


def marks_of(reader: FileReader, numeric: Iterable[int], given: str | None) -> DecimalMarks:
    """Only the `numeric` columns settle the mark. Others may hold codes, such as 250.0."""
    shown = {mark for place in numeric for mark in reader.marks.get(place, ())}
    commas = any("," in marks for marks in reader.marks.values())
    plain = reader.reading.separator in (None, ",", " ") and not commas
    return DecimalMarks(given, shown.pop() if len(shown) == 1 else None, plain)


def omission_notes(footer: int, among: int) -> tuple[str, ...]:
    """For the numbers of rows of totals that were left out under the table and within it."""
    places = {"or remarks under the table": footer, "among the data": among}
    return tuple(f"left out {'a row' if n == 1 else 'rows'} of totals {at}" for at, n in places.items() if n)
