"""A long table, with a line for each time and variable, seen with a column for each variable."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from mhdc_core.arrays import Flags
from mhdc_core.data.tables.cells import Cells, Table
from mhdc_core.data.tables.extent import require_room_for
from mhdc_core.data.tables.header import Header, absent, folded
from mhdc_core.data.tables.labels import Labels
from mhdc_core.data.tables.measurements import Measurements, read_measurements, spread, taken, values_of
from mhdc_core.data.tables.origins import Origins, Variable
from mhdc_core.data.tables.row_keys import describes_a_measurement
from mhdc_core.errors import InputError
from mhdc_core.wording import count, excerpt, listed


class StoredTable(Table, Protocol):
    def site_labels(self, column: str) -> Labels: ...


class PivotedTable:
    """Its rows are the same whichever columns are read. `remember` may spare reading the measurements anew.

    A column that differs among a row's measurements, as a flag does, is read as empty: it is there for
    `where`. The column of values is not offered, since `where` must not choose by the response.
    """

    def __init__(
        self,
        stored: StoredTable,
        remember: Callable[[Callable[[], Measurements]], Measurements] = lambda read: read(),
    ) -> None:
        self.site, self.options, self.stored, self._remember = stored.site, stored.options, stored, remember

    @cached_property
    def measurements(self) -> Measurements:
        long = self.options.read.long
        assert long is not None
        return self._remember(lambda: read_measurements(self.stored, long))

    @cached_property
    def columns(self) -> list[str]:
        return [name for name in self.stored.headers() if name != self.measurements.long.value]

    @cached_property
    def _levels(self) -> list[str]:
        """A site of `[table]` has every variable that the table has, as it would have every column."""
        own = self.measurements.names.levels
        others = self.stored.site_labels(self.measurements.long.name).levels if self.options.rows else ()
        return list(dict.fromkeys([*own, *others]))

    @cached_property
    def _variables(self) -> Header:
        return Header(self.site, self._levels, self.options.columns)

    @cached_property
    def _columns(self) -> Header:
        return Header(self.site, self.columns, {})

    def headers(self) -> tuple[str, ...]:
        return (*self.columns, *self._variables.names())

    def describe(self) -> str:
        found = self.measurements
        each = f"one for each {listed(found.long.id)}" if found.long.id else "as no column tells rows apart"
        return f"Its {count(len(found.row), 'measurement')} make {count(len(found.first), 'row')}, {each}."

    def site_labels(self, column: str) -> Labels:
        return self.read([column], [column]).labels(column)

    def header_of(self, name: str) -> str | None:
        """The stored column that a name means, unless it means a variable or nothing."""
        if not self._columns.has(name):
            return None
        if name in self.columns and name in self._variables.names():
            raise InputError(
                f"{self.site} has both a column and a variable called {excerpt(name)}. Give the column "
                "another name under [columns]."
            )
        if name not in self.columns and self._variables.has(name):
            return None
        return self.columns[self._columns.locate([name])[name]]

    def varies(self, header: str) -> bool:
        found = self.measurements
        if header in found.long.id:
            return False
        if header not in found.varying:
            found.varying[header] = found.varies(values_of(self.read_stored([header]), header))
        return found.varying[header]

    def describes_measurements(self, name: str) -> bool:
        """Whether a condition on this column picks measurements rather than rows."""
        header = self.header_of(name)
        if header is None or header in self.measurements.long.id:
            return False
        return header == self.measurements.long.name or describes_a_measurement(header) or self.varies(header)

    def read_stored(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        """Columns with a cell for each measurement."""
        cells = self.stored.read(names, as_text)
        if cells.rows != len(self.measurements.row):
            raise InputError(f"{self.site}: its file changed while it was being read. Try again.")
        return cells

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        headers = {name: header for name in names if (header := self.header_of(name)) is not None}
        variables = [name for name in names if name not in headers]
        if lacking := [name for name in variables if not self._variables.has(name)]:
            raise absent(self.site, self.headers(), lacking)
        places = self._variables.locate(variables)
        require_room_for(self.site, len(self.measurements.first), len(names))
        units = self._variables.units(places)
        if shared := self.measurements.values.units.get(self.measurements.long.value):
            units = dict.fromkeys(variables, shared) | units
        levels = {name: self._levels[place] for name, place in places.items()}
        rows = replace(self._of_rows(headers, as_text), notes=self._notes(levels))
        return Pivot(self, levels).cells(replace(rows, units={**rows.units, **units}))

    def _of_rows(self, headers: dict[str, str], as_text: Collection[str]) -> Cells:
        found = self.measurements
        keys = {
            name: header for name, header in headers.items() if name in as_text and header in found.long.id
        }
        parts = [taken(found.keys, None, keys)]
        if others := [name for name in headers if name not in keys]:
            stored = self.read_stored(others, as_text)
            for name in others:
                found.varying[headers[name]] = found.varies(values_of(stored, name))
            alike = {name: name for name in others if not found.varying[headers[name]]}
            empty = Labels(np.full(len(found.first), -1), ())
            rows = taken(stored, found.first, alike)
            parts.append(replace(rows, text={**{n: empty for n in others if n not in alike}, **rows.text}))
        return _side_by_side(parts)

    def _notes(self, levels: dict[str, str]) -> tuple[str, ...]:
        found, notes = self.measurements, []
        if (found.names.codes < 0).any():
            notes.append(f"Some lines have no {found.long.name}, and were left out.")
        spellings = [folded(level) for level in found.names.levels]
        notes += [
            f"{found.long.name} has another spelling of {name}, which was taken for another variable."
            for name, level in levels.items()
            if spellings.count(folded(level)) > 1
        ]
        return (*found.values.notes, *(f"{self.site}: {note}" for note in notes))


@dataclass(frozen=True)
class Pivot:
    """The variables of one reading, with what the file calls each."""

    table: PivotedTable
    levels: dict[str, str]

    def cells(
        self, rows: Cells, kept: Flags | None = None, tidy: Callable[[Cells], Cells] = lambda x: x
    ) -> Cells:
        """`rows` with the variables, from the `kept` measurements. `tidy` first gets each one's values."""
        found, variables = self.table.measurements, {}
        others = [name for name in (*rows.index, *rows.text, *rows.stamps) if name not in self.levels]
        parts = [taken(rows, None, dict(zip(others, others, strict=True)))]
        codes = {level: code for code, level in enumerate(found.names.levels)}
        for name, level in self.levels.items():
            own = found.names.codes == codes.get(level, len(codes))
            lines = np.flatnonzero(own if kept is None else own & kept)
            if not len(lines):
                parts.append(Cells(rows.site, np.full((rows.rows, 1), np.nan), {name: 0}, rows.place))
                continue
            values = tidy(found.of_variable(name, lines, self.table.options.read.decimal))
            chosen, rivals = spread(values_of(values, name), found.row[lines], rows.rows)
            parts.append(taken(values, chosen, {name: name}))
            lines = np.append(lines, -1)
            units = found.units and found.units.take(lines[chosen])
            variables[name] = Variable(lines[chosen], None if rivals is None else lines[rivals], units)
        place, first = found.values.place, found.first
        return replace(
            _side_by_side(parts),
            place=lambda row: place(int(first[row])),
            units=rows.units,
            notes=rows.notes,
            written=rows.written,
            origins=Origins(variables, place, self),
        )


def _side_by_side(parts: Sequence[Cells]) -> Cells:
    numeric = {name: part for part in parts for name in part.index}
    matrix = np.empty((parts[0].rows, len(numeric)), order="F")
    for place, (name, part) in enumerate(numeric.items()):
        matrix[:, place] = part.numbers(name)
    merged = {
        kind: {name: each for part in parts for name, each in getattr(part, kind).items()}
        for kind in ("text", "stamps", "units", "ambiguities", "precisions")
    }
    zoned = frozenset[str]().union(*(part.zoned for part in parts))
    index = {name: place for place, name in enumerate(numeric)}
    return replace(parts[0], matrix=matrix, index=index, zoned=zoned, **merged)  # type: ignore[arg-type]
