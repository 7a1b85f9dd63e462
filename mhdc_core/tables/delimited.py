"""Comma-separated UTF-8 text whose first line is the header."""

import csv
import itertools
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mhdc_core.errors import InputError
from mhdc_core.tables.cells import Cells
from mhdc_core.tables.header import Header
from mhdc_core.tables.labels import Labels

if TYPE_CHECKING:
    import polars as pl

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "NULL", "null", "<NA>", ".")
_PREVIEW = 100


class DelimitedFile:
    def __init__(self, site: str, path: Path) -> None:
        self._site, self._path = site, path
        records = list(itertools.islice(self._records(), _PREVIEW + 1))
        if not records or not records[0][1]:
            raise self._unreadable("has no header on line 1")
        self.headers = tuple(header.strip() for header in records[0][1])
        self._preview = [fields for _, fields in records[1:]]

    def _unreadable(self, problem: str) -> InputError:
        advice = "Save it as UTF-8 CSV, with a header and the same number of fields on every line."
        return InputError(
            f"{self._site}: {self._path} {problem}. {advice}",
            shareable=f"{self._site}: its file {problem}. {advice}",
        )

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """Each record with the line on which it starts. It is far slower than polars."""
        with self._path.open(encoding="utf-8-sig", errors="replace", newline="") as stream:
            reader = csv.reader(stream, strict=True)
            line, width = 1, None
            try:
                for fields in reader:
                    if "\ufffd" in (joined := "".join(fields)) or "\0" in joined:
                        raise self._unreadable(f"is not UTF-8 text at line {line}")
                    width = width or len(fields)
                    if fields and len(fields) != width:
                        raise self._unreadable(f"has {len(fields)} fields at line {line}, not {width}")
                    yield line, fields
                    line = reader.line_num + 1
            except csv.Error:
                raise self._unreadable(f"has a misplaced quotation mark at line {line}") from None

    def _place(self, row: int) -> str:
        lines = (line for line, fields in self._records() if fields or len(self.headers) == 1)
        return f"line {next(itertools.islice(lines, row + 1, None), row + 2)}"

    def _looks_numeric(self, place: int) -> bool:
        try:
            for fields in self._preview:
                if fields and fields[place] not in MISSING:
                    float(fields[place])
        except ValueError:
            return False
        return True

    def read(self, names: Sequence[str], as_text: Collection[str]) -> Cells:
        import polars as pl

        places = Header(self._site, self.headers, {}).locate(names)
        if not self._preview:
            raise self._unreadable("has a header but no rows")
        numeric = {p for name, p in places.items() if name not in as_text and self._looks_numeric(p)}
        # The preview only saves time: if it guessed wrong, every column is read as text and typed whole.
        frame = self._parse(places.values(), numeric)
        if frame is None:
            frame = self._parse(places.values(), ())
        # polars pads short lines, and overlooks long ones unless it reads every column.
        if frame is None or self._count_commas() != (frame.height + 1) * (len(self.headers) - 1):
            filled = [bool(fields) for _, fields in self._records()][1:]
            if frame is None or len(filled) != frame.height:
                raise self._unreadable("cannot be read as CSV")
            frame = frame.filter(pl.Series(filled))
        numbers, text = {}, {}
        for name, place in places.items():
            series = frame.get_column(str(place))
            if series.dtype == pl.String:
                series = series.str.strip_chars().replace(list(MISSING), None)
                converted = series.cast(pl.Float64, strict=False)
                if name in as_text or converted.null_count() > series.null_count():
                    text[name] = _labels(series)
                    continue
                series = converted
            numbers[name] = series
        matrix = np.empty((frame.height, len(numbers)), order="F")
        for place, series in enumerate(numbers.values()):
            matrix[:, place] = series.to_numpy()
        return Cells(self._site, matrix, {name: p for p, name in enumerate(numbers)}, self._place, text)

    def _count_commas(self) -> int:
        with self._path.open("rb") as stream:
            chunks = iter(lambda: stream.read(1 << 20), b"")
            return sum(int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord(","))) for chunk in chunks)

    def _parse(self, places: Collection[int], numeric: Collection[int]) -> "pl.DataFrame | None":
        import polars as pl

        schema = {str(p): pl.Float64 if p in numeric else pl.String for p in range(len(self.headers))}
        try:
            rows = pl.scan_csv(
                self._path,
                has_header=False,
                skip_rows=1,
                schema=schema,
                null_values=list(MISSING),
                glob=False,
            )
            return rows.select([str(place) for place in places] or "0").collect()
        except pl.exceptions.PolarsError:
            return None


def _labels(series: "pl.Series") -> Labels:
    codes = series.rank("dense").cast(int).fill_null(0).to_numpy() - 1
    return Labels(codes, tuple(series.drop_nulls().unique().sort().to_list()))
