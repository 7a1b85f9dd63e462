"""Which measurements of a long file make one row: those that agree in a time, say, or a patient and a visit.

A flag or a sensor's number would split such a row, and too few columns would put two values of a variable
in it. The columns are chosen to *join* the most: to give the most cells, less one for each row.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from mhdc_core.arrays import Ints

_OF_ROW = re.compile(
    r"(?i)date|time|start|begin|year|month|day|hour|minute|week|datum|zeit|fecha|hora|heure|utc|local"
    r"|visit|wave|patient|subj|person|participant|(?:^|[\W_]|(?-i:[a-z](?=I)))id$"
)
_OF_MEASUREMENT = re.compile(
    r"(?i)(?:^|[\W_])(?:units?|u?om|poc|mdl|qc|qa|flags?|method|sensors?|instrument)(?:$|[\W_]|id)|valueuom"
    r"|^valid(?:ity)?$|verification|qualifier|uncertainty|sampling.?point|last.change|(?:result|store).?time"
)
# Up to this many slots for each measurement, marking them is quicker than hashing.
_SLOTS = 8


def names_a_row(header: str) -> bool:
    return bool(_OF_ROW.search(header)) and not describes_a_measurement(header)


def describes_a_measurement(header: str) -> bool:
    return bool(_OF_MEASUREMENT.search(header))


@dataclass(frozen=True)
class Grouping:
    """`row` is each measurement's, below `slots`. `cells` counts the pairs of a row and a variable."""

    names: tuple[str, ...]
    row: Ints
    slots: int
    rows: int
    cells: int

    @property
    def joins(self) -> int:
        return self.cells - self.rows


def _distinct(codes: Ints, slots: int) -> int:
    if slots > _SLOTS * len(codes):
        return pl.Series(codes).n_unique()
    seen = np.zeros(slots, dtype=bool)
    seen[codes] = True
    return int(np.count_nonzero(seen))


class RowFinder:
    """The codes of `columns` and of each measurement's `variable` count from −1."""

    def __init__(self, columns: Mapping[str, Ints], variable: Ints) -> None:
        self._columns, self._variable = columns, variable
        self._variables = int(variable.max(initial=0)) + 2
        self._whole = self._counted((), np.zeros(len(variable), dtype=np.int64), 1)

    def _counted(self, names: tuple[str, ...], row: Ints, slots: int) -> Grouping:
        pairs = row * self._variables
        pairs += self._variable
        pairs += 1
        return Grouping(names, row, slots, _distinct(row, slots), _distinct(pairs, slots * self._variables))

    def _split(self, grouping: Grouping, name: str) -> Grouping:
        codes = self._columns[name]
        levels = int(codes.max(initial=0)) + 2
        row, slots = grouping.row * levels, grouping.slots * levels
        row += codes
        row += 1
        if slots > 2 * len(row):
            row = pl.Series(row).rank("dense").cast(pl.Int64).to_numpy()
            slots = int(row.max(initial=0)) + 1
        return self._counted((*grouping.names, name), row, slots)

    def by(self, names: Iterable[str]) -> Grouping:
        grouping = self._whole
        for name in names:
            grouping = self._split(grouping, name)
        return grouping

    def best(self) -> Grouping:
        """Searched from the columns that are named like a time or a person, and again from all."""
        varied = [name for name, codes in sorted(self._columns.items()) if codes.min() < codes.max()]
        named = [name for name in varied if names_a_row(name)]
        found = self._improved(self._whole, named)
        if len(named) < len(varied):
            found = self._improved(found, varied)
            found = max(found, self._improved(self._whole, varied), key=lambda each: each.joins)
        for name in found.names if found.names[1:] else ():
            fewer = self.by(other for other in found.names if other != name)
            if fewer.joins >= found.joins and fewer.cells == found.cells:
                found = fewer
        return found

    def _improved(self, grouping: Grouping, names: Collection[str]) -> Grouping:
        def worth(finer: Grouping) -> tuple[int, bool, int]:
            # A time is part of a row's name even where it parts the values of only one variable.
            telling = names_a_row(finer.names[-1]) or self._whole.cells == 1
            return finer.joins, telling and finer.cells > grouping.cells, finer.cells

        while grouping.cells < len(self._variable):
            finer = (self._split(grouping, name) for name in names if name not in grouping.names)
            best = max(finer, key=worth, default=None)
            if best is None or worth(best)[:2] <= (grouping.joins, False):
                break
            grouping = best
        return grouping


def in_file_order(grouping: Grouping) -> tuple[Ints, Ints]:
    """Each measurement's row, numbered as the rows first come, and each row's first measurement."""
    count = len(grouping.row)
    first = np.full(grouping.slots, count)
    np.minimum.at(first, grouping.row, np.arange(count))
    firsts = np.sort(first[first < count])
    numbers = np.empty(grouping.slots, dtype=np.int64)
    numbers[grouping.row[firsts]] = np.arange(len(firsts))
    return numbers[grouping.row], firsts
