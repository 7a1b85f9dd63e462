"""One sheet of an xlsx workbook."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

import fastexcel
import polars as pl

from mhdc_core.data.tables import content as contents
from mhdc_core.data.tables.content import CHUNK, SAVE_AS, Content, slice_of, too_large
from mhdc_core.data.tables.file_format import FileReader, omission_notes
from mhdc_core.data.tables.numerals import MISSING, WITH
from mhdc_core.data.tables.options import Reading, ReadOptions
from mhdc_core.data.tables.position import FOOTER_ROWS, PREVIEW_ROWS, Record, TablePosition, find_position
from mhdc_core.data.tables.stacked import Parts
from mhdc_core.data.tables.unreadable import UnreadableError, damaged, no_rows
from mhdc_core.data.tables.workbook_cells import UNCALCULATED, repaired
from mhdc_core.wording import listing

SHEET_CELLS = 30_000_000
_ROW = "row number"
_DAYS_ZERO = (datetime(1899, 12, 31), datetime(1904, 1, 1))
# Only cells with content take room: a formatted but empty one closes its tag at once.
_CELL = re.compile(rb'<(?:\w+:)?c\b[^<>]*? r="([A-Z]{1,3})(\d{1,9})"[^<>]*(?<!/)>')
_TEXT_EDGE = re.compile(rb"<(?:\w+:)?si[ />]|</(?:\w+:)?sst>")
_TEXT_USE = re.compile(rb' t="s"[^<>]*>\s*<(?:\w+:)?v>(\d+)<')
_LONG_TEXT = 100
_MOMENT = r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?$"


@dataclass(frozen=True)
class _Sheet:
    name: str
    text: pl.DataFrame
    position: TablePosition


class Workbook(FileReader):
    def __init__(self, content: Content, options: ReadOptions, compression: str | None) -> None:
        data = _checked(slice_of(content))
        self._decimal = options.decimal
        try:
            book = fastexcel.read_excel(data)
            sheet = self._choose(book, options)
            # As text, a number has only nine decimals.
            exact = book.load_sheet(sheet.name, header_row=None, skip_rows=0, dtypes="float").to_polars()
        except fastexcel.FastExcelError:
            raise damaged("xlsx") from None
        position = sheet.position
        if not position.body:
            raise no_rows(f"row {position.header.line}")
        rows = sheet.text.filter(pl.col(_ROW) >= position.body[0].line)
        parts, lines, totals = Parts(position, "row"), [], []
        for line, cells in parts.rows(_records(rows)):
            lines.append(line)
            if position.is_summary(cells):
                totals.append(line)
        rows = rows.filter(pl.col(_ROW).is_in(lines))
        footer = position.footer(list(_records(rows.tail(FOOTER_ROWS))))
        body = rows.head(rows.height - footer)
        self._text = body.filter(~pl.col(_ROW).is_in(totals))
        self.notes += omission_notes(footer, body.height - self._text.height) + parts.notes
        self._exact = exact[self._text[_ROW] - 1]
        self.headers = [
            name if name or self._text.to_series(place).count() else None
            for place, name in enumerate(position.header.cells)
        ]
        self.units = position.units.cells if position.units else ()
        units_line = position.units and position.units.line
        self.reading = Reading(
            "xlsx", compression, header_line=position.header.line, units_line=units_line, sheet=sheet.name
        )

    def _choose(self, book: fastexcel.ExcelReader, options: ReadOptions) -> _Sheet:
        names, wanted = book.sheet_names, options.sheet
        advice = "Name the right one in [read] sheet."
        if wanted is not None:
            fits = [name for name in names if name.strip().casefold() == str(wanted).strip().casefold()]
            fits = (names[wanted - 1 : wanted] if isinstance(wanted, int) and wanted > 0 else []) or fits
            if not fits:
                raise UnreadableError("has no such sheet among its own", advice, quoted=listing(names))
            return _sheet(book, fits[0], options.skip)
        sheets, faults = [], []
        for name in names:
            if book.load_sheet(name, header_row=None, n_rows=0).visible == "visible":
                try:
                    sheets.append(_sheet(book, name, options.skip))
                except UnreadableError as fault:
                    faults.append((book.load_sheet(name, header_row=None).height, fault))
        largest = max((sheet.text.height for sheet in sheets), default=0)
        if not sheets or any(height > largest for height, _ in faults):
            raise max(faults, key=lambda pair: pair[0])[1] if faults else no_rows()
        tables = [sheet for sheet in sheets if sheet.position.value_columns] or sheets
        # Short sheets beside a long one describe it.
        tables = [each for each in tables if each.text.height > min(50, largest // 10)] or tables
        if len(tables) > 1:
            raise UnreadableError(
                "has several sheets of data", advice, quoted=listing([t.name for t in tables])
            )
        if len(sheets) > 1:
            self.notes += ("read the only sheet that looks like data; [read] sheet chooses another",)
        return tables[0]

    def columns(self, places: Collection[int], as_text: Collection[int]) -> dict[int, pl.Series]:
        return {place: self._column(place) for place in places}

    def _column(self, place: int) -> pl.Series:
        text, exact = self._text.to_series(place), self._exact.to_series(place)
        if len(lacking := (exact == UNCALCULATED).arg_true()):
            raise UnreadableError(
                "has formulas that were never calculated",
                "Open it in Excel, or recalculate it in LibreOffice with Ctrl+Shift+F9, and save it. "
                "Or write values in place of the formulas.",
                self.place(lacking[0]),
                self.headers[place],
            )
        filled = text.filter(~text.is_in(MISSING))
        if len(filled) and filled.str.contains(_MOMENT).all():
            moments = text.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="ms", strict=False).dt.round(
                "1s"
            )
            if (clocks := _times_of_day(moments)) is not None:
                return clocks
            if moments.count() == len(filled):
                return moments
        rounded = (text.cast(pl.Float64, strict=False) != exact).fill_null(False)
        logical = text.is_in(["true", "false"]).fill_null(False)
        text = exact.cast(pl.String).zip_with(rounded, text.str.to_uppercase().zip_with(logical, text))
        # True numbers come with points, and must agree with any that were typed as text with commas.
        commas = (text.str.contains(WITH[","]) & ~text.str.contains(WITH["."])).any()
        if self._decimal == "," or (commas and self._decimal is None):
            return text.str.replace(".", ",", literal=True).zip_with(exact.is_not_null(), text)
        return text

    def place(self, row: int) -> str:
        return f"row {self._text[_ROW][row]}"

    def held_bytes(self) -> int:
        return int(self._text.estimated_size() + self._exact.estimated_size())


def _times_of_day(moments: pl.Series) -> pl.Series | None:
    """A time of day is kept as a moment of the calendar's day zero, and 24:00 as the start of the next."""
    for start in _DAYS_ZERO:
        end = start + timedelta(days=1)
        if moments.count() and moments.is_between(start, end).all():
            return moments.dt.to_string("%H:%M:%S").set((moments == end).fill_null(False), "24:00:00")
    # Hours that were filled down run on into later days, which the sheet does not show.
    return moments.dt.to_string("%H:%M:%S") if (moments.dt.year() == 1899).any() else None


def _sheet(book: fastexcel.ExcelReader, name: str, skip: int | None) -> _Sheet:
    cells = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
    text = cells.select(pl.all().str.strip_chars().replace("", None))
    if text.width:
        text = text.with_columns(pl.int_range(1, pl.len() + 1).alias(_ROW))
        text = text.filter(pl.any_horizontal(pl.exclude(_ROW).is_not_null()), pl.col(_ROW) > (skip or 0))
    return _Sheet(name, text, find_position(list(_records(text.head(PREVIEW_ROWS))), skip, "row"))


def _records(rows: pl.DataFrame) -> Iterator[Record]:
    return (Record(line, [cell or "" for cell in cells]) for *cells, line in rows.iter_rows())


def _checked(data: bytes) -> bytes:
    """A sheet is held as a full rectangle, so one stray cell far away can ask for terabytes."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if not any(member.filename.casefold() == "xl/workbook.xml" for member in members):
                raise UnreadableError("is a zip archive, but not an xlsx workbook", f"Unpack it. {SAVE_AS}")
            if sum(member.file_size for member in members) > contents.UNPACKED_BYTES:
                raise too_large()
            for member in members:
                if _extent(archive, member) > SHEET_CELLS:
                    advice = "Delete the stray cells far from the table, or save the sheet as CSV."
                    raise UnreadableError(f"has a sheet that spans more than {SHEET_CELLS:,} cells", advice)
            if _repeated_text(archive) > contents.UNPACKED_BYTES:
                raise too_large()
        return repaired(data)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        raise damaged("xlsx") from None


def _repeated_text(archive: zipfile.ZipFile) -> int:
    """A text is stored once, and copied into every cell that refers to it. Only long ones are counted."""
    names = archive.namelist()
    table = next((name for name in names if name.casefold() == "xl/sharedstrings.xml"), None)
    starts = [match.start() for match in _TEXT_EDGE.finditer(archive.read(table))] if table else []
    sizes = {b"%d" % k: b - a for k, (a, b) in enumerate(pairwise(starts)) if b - a > _LONG_TEXT}
    sheets = [name for name in names if "worksheets/" in name.casefold()] if sizes else []
    return sum(sizes.get(use[1], 0) for name in sheets for use in _TEXT_USE.finditer(archive.read(name)))


def _extent(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """Reading a member to its end also proves the size that it states."""
    rows, columns, rest = 0, 0, b""
    with archive.open(member) as stream:
        while (chunk := stream.read(CHUNK)) and rows * columns <= SHEET_CELLS:
            if found := _CELL.findall(rest + chunk):
                letters, numbers = zip(*found, strict=True)
                last = max(set(letters), key=lambda each: (len(each), each))
                columns = max(columns, sum((code - 64) * 26**power for power, code in enumerate(last[::-1])))
                rows = max(rows, *map(int, set(numbers)))
            rest = chunk[-200:]
    return rows * columns
