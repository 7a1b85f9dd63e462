"""One series from a file that holds several, as of two instruments, by the conditions of `where`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mhdc_core.arrays import Flags, Ints
from mhdc_core.data.formula.nodes import Node
from mhdc_core.data.rows.parsed_plan import leaves_of
from mhdc_core.data.rows.picking import conjuncts
from mhdc_core.data.rows.stamps import read_stamps
from mhdc_core.data.rows.timeline import Timeline, only_times
from mhdc_core.data.rows.values import Values
from mhdc_core.data.tables import Cells
from mhdc_core.errors import InputError
from mhdc_core.study.plan import Clock

# By condition, the rows that are no part of the series.
SetAside = Mapping[str, Ints]


def find_series(
    cells: Cells,
    clock: Clock,
    day_zone: str | None,
    conditions: Sequence[Node],
    aside: SetAside,
    timeline_without: Callable[[Flags | None], Timeline],
) -> tuple[Timeline, SetAside]:
    """The timeline, and the rows that it does without: those of `aside`, and more only if times repeat.

    A lag may reach a row that `where` drops. But it must not reach another instrument's, so the conditions
    that are needed to leave one row for each time take their rows out of the series altogether.
    """
    try:
        return timeline_without(_flags(cells.rows, aside)), aside
    except InputError as error:
        fault = error
    for more in _choices(cells, clock, day_zone, conditions):
        try:
            return timeline_without(_flags(cells.rows, {**aside, **more})), {**aside, **more}
        except InputError as error:
            fault = error
    raise fault


def _flags(rows: int, aside: SetAside) -> Flags | None:
    flags = np.zeros(rows, dtype=bool)
    for each in aside.values():
        flags[each] = True
    return flags if 0 < flags.sum() < rows else None


def _choices(
    cells: Cells, clock: Clock, day_zone: str | None, conditions: Sequence[Node]
) -> Iterator[SetAside]:
    """Ever more rows to do without, beginning with the condition that settles the most repeated times."""
    usable = [each for each in conjuncts(conditions) if not any(k for _, k in leaves_of([each]))]
    if not usable:
        return
    wall = read_stamps(cells, clock.columns, clock.format).seconds
    timed = np.flatnonzero(~np.isnan(wall))
    time = np.unique(wall[timed], return_inverse=True)[1]
    repeated = np.bincount(time) > 1
    if not repeated.any():
        return
    calendar = Timeline(
        only_times(cells, clock), replace(clock, first_day=None, last_day=None), 0, None, day_zone
    )
    passes: dict[str, Flags] = {}
    for condition in usable:
        # One that has no value in some rows is left for its turn, when others may have dropped them.
        with suppress(InputError):
            passes[condition.label] = Values(cells, calendar, timed).truth(condition) == 1
    if not passes:
        return
    unwanted = (repeated & (np.bincount(time, np.all(list(passes.values()), axis=0)) == 0))[time]
    settled = {
        label: int((repeated & (np.bincount(time, each) == 1)).sum()) for label, each in passes.items()
    }
    picking: dict[str, Ints] = {}
    for label in [None, *sorted(filter(settled.get, passes), key=lambda label: -settled[label])]:
        if label is not None:
            picking[label] = timed[~passes[label]]
            yield dict(picking)
        if unwanted.any():
            yield {each: timed[unwanted & ~passes[each]] for each in passes} | picking
