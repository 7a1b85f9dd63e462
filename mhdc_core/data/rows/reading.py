"""The cells that a plan needs at one site, as the study and the site's own settings describe them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from mhdc_core.data.formula.nodes import number_text
from mhdc_core.data.formula.parser import CONSTANTS
from mhdc_core.data.rows.digit_levels import with_digits
from mhdc_core.data.rows.levels import levels_read_as_missing, match_spellings, missing_as_level
from mhdc_core.data.rows.missing_words import read_missing_words
from mhdc_core.data.rows.parsed_plan import ParsedPlan, design_columns, parse_plan
from mhdc_core.data.rows.picking import picked
from mhdc_core.data.rows.response import code_response, with_uses
from mhdc_core.data.tables import Cells, Table
from mhdc_core.data.tables.header import folded
from mhdc_core.data.tables.units import split_unit
from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Category, Unit
from mhdc_core.study.plan import Plan, by_column, for_site


def at_site(plan: Plan, table: Table) -> Plan:
    """The plan with the site's own keys, and its way of writing times in place of the study's."""
    plan = for_site(plan, table.site)
    own, clock = table.options.time, plan.clock
    if clock is None or not (own.columns or own.format or own.zone or own.stamp):
        return plan
    clock = replace(
        clock,
        columns=own.columns or clock.columns,
        format=own.format or clock.format,
        zone=own.zone or clock.zone,
        stamp=own.stamp or clock.stamp,
    )
    return replace(plan, clock=clock)


def loose_name(name: str) -> str:
    """The same for names that a table may take for one column."""
    return folded(split_unit(name)[0])


def read_cells(table: Table, plan: Plan, names: Sequence[str]) -> Cells:
    """The columns as the site's own settings read them. The study's codes for missing are still there."""
    parsed = parse_plan(plan)
    cells = table.read(names, text_columns(plan, names))
    categories = (*parsed.categorical, *parsed.compared, plan.treatment)
    return with_picked_measurements(with_digits(cells, table, categories), plan)


def with_picked_measurements(cells: Cells, plan: Plan) -> Cells:
    """A long file's cells, from the measurements that pass `where`."""
    return picked(cells, plan, lambda each: interpret(each, plan, None)[0], partial(without_codes, plan=plan))


def text_columns(plan: Plan, names: Sequence[str]) -> tuple[str, ...]:
    """Those of `names` that are read as text even if they hold digits: clusters, dates and times."""
    clock = plan.clock.columns if plan.clock and len(plan.clock.columns) < 3 else ()
    return tuple(name for name in (plan.cluster, *clock) if name in names and name)


def interpret(cells: Cells, plan: Plan, categories: Sequence[Category] | None) -> tuple[Cells, list[str]]:
    """The cells under the study's `[missing]` and `[levels]`, and notes. A source has `categories`."""
    parsed = parse_plan(plan)
    cells, words = read_missing_words(without_codes(cells, plan), plan, parsed, categories)
    cells, notes = match_spellings(cells, plan, parsed, categories)
    cells, coding = code_response(missing_as_level(cells, plan, parsed), parsed.response, plan)
    return with_uses(cells, parsed), words + notes + coding + levels_read_as_missing(cells, plan)


def without_codes(cells: Cells, plan: Plan) -> Cells:
    """The cells, missing where they hold one of the study's codes. Shared codes skip the time columns."""
    if not plan.missing_codes and not plan.column_codes:
        return cells
    clock = dict.fromkeys(plan.clock.columns if plan.clock else (), ())
    return cells.with_missing(plan.missing_codes, {**clock, **by_column(plan.column_codes)})


def check_constants(table: Table, parsed: ParsedPlan) -> list[str]:
    """Refuse a constant that may be meant for a column which the study's author could not see."""
    headers = table.headers() if parsed.constants else ()
    clashes = sorted((name, meant) for name, meant in parsed.constants if name in headers)
    for name in (name for name, meant in clashes if not meant):
        raise InputError(
            f"{table.site} has a column called {name}, which the study would take for the constant. For the "
            f"column write `{name}`, in backticks, and for the constant {number_text(CONSTANTS[name])}."
        )
    note = f"{table.site}: pi inside sin() or cos() is the constant. For the column of that name, write `pi`."
    return [note] if ("pi", True) in clashes else []


def units_of(cells: Cells, plan: Plan) -> tuple[Unit, ...]:
    """The units that must agree among the sites: all but those of the design and the time."""
    own = {*design_columns(plan), *(plan.clock.columns if plan.clock else ())}
    return tuple(Unit(name, unit) for name, unit in sorted(cells.units.items()) if name not in own)
