"""What a user can say about a site's data, and what the reader says back."""

import msgspec

from mhdc_core.wording import listed


class LongColumns(msgspec.Struct, frozen=True):
    """In a file with a row for each time and variable, the columns of the variable's `name` and `value`.

    id: the columns in which the measurements of one row agree. Without it they are found from the file.
    """

    name: str
    value: str
    id: tuple[str, ...] = ()


class ReadOptions(msgspec.Struct, frozen=True):
    """None leaves a setting to be detected.

    skip: how many lines come before the header.
    sheet: a name, or a place counted from 1.
    table: the table in a database, or the object in an R file.
    """

    skip: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    table: str | None = None
    long: LongColumns | None = None


class TimeOptions(msgspec.Struct, frozen=True):
    """How a site writes its times. Tables carry this for `mhdc_core.data.rows`, and parse no time."""

    columns: tuple[str, ...] = ()
    format: str | None = None
    zone: str | None = None
    stamp: str | None = None


class RowFilter(msgspec.Struct, frozen=True):
    """The rows of a long table in which `column` holds `value`."""

    column: str
    value: str


class SiteFile(msgspec.Struct, frozen=True):
    """Where a site's data are, and how to read them. It stays at the site.

    path: a file or a pattern, or several. `paths.files_of` gives the files.
    columns: from a name in the study to a header in the file.
    missing: more codes for a missing value. One that is a number matches by value.
    """

    path: str | tuple[str, ...]
    read: ReadOptions = ReadOptions()
    columns: dict[str, str] = {}
    missing: tuple[str, ...] = ()
    time: TimeOptions = TimeOptions()
    rows: RowFilter | None = None


_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


class Reading(msgspec.Struct, frozen=True):
    """How a file was read. None stands for what does not apply, or what the file does not show."""

    format: str
    compression: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    units_line: int | None = None
    sheet: str | None = None
    table: str | None = None

    def __str__(self) -> str:
        line = "line" if self.sheet is None else "row"
        details = [
            self.separator and f"{_SEPARATORS.get(self.separator, repr(self.separator))} between fields",
            self.decimal and f"decimal {'commas' if self.decimal == ',' else 'points'}",
            self.header_line and f"the header on {line} {self.header_line}",
            self.units_line and f"units on {line} {self.units_line}",
        ]
        shown = listed([detail for detail in details if detail])
        return (
            f"Read as {self.format}"
            + (f" in {self.encoding}" if self.encoding else "")
            + (f" from {self.compression}" if self.compression else "")
            + (f', sheet "{self.sheet}"' if self.sheet else "")
            + (f', table "{self.table}"' if self.table else "")
            + (f", with {shown}." if shown else ".")
        )
