"""A site's data."""

from typing import Protocol

from mhdc_core.network import Site
from mhdc_core.sites import Source, Target
from mhdc_core.sites.wary import Wary
from mhdc_core.tables import FileTable, SiteFile, Table


class Holdings(Protocol):
    def fingerprint(self) -> str:
        """Text that changes whenever the data does."""

    def table(self) -> Table: ...

    def open(self, as_target: bool) -> Site:
        """A new `Site`, for one run. It gives no sums before it has accepted a plan."""


class FileHoldings:
    """One file. It makes a new table each time, so that a run never sees what an earlier one read."""

    def __init__(self, site: str, file: SiteFile) -> None:
        self._site = site
        self._file = file

    def fingerprint(self) -> str:
        return self.table().fingerprint()

    def table(self) -> FileTable:
        return FileTable(self._site, self._file)

    def open(self, as_target: bool) -> Site:
        return Wary(Target(self.table()) if as_target else Source(self.table()))
