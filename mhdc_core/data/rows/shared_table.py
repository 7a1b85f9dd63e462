"""A table that is a source for one target after another."""

from collections import deque
from collections.abc import Callable

from mhdc_core.data.rows.selection import Rows
from mhdc_core.data.tables import Table
from mhdc_core.data.tables.read_once import ReadOnceTable
from mhdc_core.stats.sample import Layout
from mhdc_core.study.plan import Plan

# Targets mostly have the same levels, or lack a rare one. Each selection may hold a copy of the cells.
_KEPT = 2


class SharedTable(ReadOnceTable):
    """It also keeps the last few selections of its rows, which are checked and in order."""

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self._selections: deque[tuple[object, Rows]] = deque(maxlen=_KEPT)

    def selection(self, plan: Plan, layout: Layout, select: Callable[[], Rows]) -> Rows:
        """What `select` gives. Of the layout, it may use only the time step, the levels and the units."""
        key = (plan, layout.step, layout.categories, layout.units)
        rows = next((rows for known, rows in tuple(self._selections) if known == key), None)
        if rows is None:
            rows = select()
            self._selections.append((key, rows))
        return rows.copy()
