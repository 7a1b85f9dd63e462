"""A site's table on disk: one file or several, as they are at the time of each call."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from msgspec.structs import replace

from mhdc_core.data.tables.cells import Cells
from mhdc_core.data.tables.file import SingleFile
from mhdc_core.data.tables.labels import Labels
from mhdc_core.data.tables.options import Reading, SiteFile
from mhdc_core.data.tables.paths import files_of
from mhdc_core.data.tables.site_column import tally

if TYPE_CHECKING:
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

    def headers(self) -> tuple[str, ...]:
        return self._stored(self.options).headers()

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        return self._stored(self.options).read(names, as_text)

    def describe(self) -> Reading | str:
        return self._stored(self.options).describe()

    def distinct(self, column: str) -> dict[str, int]:
        """How many rows of the whole table hold each value of a site column."""
        return tally(self.site_labels(column).without(self.options.missing))

    def site_labels(self, column: str) -> Labels:
        return self._stored(self.options).site_labels(column)

    def fingerprint(self) -> str:
        """Text that changes whenever the site's rows do."""
        return self._stored(self.options).fingerprint()
