"""The fitted regression at new rows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mhdc._result.contrast import combine
from mhdc._result.document import FitDocument
from mhdc_core.arrays import Floats
from mhdc_core.data.formula.terms import term_variables
from mhdc_core.data.rows import build_terms, read_new_rows
from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.data.rows.values import Values
from mhdc_core.data.tables import Table
from mhdc_core.errors import InputError
from mhdc_core.stats.inference.distributions import t_quantile
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.stats.links import LINKS
from mhdc_core.stats.sample import Range
from mhdc_core.study.keys import top_section
from mhdc_core.study.plan import Plan, tail_rows
from mhdc_core.study.plans import read_plan
from mhdc_core.wording import count

if TYPE_CHECKING:
    import polars

_LINKS = {"logistic": "logit", "poisson": "log"}
# For a result that holds no range: how many of the target's SDs from its mean a value may lie.
_SDS = 3
_ROUNDING = 1e-9


def predicting_plan(document: FitDocument) -> Plan:
    plan = read_plan(top_section(document.study))
    if plan.equation is not None:
        raise InputError(f'The equation "{plan.equation}" does not say what it predicts. Work from coef().')
    return replace(plan, covariates=document.covariates, all_covariates=False)


def fitted_values(
    document: FitDocument, plan: Plan, numbers: Estimate, values: Values, level: float
) -> tuple[Floats, Floats, Floats]:
    """With their limits, which are found on the link's scale and so stay within the response's range."""
    terms, offset = build_terms(values, plan, document.layout)
    index, se, dof = combine(numbers, terms)
    if offset is not None:
        index += offset
    levels, place = np.unique(dof, return_inverse=True)
    half = t_quantile(levels, (1 + level) / 2)[place] * se
    mean = LINKS[_LINKS.get(plan.family, "identity")].mean
    return mean(index), mean(index - half), mean(index + half)


def predict(
    document: FitDocument, numbers: Estimate, table: Table, level: float
) -> tuple["polars.DataFrame", list[str]]:
    """The predictions, and a warning for each variable that leaves the target's range."""
    import polars as pl

    plan = predicting_plan(document)
    values = read_new_rows(table, plan, document.layout)
    fitted = fitted_values(document, plan, numbers, values, level)
    frame = pl.DataFrame(dict(zip(("prediction", "lower", "upper"), fitted, strict=True)), nan_to_null=True)
    return frame, list(_outside(document, plan, values, fitted[0]))


def _outside(document: FitDocument, plan: Plan, values: Values, fitted: Floats) -> Iterator[str]:
    known = {each.name: each for each in document.ranges}
    usual = _usual_ranges(document)
    for node in term_variables(parse_plan(plan).formula):
        if (span := known.get(node.label) or usual.get(node.label)) is None:
            continue
        given = values.numbers(node)[~np.isnan(fitted)]
        beyond = np.maximum(span.low - given, given - span.high)
        if rows := np.count_nonzero(beyond > _ROUNDING * max(abs(span.low), abs(span.high))):
            meaning = f"within {_SDS} SDs of the target's mean"
            if node.label in known:
                meaning = f"the target's range, but for its {tail_rows(plan)} lowest and highest rows"
            yield (
                f"{node.label} is outside {span.low:g} to {span.high:g} ({meaning}) "
                f"in {count(int(rows), 'row')}, as far as {given[beyond.argmax()]:g}. "
                "There the prediction rests on the formula's shape, and its interval does not allow for that."
            )


def _usual_ranges(document: FitDocument) -> dict[str, Range]:
    """From the target's means and SDs, which is all that a result or an agent of the first release gives."""
    layout = document.layout
    stored = zip(document.balance.covariates, layout.centre, layout.scale, layout.indicator, strict=False)
    return {
        name: Range(name, centre - _SDS * sd, centre + _SDS * sd)
        for name, centre, sd, indicator in stored
        if not indicator
    }
