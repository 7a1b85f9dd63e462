"""The table in one file."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from mhdc_core.data.tables.cells import Cells
from mhdc_core.data.tables.content import chunks_of
from mhdc_core.data.tables.extent import require_room_to_read
from mhdc_core.data.tables.file_format import marks_of
from mhdc_core.data.tables.header import Header
from mhdc_core.data.tables.labels import Labels
from mhdc_core.data.tables.options import Reading, SiteFile
from mhdc_core.data.tables.paths import CannotOpenError
from mhdc_core.data.tables.site_column import rows_of, rows_without_site
from mhdc_core.data.tables.unit_columns import units_by_row
from mhdc_core.data.tables.unreadable import UnreadableError
from mhdc_core.errors import InputError

# polars is slow to import, and many commands read no file.
if TYPE_CHECKING:
    from mhdc_core.data.tables.file_cache import CachedFile


class SingleFile:
    """`numeric_columns` help to decide the decimal mark, even in a read that leaves them out."""

    def __init__(self, site: str, file: SiteFile, numeric_columns: Sequence[str] = ()) -> None:
        self.site = site
        self.options = file
        self._path = str(file.path)
        self._numeric_columns = numeric_columns

    def headers(self) -> tuple[str, ...]:
        with self._open() as (_, header):
            return header.names()

    def describe(self) -> Reading:
        with self._open() as (file, _):
            return file.reader.reading

    def header(self) -> Header:
        with self._open() as (_, header):
            return header

    def site_labels(self, column: str) -> Labels:
        with self._open() as (file, header):
            return file.site_labels(header.locate([column])[column])

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        from mhdc_core.data.tables.columns import labels_of, typed

        with self._open() as (file, header):
            reader, places, rows, notes = file.reader, header.locate(names), None, []
            beside = header.unit_columns(places)
            # With no names, one column still tells the number of rows.
            needed = list(dict.fromkeys([*places.values(), *beside])) or [0]
            if wanted := self.options.rows:
                sites = file.site_labels(header.locate([wanted.column])[wanted.column])
                rows, notes = rows_of(self.site, sites, wanted), rows_without_site(sites, wanted.column)
                columns = {place: series[rows] for place, series in file.shared_columns(needed).items()}
            else:
                require_room_to_read(self.site, Path(self._path), len(needed))
                columns = reader.columns(needed, [places[name] for name in as_text if name in places])
            numeric = [place for name, place in places.items() if name not in as_text]
            for name in self._numeric_columns:
                with suppress(InputError):
                    numeric += header.locate([name]).values()
            height, marks = len(columns[needed[0]]), marks_of(reader, numeric, self.options.read.decimal)
            missing = [code.strip() for code in self.options.missing]
            units = units_by_row(beside, {place: labels_of(columns[place]) for place in beside})
            found = {
                name: typed(columns.pop(place), name in as_text, marks, missing).with_codes(
                    reader.codes(place)
                )
                for name, place in places.items()
            }

        def place_of(row: int) -> str:
            return reader.place(row if rows is None else int(rows[row]))

        notes += [f"The reader {note}." for note in (*reader.notes, *reader.column_notes(places))]
        notes += [f"{name} {each.note}." for name, each in found.items() if each.note]
        said = tuple(f"{self.site}: {note}" for note in notes)
        cells = Cells.of_columns(
            self.site, height, found, place=place_of, units=header.units(places), row_units=units, notes=said
        )
        return cells.with_missing(missing)

    def fingerprint(self) -> str:
        """The SHA-256 of the file's content, and of which rows of it are this site's."""
        from mhdc_core.data.tables.formats import with_companions

        digest = hashlib.sha256()
        with self._reporting():
            for chunk in chain.from_iterable(map(chunks_of, with_companions(Path(self._path)))):
                digest.update(chunk)
        if self.options.rows or self.options.read.sheet is not None:
            digest.update(repr((self.options.rows, self.options.read.sheet)).encode())
        if self.options.read.table is not None:
            digest.update(repr(self.options.read.table).encode())
        return digest.hexdigest()

    @contextmanager
    def _open(self) -> Iterator[tuple["CachedFile", Header]]:
        from polars.exceptions import PanicException, PolarsError

        from mhdc_core.data.tables.file_cache import opened

        with self._reporting():
            try:
                file = opened(Path(self._path), self.options.read)
                yield file, Header(self.site, file.reader.headers, self.options.columns, file.reader.units)
            except (PolarsError, PanicException) as error:
                advice = "Copy or export it again."
                raise UnreadableError("cannot be read as a table", advice, quoted=str(error)) from None

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except UnreadableError as error:
            raise error.at(self.site, self._path) from None
        except OSError as error:
            raise CannotOpenError.at(self.site, self._path, error.strerror or "it cannot be read") from None
