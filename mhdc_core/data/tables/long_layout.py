"""Recognising a long table that is read without `[read] long`."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from mhdc_core.data.tables.cells import Table
from mhdc_core.data.tables.header import AbsentColumnError, folded
from mhdc_core.data.tables.options import LongColumns
from mhdc_core.data.tables.row_keys import describes_a_measurement, names_a_row
from mhdc_core.errors import InputError

# In order of preference, as `folded` spells them.
_NAMES = (
    r"(?:parameter|param|pollutant|airpollutant|variable|analyte|species|component|element)(?:name)?",
    r"(?:lab)?test(?:name)?|\w\wtestcd|paramcd|measure|measurand|metric|indicator|schadstoff|polluant",
    r"(?:parameter|pollutant|test|variable)(?:code|id)|itemid|name|key",
)
_VALUES = (
    r"value(?:num)?|samplemeasurement|arithmeticmean|concentration|conc|\w\wstresn|aval",
    r"(?:test|lab)?result(?:value)?|measurement|reading|wert|messwert|valeur|valor",
)
_FEW_COLUMNS = 12


def _first_like(headers: Sequence[str], patterns: Sequence[str]) -> str | None:
    return next((h for pattern in patterns for h in headers if re.fullmatch(pattern, folded(h))), None)


def long_by_headers(headers: Sequence[str]) -> LongColumns | None:
    name, value = _first_like(headers, _NAMES), _first_like(headers, _VALUES)
    return None if name is None or value is None else LongColumns(name, value)


def long_by_cells(table: Table, wanted: Collection[str]) -> LongColumns | None:
    """Where a column holds one of the `wanted` names as a cell. Only a narrow table is looked into."""
    headers = table.headers()
    if len(headers) > _FEW_COLUMNS:
        return None
    try:
        cells = table.read([name for name in headers if name])
    except InputError:
        return None
    spellings = set(map(folded, wanted))
    texts = [name for name, labels in cells.text.items() if 1 < len(labels.levels) <= cells.rows // 2]
    name = next((n for n in texts if spellings.intersection(map(folded, cells.text[n].levels))), None)
    numeric = [n for n in cells.index if not (names_a_row(n) or describes_a_measurement(n))]
    # A row's number differs in every row too, but it is whole.
    value = _first_like(headers, _VALUES) or max(
        numeric,
        key=lambda n: (bool((cells.numbers(n) % 1 > 0).any()), len(np.unique(cells.numbers(n)))),
        default=None,
    )
    return None if name is None or value is None or name == value else LongColumns(name, value)


def long_key(long: LongColumns) -> str:
    def quoted(text: str) -> str:
        return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'

    return f"long = {{ name = {quoted(long.name)}, value = {quoted(long.value)} }}"


def with_long_advice(error: AbsentColumnError, table: Table) -> AbsentColumnError:
    """The error, which also suggests `[read] long` if the absent columns may be a long table's variables."""
    if table.options.read.long is not None:
        return error
    if long := long_by_cells(table, error.columns) or long_by_headers(table.headers()):
        advice = " If it has a line for each time and variable, set"
        error.args = (f"{error}{advice} [read] {long_key(long)}.",)
        error.shareable += f"{advice} long under read in the site's settings."
    return error
