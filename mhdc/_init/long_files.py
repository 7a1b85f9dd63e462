"""Which sites have a line for each time and variable, and the keys that say so."""

from collections.abc import Collection, Iterator, Sequence

from msgspec.structs import replace

from mhdc_core.data.formula import nodes, parser
from mhdc_core.data.tables import FileTable, ReadOptions, Table
from mhdc_core.data.tables.header import Header
from mhdc_core.data.tables.long_layout import long_by_cells, long_by_headers, long_key
from mhdc_core.data.tables.measurements import read_measurements
from mhdc_core.data.tables.options import LongColumns
from mhdc_core.data.tables.row_keys import names_a_row
from mhdc_core.errors import InputError
from mhdc_core.study.toml_text import comment, key

# The least cells for each row, and for each line, at which a table is taken to be long.
_CELLS_IN_A_ROW, _CELLS_IN_A_LINE = 1.4, 0.45


def columns_in(formula: str | None) -> list[str]:
    if formula is None:
        return []
    return [name for side in parser.parse_formula(formula) for name, _ in nodes.leaves(side)]


def pivoted(tables: Sequence[Table], named: Collection[str]) -> list[Table]:
    """The tables, with `[read] long` on those that need it. `named` are the formula's columns."""
    layouts = [_layout(table, named) for table in tables]
    # A target with one variable shows nothing, but it is laid out like the sources.
    shown = {long for table, long in zip(tables, layouts, strict=True) if long and _joins_lines(table, long)}
    return [
        FileTable(table.site, replace(table.options, read=ReadOptions(long=long))) if long in shown else table
        for table, long in zip(tables, layouts, strict=True)
    ]


def _layout(table: Table, named: Collection[str]) -> LongColumns | None:
    try:
        headers = table.headers()
    except InputError:
        return None
    header = Header(table.site, headers, {})
    lacking = [name for name in named if not header.has(name)]
    if named and not lacking:
        return None
    long = (lacking and long_by_cells(table, lacking)) or long_by_headers(headers)
    return long if long and not any(Header("", [long.value], {}).has(name) for name in named) else None


def _joins_lines(table: Table, long: LongColumns) -> bool:
    try:
        found = read_measurements(table, long)
    except InputError:
        return False
    dense = found.cells >= max(_CELLS_IN_A_ROW * len(found.first), _CELLS_IN_A_LINE * len(found.row))
    return dense and (any(map(names_a_row, found.long.id)) or found.cells == len(found.row))


def read_keys(tables: Sequence[Table]) -> Iterator[str]:
    """The target is the first."""
    layouts = [table.options.read.long for table in tables]
    titles = ["target.read", *(f"sources.{key(table.site)}.read" for table in tables[1:])]
    keys = {"read": layouts[0]} if len(set(layouts)) == 1 else dict(zip(titles, layouts, strict=True))
    if any(layouts):
        yield from comment("There is a line for each time and variable. Each variable is read as a column.")
    for title, long in keys.items():
        yield from [f"[{title}]", long_key(long)] if long else []
