"""The steps that select a site's rows. A fit and the site's policy both take them."""

from dataclasses import replace

import numpy as np

from mhdc_core.arrays import Flags
from mhdc_core.data.formula.nodes import Leaf
from mhdc_core.data.rows.counts import keep_counted, read_counts
from mhdc_core.data.rows.data_checks import levels_lost
from mhdc_core.data.rows.parsed_plan import ParsedPlan, design_columns, leaves_of, parse_plan
from mhdc_core.data.rows.picking import check_measurements, still_to_apply
from mhdc_core.data.rows.reading import at_site, check_constants, interpret, read_cells, units_of
from mhdc_core.data.rows.selection import Rows
from mhdc_core.data.rows.series import find_series
from mhdc_core.data.rows.timeline import Timeline
from mhdc_core.data.rows.units import check_units
from mhdc_core.data.tables import Cells, Table
from mhdc_core.data.tables.header import AbsentColumnError
from mhdc_core.data.tables.labels import Labels
from mhdc_core.stats.sample import Layout
from mhdc_core.study.plan import Plan


def columns_used(plan: Plan, as_target: bool) -> tuple[str, ...]:
    """Every raw column that the plan touches at a site. A target never reads the response."""
    parsed = parse_plan(plan)
    return parsed.columns if as_target else parsed.source_columns


def read_columns(table: Table, plan: Plan, as_target: bool) -> Cells:
    """A covariate that may be filled, and for which a source has no column, is read as an empty one."""
    own = at_site(plan, table)
    names = columns_used(own, as_target)
    try:
        return read_cells(table, own, names)
    except AbsentColumnError as error:
        absent = set(error.columns)
        if as_target or not absent or not absent <= _dispensable(own):
            from mhdc_core.data.tables.long_layout import with_long_advice

            raise with_long_advice(error, table) from None
    cells = read_cells(table, own, [name for name in names if name not in absent])
    empty = Labels(np.full(cells.rows, -1, dtype=np.int64), ())
    return replace(cells, text={**cells.text, **dict.fromkeys(sorted(absent), empty)})


def _dispensable(plan: Plan) -> set[str]:
    parsed = parse_plan(plan)
    needed = {name for name, _ in (*parsed.required, *leaves_of(parsed.where))}
    needed.update(plan.as_level, plan.clock.columns if plan.clock else ())
    return {name for name, _ in parsed.fillable} - needed


def select_rows(
    cells: Cells, table: Table, plan: Plan, as_target: bool, layout: Layout | None = None
) -> Rows:
    """Of what `read_columns` gave, the rows in the period that pass `where`, are complete and have weight.

    Without the target's `layout`, a source goes by its own spellings and time step.
    """
    own = at_site(plan, table)
    parsed = parse_plan(own)
    if layout is not None:
        check_units({"the target": layout.units, table.site: units_of(cells, own)})
    cells, notes = interpret(cells, own, None if layout is None else layout.categories)
    where, timeline = still_to_apply(parsed.where, cells), None
    aside = {} if cells.origins is None else cells.origins.failed
    if own.clock is not None and plan.clock is not None:
        clock, zone = own.clock, plan.clock.zone

        def timeline_without(absent: Flags | None) -> Timeline:
            reach, step = parsed.reach, None if layout is None else layout.step
            # A source with one time in the period has no step of its own, and that is no fault.
            if reach and step is None and not as_target:
                step = Timeline(cells, clock, 0, None, zone, absent).step
                reach = reach if step else 0
            return Timeline(cells, clock, reach, step, zone, absent)

        timeline, aside = find_series(cells, clock, zone, where, aside, timeline_without)
    rows = Rows(cells, timeline)
    rows.notes += notes + check_constants(table, parsed)
    if own.counts is not None:
        read_counts(rows, own.counts)
    rows.set_aside(aside)
    check_measurements(rows.values(), leaves_of(where))
    rows.keep_where(where)
    if own.counts is not None:
        keep_counted(rows, own.counts)
    before, needed = (
        rows.kept,
        (*measured_cells(parsed, as_target), *((name, 0) for name in design_columns(own))),
    )
    rows.keep_complete(needed, parsed.fillable)
    rows.notes += levels_lost(rows, before, plan, parsed, [n for n in needed if n not in parsed.fillable])
    if own.weights is not None:
        rows.keep_weighted(own.weights)
    return rows


def measured_cells(parsed: ParsedPlan, as_target: bool) -> tuple[Leaf, ...]:
    """The columns and lags that the model reads in each row."""
    return parsed.leaves if as_target else (*parsed.response_leaves, *parsed.leaves)
