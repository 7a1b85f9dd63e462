"""A site's sample, from its table."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.coding import Levels
from mhdc_core.data.rows.arms import arm_codes, keep_arms
from mhdc_core.data.rows.categories import find_categories, levels_of, references_lacking, unknown_levels
from mhdc_core.data.rows.columns import ModelColumns, columns_of
from mhdc_core.data.rows.counts import write_out
from mhdc_core.data.rows.data_checks import inspect_numbers
from mhdc_core.data.rows.design import columns_in, squared_features
from mhdc_core.data.rows.errors import TargetRowsError
from mhdc_core.data.rows.losses import most_rows_lost
from mhdc_core.data.rows.magnitudes import check_magnitudes
from mhdc_core.data.rows.parsed_plan import ParsedPlan, design_columns, leaves_of, parse_plan
from mhdc_core.data.rows.picking import check_measurements
from mhdc_core.data.rows.pipeline import measured_cells, read_columns, select_rows
from mhdc_core.data.rows.reading import at_site, interpret, read_cells, units_of
from mhdc_core.data.rows.selection import Rows, first_appearance
from mhdc_core.data.rows.shared_table import SharedTable
from mhdc_core.data.rows.standardise import column_blocks, measure, standardise
from mhdc_core.data.rows.timeline import Timeline
from mhdc_core.data.rows.units import check_units, with_row_units
from mhdc_core.data.rows.values import MISSING_LEVELS, Values
from mhdc_core.data.tables import ArrayTable, Table
from mhdc_core.data.transforms import missing
from mhdc_core.data.transforms.functions import TargetTransforms, Transforms
from mhdc_core.runtime import footprint, memory
from mhdc_core.stats.features import Features
from mhdc_core.stats.filling import Filled
from mhdc_core.stats.sample import Layout, Sample
from mhdc_core.study.plan import Plan, for_site, tail_rows
from mhdc_core.wording import listing


def build_target(table: Table, plan: Plan) -> tuple[Layout, Sample]:
    """The target's sample, and the layout that every source must follow. The response is never read."""
    plan = for_site(plan, table.site)
    parsed = parse_plan(plan)
    rows = _select(table, plan, None)
    if len(rows.kept) < 2:
        raise _too_few_rows(rows)
    rows.notes += most_rows_lost(rows, None)
    weights = _weights(rows, plan)
    repeats = None if rows.stands_for is None else rows.stands_for[rows.kept]
    transforms = TargetTransforms(table.site, weights, repeats, tail_rows(plan))
    values = rows.values(transforms)
    least = missing.fewest_values(plan.tuning.min_count)
    missing.require_values(parsed, values, least)
    categories = (*find_categories(plan, parsed, values), *missing.choose_indicators(parsed, values, least))
    columns, levels = columns_of(parsed, categories), levels_of(categories)
    rows.notes += references_lacking(table.site, plan, parsed, levels)
    _require_room(rows, columns)
    terms, stored = _terms(values, columns, levels), _stored(values, columns, levels)
    check_magnitudes(table.site, columns.terms, terms, tiny_too=True)
    check_magnitudes(table.site, columns.stored, stored, tiny_too=True)
    step = 0 if rows.timeline is None else rows.timeline.step
    units = units_of(rows.cells, at_site(plan, table))
    offset = _offset(values, parsed)
    scalings, curves = tuple(transforms.scalings.values()), tuple(transforms.curves.values())
    layout = Layout(step, categories, scalings, *measure(stored, weights), units, curves=curves)
    features, filled = _features(stored, columns, layout, rows, plan, weights)
    sample = replace(_sample(rows, at_site(plan, table), None, terms, features, weights), filled=filled)
    return layout, _with_offset(sample, offset, plan)


def build_source(table: Table, plan: Plan, layout: Layout, left_out: Sequence[int] = ()) -> Sample:
    """A source's sample in the target's layout, less the input's rows `left_out`. It may have few or none."""
    plan = for_site(plan, table.site)
    parsed = parse_plan(plan)
    columns, levels = columns_in(parsed, layout), levels_of(layout.categories)
    select = partial(_select, table, plan, layout)
    rows = table.selection(plan, layout, select) if isinstance(table, SharedTable) else select()
    keep_arms(rows, plan)
    if left_out:
        rows.rule_out(np.isin(rows.kept, left_out), "would be singled out, given earlier studies")
    transforms, earlier = Transforms(layout), set(rows.drops)
    known, everyone = np.ones(len(rows.kept), dtype=bool), rows.values(transforms)
    for node, unknown in unknown_levels(parsed.factors, levels, everyone):
        rows.rule_out(unknown[known], f"a level of {node.label} that the target lacks")
        known &= ~unknown
        if plan.keep_missing:
            doubtful = missing.may_be_unknown(unknown, everyone.labels(node).codes < 0)
            rows.rule_out(
                doubtful[known], f"missing {node.label}, which may be a level that the target lacks"
            )
            known &= ~doubtful
    rows.notes += most_rows_lost(rows, rows.drops.keys() - earlier)
    _require_room(rows, columns)
    values = rows.values(transforms)
    response, terms = values.numbers(parsed.response), _terms(values, columns, levels)
    stored = _stored(values, columns, levels)
    check_magnitudes(table.site, [parsed.response.label], response[:, None], tiny_too=True)
    check_magnitudes(table.site, columns.terms, terms, tiny_too=False)
    check_magnitudes(table.site, columns.stored, stored, tiny_too=False)
    weights = _weights(rows, plan)
    features, filled = _features(stored, columns, layout, rows, plan, weights)
    sample = replace(_sample(rows, at_site(plan, table), response, terms, features, weights), filled=filled)
    return _with_offset(sample, _offset(values, parsed), plan)


def read_new_rows(table: Table, plan: Plan, layout: Layout) -> Values:
    """Every row in the input's order, whatever the period and `where`, with what the formula's terms need."""
    factors = parse_plan(plan).formula.factors
    leaves = leaves_of(factors)
    reach = max((steps for _, steps in leaves), default=0)
    own = at_site(plan, table)
    clock = own.clock if reach or any(map(nodes.reads_calendar, factors)) else None
    names = sorted({*(name for name, _ in leaves), *(clock.columns if clock else ())})
    cells, _ = interpret(read_cells(table, own, names), own, layout.categories)
    timeline = None
    if clock is not None:
        assert plan.clock is not None
        clock = replace(clock, first_day=None, last_day=None)
        if reach:
            timeline = Timeline(cells, clock, reach, layout.step, plan.clock.zone)
        else:
            timeline = Timeline.of_separate_rows(cells, clock, layout.step, plan.clock.zone)
    values = Values(cells, timeline, np.arange(cells.rows), Transforms(layout))
    values.cells = check_measurements(values, leaves)
    cells, _ = with_row_units(values, leaves, parse_plan(plan))
    check_units({"the target": layout.units, table.site: units_of(cells, own)})
    levels = levels_of(layout.categories)
    for node, unknown in unknown_levels(factors, levels, values):
        if unknown.any():
            row, labels = int(unknown.argmax()), values.labels(node)
            raise cells.fault(
                f"{node.label} has a level that the target lacks",
                row,
                labels.levels[labels.codes[row]],
                f"The levels are {listing(levels[node.label])}.",
            )
    return values


def build_terms(values: Values, plan: Plan, layout: Layout) -> tuple[Floats, Floats | None]:
    """Z and the offset, if there is one, for new rows. They are NaN where a value is missing."""
    parsed = parse_plan(plan)
    return _terms(values, columns_in(parsed, layout), levels_of(layout.categories)), _offset(values, parsed)


def _offset(values: Values, parsed: ParsedPlan) -> Floats | None:
    offsets = [values.numbers(node) for node in parsed.formula.offsets]
    return np.sum(offsets, axis=0) if offsets else None


def _with_offset(sample: Sample, offset: Floats | None, plan: Plan) -> Sample:
    """Under a link the offset joins Z'β. Without one, it is the same to take it from the response."""
    if offset is None:
        return sample
    if plan.family in ("logistic", "poisson"):
        return replace(sample, index_offset=offset)
    return replace(sample, response=None if sample.response is None else sample.response - offset)


def _select(table: Table, plan: Plan, layout: Layout | None) -> Rows:
    """The rows that a source uses, or without a layout the target, checked and in order."""
    if plan.all_covariates:
        raise ValueError("choose_covariates must turn all_covariates into a list before rows are built")
    parsed, as_target = parse_plan(at_site(plan, table)), layout is None
    rows = select_rows(read_columns(table, plan, as_target), table, plan, as_target, layout)
    measured, design = measured_cells(parsed, as_target), design_columns(at_site(plan, table))
    # Not among the steps of select_rows, which also serves all the groups of `by` at once.
    rows.cells = check_measurements(rows.values(), (*measured, *((name, 0) for name in design)))
    rows.cells, notes = with_row_units(rows.values(), measured, parsed)
    rows.notes += notes
    if layout is not None:
        check_units({"the target": layout.units, table.site: units_of(rows.cells, at_site(plan, table))})
    # A matrix is the program's own making, so nobody has typed a code into it.
    if not isinstance(table, ArrayTable):
        rows.notes += inspect_numbers(rows, plan, parsed, measured)
    rows.sort([*(name for name, _ in measured), *design_columns(plan)])
    if plan.counts is not None:
        write_out(rows, plan.tuning)
    return rows


def _too_few_rows(rows: Rows) -> TargetRowsError:
    def message(reasons: list[str]) -> str:
        return (
            f"The target {rows.cells.site} has fewer than two usable rows. "
            f"Rows dropped: {listing(reasons, 5) or 'none'}. "
            "Leave out the columns that it lacks, or widen where and the period."
        )

    worst = sorted(rows.drops.items(), key=lambda item: -item[1])
    return TargetRowsError(
        message([f"{reason.text} ({count:,})" for reason, count in worst]),
        shareable=message([reason.text for reason, _ in worst]),
    )


def _require_room(rows: Rows, columns: ModelColumns) -> None:
    count, width = len(rows.kept), len(columns.stored)
    need = footprint.to_hold(count, width, len(columns.terms))
    memory.require(need, rows.cells.site, f"{count:,} rows of {width:,} columns")


def _weights(rows: Rows, plan: Plan) -> Floats:
    weights = np.ones(len(rows.kept))
    if plan.weights is not None and len(weights):
        weights = rows.values().numbers(nodes.column(plan.weights))
        weights /= weights.max()
    if rows.stands_for is not None:
        weights *= rows.stands_for[rows.kept]
    weights /= weights.sum()
    return weights


def _weight_total(rows: Rows, plan: Plan) -> float | None:
    if plan.weights is None:
        return None
    weights = rows.values().numbers(nodes.column(plan.weights))
    with np.errstate(over="ignore"):
        total = float(weights.sum() if rows.stands_for is None else weights @ rows.stands_for[rows.kept])
    return total if total < np.inf else None


def _terms(values: Values, columns: ModelColumns, levels: Levels) -> Floats:
    terms = np.empty((len(values.rows), len(columns.terms)), order="F")
    values.fill(terms, list(enumerate(columns.terms)), levels)
    return terms


def _stored(values: Values, columns: ModelColumns, levels: Levels) -> Floats:
    """Plain numeric columns, and products of two, are copied many at a time. The rest are evaluated."""
    cells = values.cells
    stored = np.empty((len(values.rows), len(columns.stored)), order="F")
    copied = {place: cells.index[name] for place, name in columns.plain.items() if name in cells.index}
    places, origins = np.array([list(copied), list(copied.values())], dtype=np.int64)
    for block in column_blocks(cells.rows, len(places)):
        stored.T[places[block]] = cells.matrix.T[origins[block]].take(values.rows, axis=1)
    done = set(copied)
    pairs = [pair for pair in columns.pairs if pair[1] in done and pair[2] in done]
    for block in column_blocks(len(stored), len(pairs)):
        places, left, right = np.array(pairs[block]).T
        with np.errstate(over="ignore"):
            products = stored.T[left] * stored.T[right]
        stored.T[places] = products
        # Evaluating a product that overflows names it in the error.
        done.update(places[np.isfinite(products).all(axis=1)].tolist())
    values.fill(stored, [entry for entry in enumerate(columns.stored) if entry[0] not in done], levels)
    return stored


def _features(
    stored: Floats, columns: ModelColumns, layout: Layout, rows: Rows, plan: Plan, weights: Floats
) -> tuple[Features, Filled | None]:
    standardise(stored, layout)
    squared = squared_features(columns, layout.indicator)
    if not (counts := missing.count_missing(parse_plan(plan), rows)):
        return Features([stored], squared), None
    indicators = [int(each.features[0]) for each in columns.covariates if each.levels == MISSING_LEVELS]
    least = missing.fewest_values(plan.tuning.min_count)
    return missing.filled_features(stored, squared, indicators, weights, counts, least)


def _sample(
    rows: Rows, plan: Plan, response: Floats | None, terms: Floats, features: Features, weights: Floats
) -> Sample:
    cluster = None if plan.cluster is None else rows.cells.labels(plan.cluster).codes[rows.kept]
    repeats = None if rows.stands_for is None else rows.stands_for[rows.kept]
    if repeats is not None and (repeats == 1).all():
        repeats = None
    if plan.rows_as_clusters:
        cluster = np.arange(len(weights))
    return Sample(
        response=response,
        terms=terms,
        features=features,
        weights=weights,
        cluster=None if cluster is None else first_appearance(cluster),
        time=None if rows.timeline is None else rows.timeline.seconds[rows.kept].astype(np.int64),
        position=rows.kept,
        input_rows=rows.cells.rows,
        drops=rows.drops,
        notes=tuple(rows.notes),
        units=units_of(rows.cells, plan),
        arm=None if response is None or plan.treatment is None else arm_codes(rows, plan),
        repeats=repeats,
        cluster_repeats=repeats if plan.rows_as_clusters else None,
        weight_total=_weight_total(rows, plan),
    )
