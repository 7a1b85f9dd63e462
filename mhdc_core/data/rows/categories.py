"""Which variables are categories, and what becomes of levels that the target lacks."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from mhdc_core.arrays import Flags
from mhdc_core.data.formula import limits, nodes
from mhdc_core.data.formula.categorical import fixed_levels
from mhdc_core.data.formula.coding import Levels, code
from mhdc_core.data.formula.nodes import Node, column_behind
from mhdc_core.data.formula.parser import is_condition
from mhdc_core.data.rows.levels import MISSING_LEVEL, in_declared_order
from mhdc_core.data.rows.parsed_plan import ParsedPlan
from mhdc_core.data.rows.values import Values
from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Category
from mhdc_core.study.plan import Plan

_TRUTHS = ("FALSE", "TRUE")


@lru_cache(maxsize=16)
def _candidates(parsed: ParsedPlan) -> tuple[list[Node], dict[str, list[Node]]]:
    """The factors that are always categories, and by column, those that are if the column holds text."""
    forced, by_column = [], dict[str, list[Node]]()
    for node in parsed.factors:
        inner = nodes.unlag(node)[0]
        if inner.calls("C") or fixed_levels(inner):
            forced.append(node)
        elif inner.kind == "column":
            by_column.setdefault(inner.value, []).append(node)
    return forced, by_column


def find_categories(plan: Plan, parsed: ParsedPlan, values: Values) -> tuple[Category, ...]:
    """The target's categories, with the levels that its rows have."""
    forced, by_column = _candidates(parsed)
    found = list(forced)
    declared = {entry.column: entry.values for entry in plan.levels}
    for name in declared:
        found += by_column.get(name, ())
    for name, labels in values.cells.text.items():
        if name in by_column and name not in declared and (name in parsed.quoted or labels.is_category()):
            found += by_column[name]
    categories = []
    for node in sorted(found, key=lambda node: node.label):
        labels = values.labels(node)
        if (count := len(np.unique(labels.codes))) > limits.LEVELS:
            raise InputError(
                f"{values.cells.site}: {node.label} has {count:,} levels; the limit is {limits.LEVELS:,}. "
                "If it identifies rows, leave it out. Otherwise merge its rare levels."
            )
        if (name := column_behind(node) or "") in declared:
            levels = in_declared_order(values.cells, name, labels, declared[name])
        else:
            levels = tuple(sorted(labels.present(), key=lambda level: level == MISSING_LEVEL))
        categories.append(Category(node.label, levels))
    return (*categories, *comparisons_as_categories(parsed, levels_of(categories), values))


def comparisons_as_categories(parsed: ParsedPlan, levels: Levels, values: Values | None) -> list[Category]:
    """In a formula with no intercept, the comparisons for which R's coding has a column for FALSE.

    Without `values`, each has both of its levels.
    """
    if parsed.formula.intercept:
        return []
    conditions = {node for term in parsed.formula.terms for node in term if is_condition(node)}
    trial = {**levels, **{node.label: _TRUTHS for node in conditions}}
    coded = code(parsed.formula, trial, "The formula", limits.TERMS)
    factors = {factor for _, products in coded for product in products for factor in product}
    return [
        Category(
            node.label,
            tuple(_TRUTHS[int(v)] for v in (np.unique(values.numbers(node)) if values else (0, 1))),
        )
        for node in sorted(conditions, key=lambda node: node.label)
        if (node, _TRUTHS[0]) in factors
    ]


def references_lacking(site: str, plan: Plan, parsed: ParsedPlan, levels: Levels) -> list[str]:
    """A note for each term whose coefficients are not contrasts with the level that [levels] puts first."""
    if not plan.levels:
        return []
    first = {entry.column: entry.values[0] for entry in plan.levels}
    return [
        f"{site} has no usable row with the first of [levels] {name}, so the next level is the reference."
        for node in dict.fromkeys(factor for term in parsed.formula.terms for factor in term)
        if (name := column_behind(node)) in first and levels[node.label][0] != first[name]
    ]


def levels_of(categories: Sequence[Category]) -> Levels:
    return {category.name: category.levels for category in categories}


def unknown_levels(factors: Sequence[Node], levels: Levels, values: Values) -> Iterator[tuple[Node, Flags]]:
    """Each category among the factors, with the rows whose level the target lacks."""
    for node in factors if levels else ():
        if node.label in levels:
            yield node, values.labels(node).places(levels[node.label]) == -1
