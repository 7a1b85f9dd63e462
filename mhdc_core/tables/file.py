"""A table that is a file at a site."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mhdc_core.errors import InputError
from mhdc_core.tables.cells import Cells
from mhdc_core.tables.delimited import DelimitedFile
from mhdc_core.tables.options import Reading, SiteFile
from mhdc_core.tables.site_column import tally


class FileTable:
    def __init__(self, site: str, file: SiteFile) -> None:
        self.site = site
        self.options = file
        self._path = Path(file.path)

    def headers(self) -> tuple[str, ...]:
        with self._opening():
            return DelimitedFile(self.site, self._path).headers

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        with self._opening():
            return (
                DelimitedFile(self.site, self._path).read(names, as_text).with_missing(self.options.missing)
            )

    def describe(self) -> Reading:
        return Reading("CSV", None, "UTF-8", ",", ".", 1)

    def distinct(self, column: str) -> dict[str, int]:
        return tally(self.read([column], [column]).labels(column))

    def fingerprint(self) -> str:
        """The SHA-256 of the file's content."""
        with self._opening(), self._path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    @contextmanager
    def _opening(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            reason = error.strerror or "it cannot be read"
            raise InputError(
                f"{self.site}: cannot open {self._path}: {reason}. "
                "Correct the file's name, or give its folder with --data.",
                shareable=f"{self.site} cannot open its data file: {reason}. Check the path at the site.",
            ) from None
