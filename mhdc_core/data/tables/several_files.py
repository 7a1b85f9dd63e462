"""A table whose rows lie in several files."""

import dataclasses
import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from mhdc_core.data.tables.cells import Cells
from mhdc_core.data.tables.columns import DECIMALS_OR_THOUSANDS
from mhdc_core.data.tables.extent import require_room_for, rows_about
from mhdc_core.data.tables.file import SingleFile
from mhdc_core.data.tables.header import AbsentColumnError, Header
from mhdc_core.data.tables.labels import Labels
from mhdc_core.data.tables.options import Reading, SiteFile
from mhdc_core.data.tables.paths import given_twice
from mhdc_core.data.tables.site_column import rows_of
from mhdc_core.data.tables.stacking import joined, stacked
from mhdc_core.data.tables.versions import remembered
from mhdc_core.errors import DataFileError, InputError
from mhdc_core.wording import excerpt, like_column, listed


class SeveralFiles:
    """Each file is read in its own format and dialect. The columns are those that all of them have."""

    def __init__(
        self, site: str, options: SiteFile, paths: Sequence[str], numeric_columns: Sequence[str] = ()
    ) -> None:
        self.site, self.options, self._paths, self._numeric_columns = site, options, paths, numeric_columns
        self._key = (tuple(paths), options.read, frozenset(options.columns.items()))

    def _file(self, path: str, decimal: str | None = None) -> SingleFile:
        read = replace(self.options.read, decimal=decimal or self.options.read.decimal)
        return SingleFile(self.site, replace(self.options, path=path, read=read), self._numeric_columns)

    def _layouts(self) -> dict[tuple[str, ...], str]:
        """Each list of headers that occurs, with the first file that has it."""

        def read_headers() -> dict[tuple[str, ...], str]:
            layouts: dict[tuple[str, ...], str] = {}
            for path in self._paths:
                layouts.setdefault(self._file(path).headers(), path)
            self._refuse_copies()
            return layouts

        return remembered(("headers", self._key), self._paths, read_headers, lambda _: 0)

    def _refuse_copies(self) -> None:
        by_size, seen = defaultdict(list), dict[str, str]()
        for path in self._paths:
            by_size[Path(path).stat().st_size].append(path)
        for path in (path for alike in by_size.values() if len(alike) > 1 for path in alike):
            if (first := seen.setdefault(self._file(path).fingerprint(), path)) != path:
                raise given_twice(self.site, first, path)

    def headers(self) -> tuple[str, ...]:
        first, *others = self._layouts()
        finders = [Header(self.site, headers, {}) for headers in others]
        return tuple(name for name in first if all(finder.has(name) for finder in finders))

    def describe(self) -> str:
        readings = Counter(str(self._file(path).describe()) for path in self._paths)
        names = listed([Path(path).name for path in self._paths], 6)
        ways = [text if len(readings) == 1 else f"{text[:-1]} ({n:,})." for text, n in readings.items()]
        return " ".join([f"{len(self._paths):,} files: {names}.", *ways])

    def site_labels(self, column: str) -> Labels:
        return self._site_labels(column)[0]

    def _site_labels(self, column: str) -> tuple[Labels, list[int]]:
        """With each file's count of rows."""

        def read_labels() -> tuple[Labels, list[int]]:
            self._require([column])
            parts = [self._file(path).site_labels(column) for path in self._paths]
            return joined(parts), [len(part.codes) for part in parts]

        return remembered(("sites", column, self._key), self._paths, read_labels, lambda x: x[0].codes.nbytes)

    def _own_paths(self) -> Sequence[str]:
        """The files that hold any of this site's rows."""
        if (wanted := self.options.rows) is None:
            return self._paths
        labels, sizes = self._site_labels(wanted.column)
        holders = np.searchsorted(np.cumsum(sizes), rows_of(self.site, labels, wanted), side="right")
        return [self._paths[at] for at in np.unique(holders).tolist()]

    def _require(self, names: Sequence[str]) -> None:
        """Refuse a column that only some of the files have."""
        faults: dict[str, InputError] = {}
        layouts = self._layouts()
        for path in layouts.values():
            try:
                self._file(path).header().locate(names)
            except DataFileError:
                raise
            except InputError as error:
                faults[path] = error
        for path, fault in faults.items():
            lacking = fault.columns if isinstance(fault, AbsentColumnError) else ()
            for name, other in ((name, other) for name in lacking for other in layouts.values()):
                if self._file(other).header().has(name):
                    advice = "Give it one name in every file, or leave out the column or the file."
                    raise InputError(
                        f"{self.site}: {path} has no column {excerpt(name)}, which {other} has."
                        f"{like_column(name, self._file(path).headers())} {advice}",
                        shareable=f"{self.site}: some of its files have no column {excerpt(name)}. {advice}",
                    )
        for path, fault in faults.items():
            if len(faults) < len(layouts):
                fault.args = (f"{fault} This is in {path}.",)
            raise fault

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        self._require(names)
        paths, parts, rows = self._own_paths(), dict[str, Cells](), 0
        if self.options.rows is None:
            require_room_for(self.site, sum(rows_about(Path(path)) for path in paths), len(names))
        for path in paths:
            parts[path] = self._file(path).read(names, as_text)
            # Only reading tells how many rows a packed file has, and stacking copies them all.
            require_room_for(self.site, rows := rows + parts[path].rows, len(names))
        for path, part in parts.items():
            unsure = any(each.problem == DECIMALS_OR_THOUSANDS for each in part.ambiguities.values())
            if unsure and (mark := self._decimal_mark(self._file(path).describe())):
                parts[path] = self._file(path, mark).read(names, as_text)
        cells = stacked(parts, names, as_text, lambda path, name: self._file(path).read([name], [name]))
        if len(self.headers()) < max(map(len, self._layouts())):
            note = f"{self.site}: its files differ in their columns. Only those in every file can be used."
            cells = dataclasses.replace(cells, notes=(*cells.notes, note))
        return cells

    def _decimal_mark(self, unsure: Reading) -> str | None:
        """The one that the files with the same separator show."""
        readings = (self._file(path).describe() for path in self._paths)
        marks = {each.decimal for each in readings if each.decimal and each.separator == unsure.separator}
        return marks.pop() if len(marks) == 1 else None

    def fingerprint(self) -> str:
        """It does not depend on what the files are called, but for the order that gives them."""
        return hashlib.sha256("".join(self._file(p).fingerprint() for p in self._paths).encode()).hexdigest()
