"""A site's data file, as its policy and its runs read it."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Protocol

from mhdc_core.data.tables import Cells, FileTable, SiteFile, Table
from mhdc_core.data.tables.versions import stamp_of
from mhdc_core.sites import Source, Target
from mhdc_core.sites.validation import ValidatingSite


class SiteData(Protocol):
    def fingerprint(self) -> str:
        """Text that changes whenever the data does."""

    def table(self) -> Table: ...

    def open(self, as_target: bool) -> ValidatingSite:
        """A new site, for one run. It gives no sums before it has accepted a plan."""


class _SharedReadTable(FileTable):
    """Spares a second reading: the policy's table `gives` its columns to `slot`, and the run's takes them."""

    def __init__(self, site: str, file: SiteFile, slot: dict[object, Cells], gives: bool) -> None:
        super().__init__(site, file)
        self._slot, self._gives = slot, gives

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        key = (tuple(names), tuple(as_text))
        cells = None if self._gives else self._slot.get(key)
        self._slot.clear()
        cells = cells or super().read(names, as_text)
        if self._gives:
            self._slot[key] = cells
        return cells


class FileSiteData:
    """The files as they are at each call. A run never sees what was read before it began."""

    def __init__(self, site: str, file: SiteFile) -> None:
        self._site = site
        self._file = file
        self._slot: dict[object, Cells] = {}
        self._known: tuple[object, str] | None = None

    def fingerprint(self) -> str:
        table = FileTable(self._site, self._file)
        try:
            stamps = {path: stamp_of(Path(path)) for path in table.files()}
        except OSError:
            return table.fingerprint()
        if self._known is not None and self._known[0] == stamps:
            return self._known[1]
        digest = table.fingerprint()
        self._known = None if any(fresh for _, fresh in stamps.values()) else (stamps, digest)
        return digest

    def table(self) -> Table:
        return _SharedReadTable(self._site, self._file, self._slot, gives=True)

    def open(self, as_target: bool) -> ValidatingSite:
        self._slot.clear()
        table = _SharedReadTable(self._site, self._file, self._slot, gives=False)
        return ValidatingSite(Target(table) if as_target else Source(table))

    def copied(self, keep: Callable[[SiteFile], SiteFile]) -> "FileSiteData":
        """The same data, read from the copy that `keep` makes."""
        return FileSiteData(self._site, keep(self._file))
