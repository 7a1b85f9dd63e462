"""The rows that a study's filter and period choose, and by how many two such choices differ."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from mhdc_core.arrays import Flags
from mhdc_core.data.rows.reading import at_site, interpret, read_cells, without_codes
from mhdc_core.data.rows.recipe import design_columns, recipe_of
from mhdc_core.data.rows.selection import Rows
from mhdc_core.data.rows.timeline import Timeline
from mhdc_core.data.rows.values import Values
from mhdc_core.data.tables import Cells, Table
from mhdc_core.stats.tuning import Tuning
from mhdc_core.study.plan import Plan
from mhdc_site.policy.rules import columns_used


@dataclass(frozen=True)
class Selection:
    """A flag for each row of the file. A row that is lost to a missing value is neither used nor barred."""

    used: Flags
    barred: Flags

    def pack(self) -> bytes:
        return zlib.compress((self.used + 2 * self.barred).astype(np.uint8).tobytes(), 1)

    @staticmethod
    def unpack(packed: bytes) -> "Selection":
        codes = np.frombuffer(zlib.decompress(packed), np.uint8)
        return Selection(codes == 1, codes == 2)

    def distance(self, earlier: "Selection") -> int:
        """The rows that one uses and the other bars. Rows past the end of the earlier file were not in it."""
        shared = min(len(self.used), len(earlier.used))
        differ = (self.used[:shared] & earlier.barred[:shared]) | (
            self.barred[:shared] & earlier.used[:shared]
        )
        return int(differ.sum() + self.used[shared:].sum())


def select(table: Table, plan: Plan, as_target: bool) -> Selection:
    day_zone, plan = plan.clock.zone if plan.clock else None, at_site(plan, table)
    written = read_cells(table, plan, columns_used(plan, as_target))
    selection = _select(written, plan, as_target, day_zone)
    if not plan.missing_codes and not plan.column_codes:
        return selection
    # A code for missing picks rows by their value, as a filter does.
    coded = np.zeros(written.rows, dtype=bool)
    cleaned, places = without_codes(written, plan), np.arange(written.rows)
    for name in (*written.index, *written.text):
        before, after = (np.isnan(Values(each, None, places).raw(name, 0)) for each in (written, cleaned))
        coded |= after & ~before
    return Selection(selection.used, selection.barred | (coded & ~selection.used))


def _select(written: Cells, plan: Plan, as_target: bool, day_zone: str | None) -> Selection:
    recipe = recipe_of(plan)
    cells, _ = interpret(written, plan, None)
    timeline = None
    if plan.clock is not None:
        # Without a reach the grid is not checked: that is for the study itself, against the target's.
        timeline = Timeline(cells, plan.clock, 0, None, day_zone)
        if recipe.reach and timeline.step:
            timeline = Timeline(cells, plan.clock, recipe.reach, timeline.step, day_zone)
    rows = Rows(cells, timeline)
    barred = np.zeros(cells.rows, dtype=bool) if timeline is None else ~np.isnan(timeline.seconds)
    if timeline is not None:
        barred[np.isin(timeline.seconds, timeline.seconds[rows.kept])] = False
    for condition in recipe.where:
        truth = rows.values().truth(condition)
        barred[rows.kept[truth == 0]] = True
        rows.kept = rows.kept[truth == 1]
    response = () if as_target else recipe.response_leaves
    rows.keep_complete((*response, *recipe.leaves, *((name, 0) for name in design_columns(plan))))
    if plan.weights is not None:
        weightless = cells.numbers(plan.weights)[rows.kept] == 0
        barred[rows.kept[weightless]] = True
        rows.kept = rows.kept[~weightless]
    used = np.zeros(cells.rows, dtype=bool)
    used[rows.kept] = True
    return Selection(used, barred)


def untuned(plan: Plan) -> Plan:
    """Seeds and tuning choose neither rows nor columns."""
    return replace(plan, seed=0, tuning=Tuning())


def same_filter(one: Plan, other: Plan) -> bool:
    def choosing(plan: Plan) -> tuple[object, ...]:
        clock = plan.clock and replace(plan.clock, block=None)
        return (
            plan.where,
            plan.weights,
            clock,
            plan.missing_codes,
            plan.column_codes,
            plan.as_level,
            plan.levels,
        )

    return choosing(one) == choosing(other)
