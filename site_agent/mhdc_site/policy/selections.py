"""The rows that a study's filter and period choose, and by how many two such choices differ."""

import zlib
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.data.rows.pipeline import read_columns, select_rows
from mhdc_core.data.rows.reading import at_site, without_codes
from mhdc_core.data.rows.values import Values
from mhdc_core.data.tables import Table
from mhdc_core.stats.tuning import Tuning
from mhdc_core.study.plan import Plan


@dataclass(frozen=True)
class Selection:
    """A flag for each row of the file. A row that lacks a value is neither used nor excluded."""

    used: Flags
    excluded: Flags
    # Under `[design] counts`, how many rows each stands for. It is not stored.
    counts: Floats | None = None

    def among(self, chosen: Flags) -> int:
        """How many rows these stand for."""
        return int(chosen.sum() if self.counts is None else self.counts[chosen].sum())

    @property
    def rows(self) -> int:
        return self.among(self.used)

    def pack(self) -> bytes:
        return zlib.compress((self.used + 2 * self.excluded).astype(np.uint8).tobytes(), 1)

    @staticmethod
    def unpack(packed: bytes) -> "Selection":
        codes = np.frombuffer(zlib.decompress(packed), np.uint8)
        return Selection(codes == 1, codes == 2)

    def distance(self, earlier: "Selection") -> int:
        """The rows that one uses and the other excludes, and those used that the earlier file lacked."""
        shared = min(len(self.used), len(earlier.used))
        differ = (self.used[:shared] & earlier.excluded[:shared]) | (
            self.excluded[:shared] & earlier.used[:shared]
        )
        return self.among(np.concatenate([differ, self.used[shared:]]))


def select(table: Table, plan: Plan, as_target: bool) -> Selection:
    written = read_columns(table, plan, as_target)
    rows = select_rows(written, table, plan, as_target)
    used, excluded = np.zeros(written.rows, dtype=bool), rows.ruled_out
    used[rows.kept] = True
    if (timeline := rows.timeline) is not None:
        in_period = np.isin(timeline.seconds, timeline.seconds[timeline.rows])
        excluded |= ~np.isnan(timeline.seconds) & ~in_period
    # A code for missing picks rows by their value, as a filter does.
    if (cleaned := without_codes(written, at_site(plan, table))) is not written:
        for name in (*written.index, *written.text):
            before, after = (Values(c, None, np.arange(c.rows)).raw(name, 0) for c in (written, cleaned))
            coded = np.isnan(after) & ~np.isnan(before)
            # A row that is kept with a filled value differs from its earlier self as a dropped row does.
            if plan.keep_missing and name not in plan.as_level:
                used &= ~coded
            excluded |= coded & ~used
    return Selection(used, excluded, rows.stands_for)


def as_recorded(plan: Plan) -> Plan:
    """Seeds and tuning choose neither rows nor columns, and labelled rows are recorded as a source's."""
    return replace(plan, seed=0, tuning=Tuning(), labelled=False)


def same_filter(one: Plan, other: Plan) -> bool:
    keys = attrgetter("where", "weights", "counts", "missing_codes", "column_codes", "as_level", "levels")
    periods = [plan.clock and replace(plan.clock, block=None) for plan in (one, other)]
    return keys(one) == keys(other) and periods[0] == periods[1]
