"""What the readers of typed columns share: a choice of table, limits of size, and times."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence

import polars as pl

from mhdc_core.data.tables import content as contents
from mhdc_core.data.tables.file_format import FileReader
from mhdc_core.data.tables.formats.value_labels import StoredColumn
from mhdc_core.data.tables.unreadable import UnreadableError, no_rows
from mhdc_core.wording import listed, listing

DAY = 86_400
VALUE_BYTES = 8
# The seconds since 1970 of the years 1 to 9999.
_CALENDAR = (-62_135_596_800, 253_402_300_799)


class StoredTable(FileReader):
    """A table whose columns come with their types. Each is loaded once."""

    def __init__(self) -> None:
        self._loaded: dict[int, StoredColumn] = {}

    @abstractmethod
    def _load(self, places: Sequence[int]) -> Mapping[int, StoredColumn]:
        """At least the columns at `places`."""

    def columns(self, places: Collection[int], as_text: Collection[int]) -> dict[int, pl.Series]:
        if new := sorted(set(places) - self._loaded.keys()):
            self._loaded.update(self._load(new))
        found = {place: self._loaded[place].series for place in places}
        if not all(map(len, found.values())):
            raise no_rows()
        return found

    def codes(self, place: int) -> Mapping[str, float]:
        return self._loaded[place].codes

    def column_notes(self, places: Mapping[str, int]) -> list[str]:
        names: dict[str, list[str]] = {}
        for name, place in places.items():
            for note in self._loaded[place].notes:
                names.setdefault(note, []).append(name)
        return [note.format(listed(sorted(names[note]))) for note in sorted(names)]

    def place(self, row: int) -> str:
        return f"row {row + 1}"

    def held_bytes(self) -> int:
        return sum(int(column.series.estimated_size()) for column in list(self._loaded.values()))


def chosen_table(names: Sequence[str], wanted: str | None, noun: str = "table") -> str:
    if not names:
        raise UnreadableError(f"holds no {noun}", "Export the data again.")
    fits = list(names)
    if wanted is not None:
        loose = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        fits = [wanted] if wanted in names else loose
    if len(fits) != 1:
        problem = f"has several {noun}s" if fits else f"has no such {noun} among its own"
        raise UnreadableError(problem, "Name the right one in [read] table.", quoted=listing(names))
    return fits[0]


def most_rows(row_bytes: int) -> int:
    return contents.UNPACKED_BYTES // max(1, row_bytes)


def lacks_extra(kind: str) -> UnreadableError:
    return UnreadableError(
        f"is {kind}, which needs a library that is not installed",
        "In mhdc's checkout, run `pip install '.[formats]'`. Or save it as CSV.",
    )


def moments(seconds: pl.Series, zone: str | None = None) -> pl.Series:
    """From seconds since 1970. One outside the calendar is missing."""
    seconds = seconds.cast(pl.Float64)
    seconds = seconds.set(~seconds.is_between(*_CALENDAR).fill_null(False), None)
    return (seconds * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms")).dt.replace_time_zone(zone)


def times_of_day(seconds: pl.Series) -> pl.Series:
    """As text, up to 24:00:00. A column that goes past that holds durations, and stays in seconds."""
    if not seconds.is_between(0, DAY).all():
        return seconds
    text = moments(seconds.cast(pl.Float64).round()).dt.to_string("%H:%M:%S")
    return text.set((seconds == DAY).fill_null(False), "24:00:00")
