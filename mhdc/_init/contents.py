"""What each site's file holds, column by column."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mhdc_core.arrays import Flags
from mhdc_core.data.rows.catalogs import column_kind
from mhdc_core.data.rows.code_search import find_codes
from mhdc_core.data.rows.missing_words import without_missing_words
from mhdc_core.data.tables import Cells, Table
from mhdc_core.data.tables.header import Header
from mhdc_core.data.tables.labels import Labels, number_in
from mhdc_core.errors import InputError

_LISTED_VALUES = 1000
# With fewer rows than this a fit leaves a source out, so its columns do not count in any choice.
ENOUGH_ROWS = 20


@dataclass(frozen=True)
class ColumnContents:
    """`kind` is the catalog's, or None if the column is empty or unreadable.

    values: the distinct values as text, unless they are very many.
    span: the least and the greatest, if it holds numbers.
    fault: why a fit could not take it as it is.
    codes: values that look like codes for missing.
    """

    name: str
    kind: str | None
    present: Flags
    values: frozenset[str] = frozenset()
    span: tuple[float, float] | None = None
    whole: bool = False
    unit: str = ""
    fault: str = ""
    codes: tuple[float, ...] = ()
    # Whether the values are a file's labels for 0 and 1.
    is_indicator: bool = False

    @property
    def worded(self) -> bool:
        return self.span is None and any(number_in(value) is None for value in self.values)

    @property
    def missing(self) -> float:
        return 1 - float(self.present.mean()) if len(self.present) else 1.0


class SiteContents:
    def __init__(self, table: Table) -> None:
        self.name, self.table = table.site, table
        self._headers = headers = table.headers()
        self._header = Header(self.name, headers, {})
        counts = Counter(headers)
        self.columns = {each.name: each for each in _read(table, [h for h in counts if counts[h] == 1])}
        self.rows = max((len(column.present) for column in self.columns.values()), default=0)
        if not self.rows:
            # The reader's own error says what is wrong with the file.
            table.read(headers[:1])
            raise InputError(f"{self.name} has no rows. Leave its file out.")

    def find(self, name: str) -> ColumnContents | None:
        """The column that a study would get by this name."""
        try:
            return self.columns.get(self._headers[self._header.locate([name])[name]])
        except InputError:
            return None

    def holds(self, name: str) -> bool:
        column = self.find(name)
        return column is not None and (column.kind is not None or bool(column.fault))


def _read(table: Table, names: Sequence[str]) -> Iterator[ColumnContents]:
    """Each column, found by halving `names` where some cannot be read."""
    try:
        cells = table.read(names)
        cells = replace(cells, text={name: without_missing_words(each) for name, each in cells.text.items()})
    except InputError as error:
        if len(names) == 1:
            yield ColumnContents(names[0], None, np.zeros(0, dtype=bool), fault=str(error))
            return
        # An error that remains with no column to blame is the file's.
        table.read([])
        yield from _read(table, names[: len(names) // 2])
        yield from _read(table, names[len(names) // 2 :])
    else:
        yield from (_describe(cells, name) for name in names)


def _describe(cells: Cells, name: str) -> ColumnContents:
    kind, unit = column_kind(cells, name), cells.units.get(name, "")
    if name in cells.stamps:
        return ColumnContents(name, kind, ~np.isnan(cells.stamps[name]))
    if name in cells.text:
        labels = cells.text[name]
        words = frozenset(labels.present() if len(labels.levels) <= _LISTED_VALUES else ())
        coded = set(labels.numbers.values()) == {0, 1}
        if kind != "number" or all(level.casefold() in ("true", "false") for level in labels.levels):
            return ColumnContents(name, kind, labels.codes >= 0, words, unit=unit, is_indicator=coded)
        try:
            cells.numbers(name)
        except InputError as error:
            return ColumnContents(name, kind, labels.codes >= 0, unit=unit, fault=str(error))
    numbers = cells.numbers(name)
    present = ~np.isnan(numbers)
    distinct = np.unique(numbers[present])
    if not len(distinct):
        return ColumnContents(name, None, present)
    if np.isinf(distinct).any():
        fault = cells.fault(f"{name} is infinite", int(np.isinf(numbers).argmax()), None, "Correct it.")
        return ColumnContents(name, kind, present, unit=unit, fault=str(fault))
    codes = tuple(sorted(find_codes(numbers[present]).all))
    # A code must not hide that the other values are 0 and 1, or degrees.
    real = distinct if len(codes) == len(distinct) else np.setdiff1d(distinct, codes)
    return ColumnContents(
        name,
        kind,
        present,
        values=frozenset(Labels.of_numbers(real).levels if len(real) <= _LISTED_VALUES else ()),
        span=(float(real[0]), float(real[-1])),
        whole=bool((distinct == np.floor(distinct)).all()),
        unit=unit,
        codes=codes,
    )


def is_zero_or_one(values: frozenset[str]) -> bool:
    return {number_in(value) for value in values} == {0.0, 1.0}
