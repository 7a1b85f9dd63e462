"""What each format of file gives to the code that types its columns."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Protocol

from mhdc_core.tables.options import Reading

if TYPE_CHECKING:
    import polars as pl


class Source(Protocol):
    """An opened file, which all the sites that name it share.

    headers: None for a column that is empty throughout.
    notes: what was assumed, complete once `columns` has been called.
    """

    headers: Sequence[str | None]
    units: Sequence[str]
    reading: Reading
    notes: list[str]

    def columns(self, places: Collection[int], as_text: Collection[int]) -> "dict[int, pl.Series]":
        """Columns that are not `as_text` may come as floats, if every cell is plainly a number."""

    def place(self, row: int) -> str: ...

    def held_bytes(self) -> int: ...


def footer_note(rows: int) -> str:
    return f"left out {'a row' if rows == 1 else 'rows'} of totals or remarks under the table"
