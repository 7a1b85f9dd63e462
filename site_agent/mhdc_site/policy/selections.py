"""The rows that a study's filter and period choose."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.data.rows.pipeline import read_columns, select_rows
from mhdc_core.data.tables import Table
from mhdc_core.stats.tuning import Tuning
from mhdc_core.study.plan import Plan


@dataclass(frozen=True)
class Selection:
    """A flag for each row of the file."""

    used: Flags
    # Under `[design] counts`, how many rows each stands for. It is not stored.
    counts: Floats | None = None

    def among(self, chosen: Flags) -> int:
        """How many rows these stand for."""
        return int(chosen.sum() if self.counts is None else self.counts[chosen].sum())

    @property
    def rows(self) -> int:
        return self.among(self.used)

    def pack(self) -> bytes:
        return zlib.compress(self.used.astype(np.uint8).tobytes(), 1)


def unpack_used(packed: bytes) -> Flags:
    """The first release also marked the rows that a filter excluded, with a 2."""
    return np.asarray(np.frombuffer(zlib.decompress(packed), np.uint8) == 1)


def select(table: Table, plan: Plan, as_target: bool) -> Selection:
    written = read_columns(table, plan, as_target)
    rows = select_rows(written, table, plan, as_target)
    used = np.zeros(written.rows, dtype=bool)
    used[rows.kept] = True
    return Selection(used, rows.stands_for)


def as_recorded(plan: Plan) -> Plan:
    """Seeds and tuning choose neither rows nor columns, and labelled rows are recorded as a source's."""
    return replace(plan, seed=0, tuning=Tuning(), labelled=False)
