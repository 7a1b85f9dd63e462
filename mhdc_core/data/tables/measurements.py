"""A long file's measurements: the variable, the value, the unit and the row of each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.data.tables.cells import Cells, Table, TypedColumn
from mhdc_core.data.tables.columns import retyped
from mhdc_core.data.tables.file_format import DecimalMarks
from mhdc_core.data.tables.header import Header
from mhdc_core.data.tables.labels import Labels
from mhdc_core.data.tables.numerals import is_number
from mhdc_core.data.tables.options import LongColumns
from mhdc_core.data.tables.row_keys import RowFinder, describes_a_measurement, in_file_order
from mhdc_core.data.tables.unit_columns import UNKNOWN_COLUMN, unit_columns
from mhdc_core.errors import InputError
from mhdc_core.wording import excerpt

MOST_VARIABLES = 10_000


@dataclass(frozen=True)
class Measurements:
    """`long` has the headers as the table gives them, and as its `id` those that were used.

    values: the column of values. `written` is its text, unless every cell is plainly a number.
    first: each row's first measurement.
    keys: the `id` columns as text, with one entry for each row.
    cells: how many pairs of a row and a variable there are.
    varying: of each column that has been looked at, whether it differs within a row.
    """

    long: LongColumns
    names: Labels
    values: Cells
    written: Labels | None
    units: Labels | None
    row: Ints
    first: Ints
    keys: Cells
    cells: int
    varying: dict[str, bool] = field(default_factory=dict)

    def held_bytes(self) -> int:
        return 32 * len(self.row)

    def varies(self, values: Floats | Ints) -> bool:
        """Whether a column differs among the measurements of some row."""
        return not np.array_equal(values[self.first][self.row], values, equal_nan=values.dtype.kind == "f")

    def of_variable(self, name: str, lines: Ints, decimal: str | None) -> Cells:
        """The values of these measurements, as a column called `name` that is typed by them alone."""
        source, values = self.long.value, self.values
        words = None if self.written is None else compacted(self.written.take(lines))
        if words is not None and words.levels and not any(map(is_number, words.levels)):
            # Among the numbers of other variables, a "-" or a "None" was taken for missing.
            column = TypedColumn(labels=words)
        elif source in values.ambiguities:
            column = retyped(compacted(values.text[source].take(lines)), DecimalMarks(decimal, None, False))
        elif source in values.text:
            column = retyped(compacted(values.text[source].take(lines)))
        else:
            return taken(values, lines, {name: source})
        return Cells.of_columns(values.site, len(lines), {name: column}, place=values.place)


def read_measurements(table: Table, long: LongColumns) -> Measurements:
    headers = table.headers()
    try:
        places = Header(table.site, headers, {}).locate([long.name, long.value, *long.id])
    except InputError as error:
        advice = " It is [read] long that names it."
        raise InputError(f"{error}{advice}", shareable=error.shareable + advice) from None
    name, value, *given = (headers[place] for place in places.values())
    others = given or [h for h in headers if h and h not in (name, value) and not describes_a_measurement(h)]
    cells = table.read([name, value, *others], [name, *others])
    names = cells.labels(name)
    if len(names.levels) > MOST_VARIABLES:
        raise InputError(
            f"{table.site}: [read] long takes {excerpt(name)} for the variables' names, but it holds over "
            f"{MOST_VARIABLES:,}, which is the limit. Name the column that says what was measured."
        )
    finder = RowFinder({header: codes_of(cells, header) for header in others}, names.codes)
    grouping = finder.by(given) if given else finder.best()
    row, first = in_file_order(grouping)
    is_plain = value not in cells.text and not any(value in note for note in cells.notes)
    found = Measurements(
        LongColumns(name, value, tuple(header for header in headers if header in grouping.names)),
        names,
        replace(taken(cells, None, {value: value}), notes=cells.notes),
        None if is_plain else table.read([value], [value]).text.get(value),
        stated.cells
        if (stated := cells.row_units.get(value) or cells.row_units.get(UNKNOWN_COLUMN))
        else None,
        row,
        first,
        taken(cells, first, {header: header for header in grouping.names}),
        grouping.cells,
    )
    return found if found.units is not None else replace(found, units=_unusual_units(table, found))


def _unusual_units(table: Table, found: Measurements) -> Labels | None:
    """A column that is called units, and differs within a row as a hospital's ward would not."""
    headers = table.headers()
    value = headers.index(found.long.value)
    places = unit_columns(dict(enumerate(headers)), {found.long.value: value})
    if not places:
        return None
    name = headers[min(places, key=lambda place: (place < value, abs(place - value)))]
    units = table.read([name], [name]).labels(name)
    return units if found.varies(units.codes) else None


def values_of(cells: Cells, name: str) -> Floats:
    """A column of any kind as numbers that are equal where its cells are, and NaN where it has none."""
    if name in cells.text:
        return np.where(cells.text[name].codes < 0, np.nan, cells.text[name].codes)
    return cells.stamps[name] if name in cells.stamps else cells.numbers(name)


def codes_of(cells: Cells, name: str) -> Ints:
    if name in cells.text:
        return cells.text[name].codes
    ranks = pl.Series(values_of(cells, name), nan_to_null=True).rank("dense")
    return np.asarray(ranks.cast(pl.Int64).fill_null(0).to_numpy() - 1)


def compacted(labels: Labels) -> Labels:
    """Without the levels that no cell has."""
    used = np.flatnonzero(labels.counts())
    codes = np.full(len(labels.levels) + 1, -1)
    codes[used] = np.arange(len(used))
    return replace(labels, codes=codes[labels.codes], levels=tuple(labels.levels[k] for k in used.tolist()))


def taken(cells: Cells, rows: Ints | None, names: Mapping[str, str]) -> Cells:
    """Some columns at `rows`, or whole. Row −1 is missing. `names` gives the old name of each."""

    def numbers(values: Floats) -> Floats:
        return values if rows is None else np.where(rows < 0, np.nan, values[rows])

    def renamed(entries: Mapping[str, object], change: Callable[..., object] = lambda x: x) -> dict[str, Any]:
        return {new: change(entries[old]) for new, old in names.items() if old in entries}

    numeric = [new for new, old in names.items() if old in cells.index]
    matrix = np.empty((cells.rows if rows is None else len(rows), len(numeric)), order="F")
    for place, name in enumerate(numeric):
        matrix[:, place] = numbers(cells.numbers(names[name]))
    ambiguities = renamed(cells.ambiguities)
    for name, each in ambiguities.items() if rows is not None else ():
        ambiguities[name] = replace(each, row=int(np.abs(rows - each.row).argmin()))
    return Cells(
        cells.site,
        matrix,
        {name: place for place, name in enumerate(numeric)},
        cells.place,
        text=renamed(cells.text, lambda labels: labels if rows is None else labels.take(rows)),
        stamps=renamed(cells.stamps, numbers),
        units=renamed(cells.units),
        zoned=frozenset(new for new, old in names.items() if old in cells.zoned),
        ambiguities=ambiguities,
        precisions=renamed(cells.precisions),
    )


def spread(values: Floats, row: Ints, rows: int) -> tuple[Ints, Ints | None]:
    """For each of so many rows, its first entry of `values`, and any that differs from it; or −1.

    `row` is each entry's. A missing entry gives way to any other.
    """
    present: Flags = ~np.isnan(values)
    entries = np.flatnonzero(present)
    chosen = np.full(rows, len(values))
    np.minimum.at(chosen, row[entries], entries)
    differing = entries[values[chosen[row[entries]]] != values[entries]]
    chosen[chosen == len(values)] = -1
    if not len(differing):
        return chosen, None
    rivals = np.full(rows, -1)
    rivals[row[differing]] = differing
    return chosen, rivals
