"""The groups that `by` makes of a site's rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mhdc_core.data.formula.nodes import column_behind
from mhdc_core.data.rows.levels import in_declared_order
from mhdc_core.data.rows.pipeline import read_columns, select_rows
from mhdc_core.data.rows.values import Values
from mhdc_core.data.tables import Table
from mhdc_core.data.tables.labels import EXACT_BELOW, number_in
from mhdc_core.errors import InputError
from mhdc_core.study.groups import Group, check_result_count, parse_by, reading_groups
from mhdc_core.study.plan import Plan, by_column


def _meaning(level: str) -> str | float:
    """The same for all levels that one condition would match."""
    value = number_in(level)
    if value is None or value % 1 or value >= EXACT_BELOW:
        return " ".join(level.split()).casefold()
    return value


def find_groups(
    table: Table, plan: Plan, by: Sequence[str], as_target: bool = True
) -> tuple[dict[Group, int], int]:
    """The groups in their natural order, each with its count of usable rows, and the usable rows in none.

    A group whose rows all lack a covariate is still there, so that it does not vanish from the results.
    """
    plan = reading_groups(replace(plan, all_covariates=False), by)
    rows = select_rows(read_columns(table, plan, as_target), table, plan, as_target)
    sizes = np.ones(rows.cells.rows) if rows.stands_for is None else rows.stands_for
    if not by:
        return {Group(): round(sizes[rows.kept].sum())}, 0
    chosen = np.arange(rows.cells.rows) if rows.timeline is None else rows.timeline.rows
    chosen = chosen[~rows.ruled_out[chosen]]
    values, declared = Values(rows.cells, rows.timeline, chosen), by_column(plan.levels)
    levels, places = [], []
    for node in parse_by(by):
        labels, name = values.labels(node), column_behind(node) or ""
        order = labels.present()
        if name in declared:
            order = in_declared_order(rows.cells, name, labels, declared[name])
        check_result_count(len(order))
        if len(set(map(_meaning, order))) < len(order):
            raise InputError(
                f"{table.site}: some levels of {node.label} differ only in capitals, spaces or leading "
                "zeros, so their groups would share rows. Correct them, or list each once under [levels]."
            )
        levels.append(order)
        places.append(labels.places(order))
    codes, usable = np.column_stack(places), np.where(np.isin(chosen, rows.kept), sizes[chosen], 0)
    known = ~np.isnan(codes).any(axis=1)
    distinct, inverse = np.unique(codes[known].astype(np.int64), axis=0, return_inverse=True)
    check_result_count(len(distinct))
    counts = np.bincount(inverse.ravel(), usable[known], len(distinct)).round().astype(int)
    groups = [Group(tuple(order[k] for order, k in zip(levels, row, strict=True))) for row in distinct]
    return dict(zip(groups, counts.tolist(), strict=True)), round(usable[~known].sum())
