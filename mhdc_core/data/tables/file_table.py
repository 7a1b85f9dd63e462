"""A site's table on disk: one file or several, as they are at the time of each call."""

import hashlib
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from msgspec.structs import replace

from mhdc_core.data.tables.cells import Cells
from mhdc_core.data.tables.file import SingleFile
from mhdc_core.data.tables.labels import Labels
from mhdc_core.data.tables.options import Reading, SiteFile
from mhdc_core.data.tables.paths import files_of
from mhdc_core.data.tables.site_column import rows_by_site, tally
from mhdc_core.data.tables.versions import remembered

if TYPE_CHECKING:
    from mhdc_core.data.tables.pivot import PivotedTable
    from mhdc_core.data.tables.several_files import SeveralFiles


class FileTable:
    """`numeric_columns` help to decide the decimal mark, even in a read that leaves them out."""

    def __init__(self, site: str, file: SiteFile, numeric_columns: Sequence[str] = ()) -> None:
        self.site = site
        self.options = file
        self._numeric_columns = numeric_columns

    def files(self) -> list[str]:
        return files_of(self.site, self.options.path)

    def _stored(self, options: SiteFile) -> "SingleFile | SeveralFiles":
        files = self.files()
        if len(files) < 2:
            return SingleFile(self.site, replace(options, path="".join(files)), self._numeric_columns)
        from mhdc_core.data.tables.several_files import SeveralFiles

        return SeveralFiles(self.site, options, files, self._numeric_columns)

    def _pivoted(self, options: SiteFile) -> "PivotedTable":
        from mhdc_core.data.tables.pivot import PivotedTable

        key = (self.site, repr(options), tuple(files := self.files()))
        return PivotedTable(
            self._stored(options), lambda read: remembered(key, files, read, lambda found: found.held_bytes())
        )

    def _table(self) -> "SingleFile | SeveralFiles | PivotedTable":
        return self._pivoted(self.options) if self.options.read.long else self._stored(self.options)

    def headers(self) -> tuple[str, ...]:
        return self._table().headers()

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        return self._table().read(names, as_text)

    def describe(self) -> Reading | str:
        reading = self._stored(self.options).describe()
        return f"{reading} {self._pivoted(self.options).describe()}" if self.options.read.long else reading

    def distinct(self, column: str) -> dict[str, int]:
        """How many rows of the whole table hold each value of a site column."""
        lines = tally(self._stored(self.options).site_labels(column).without(self.options.missing))
        return rows_by_site(lines, column, self.options, self._pivoted) if self.options.read.long else lines

    def site_labels(self, column: str) -> Labels:
        return self._table().site_labels(column)

    def fingerprint(self) -> str:
        """Text that changes whenever the site's rows do."""
        digest, long = self._stored(self.options).fingerprint(), self.options.read.long
        return digest if long is None else hashlib.sha256(f"{digest}{long}".encode()).hexdigest()
