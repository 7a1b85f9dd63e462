"""A site whose data is one file."""

from mhdc_core.network import Site
from mhdc_core.sites import Source, Target
from mhdc_core.tables import FileTable, SiteFile


class FileHoldings:
    """Makes a new table each time, so that a run never sees what an earlier one read."""

    def __init__(self, site: str, file: SiteFile) -> None:
        self._site = site
        self._file = file

    def fingerprint(self) -> str:
        return FileTable(self._site, self._file).fingerprint()

    def open(self, as_target: bool) -> Site:
        table = FileTable(self._site, self._file)
        return Target(table) if as_target else Source(table)
