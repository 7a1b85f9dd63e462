"""Studies and answers, as a data steward reads them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from mhdc_core import messages as m
from mhdc_core.plan import Plan
from mhdc_core.sample import Catalog
from mhdc_site.policy.rules import columns_used

_MEANINGS: dict[type, str] = {
    Catalog: "the names and kinds of the allowed columns",
    m.SourceProfile: "counts of rows, means of columns, which ranges are empty, and its own regression",
    m.TargetProfile: "counts of rows, names of levels, and means, spreads and quantiles of columns",
    m.Split: "coefficients that divide the rows among the sources",
    m.Goal: "weighted means and variances of columns and their products",
    m.Models: "coefficients of models for the response and for the weights",
    m.ModelMoments: "means and variances of columns under a source's models",
    m.Calibration: "weighted sums of residuals and columns, their coefficients, and the weights by tenths",
    m.Done: "an acknowledgement",
    m.Score: "sums for one step of the regression",
    m.InfluenceSums: "sums of products of residuals, and sums by time block if the study has a clock",
    m.PowerSums: "sums of fourth powers of residuals",
}
_SUMS = (m.Score, m.InfluenceSums, m.PowerSums)
_FROM_SOURCE = (m.SourceProfile, m.Models, m.Calibration, *_SUMS)
_FROM_TARGET = (m.TargetProfile, m.Goal, m.Split, m.ModelMoments, *_SUMS)
_ROW_FACTS = (
    (
        re.compile(r" in [\d,]+ (of [\d,]+ )?(rows?|of its cells)\b(, first at line \d+)?"),
        " in one row or more",
    ),
    (re.compile(r" at line \d+"), " in some row"),
    (re.compile(r"the time of line \d+"), "the time of a row"),
    (re.compile(r" \([\d,]+\)(?=[,.]| and )"), ""),
)


def describe_plan(plan: Plan, as_target: bool) -> dict[str, Any]:
    clock = plan.clock
    facts = {
        "role": "target" if as_target else "source",
        "formula": plan.formula,
        "model": plan.equation or plan.family,
        "columns": "all that are allowed" if plan.all_covariates else list(columns_used(plan, as_target)),
        "covariates": list(plan.covariates),
        "working models": [*plan.ratio_models, *plan.outcome_models, *filter(None, [plan.basis])],
        "where": list(plan.where),
        "period": clock and f"{clock.first_day or 'the start'} to {clock.last_day or 'the end'}",
        "missing": [
            *plan.missing_codes,
            *(f"{code} in {entry.column}" for entry in plan.column_codes for code in entry.values),
        ],
        "missing as a level": list(plan.as_level),
        "weights": plan.weights,
        "clusters": plan.cluster,
    }
    return {name: fact for name, fact in facts.items() if fact}


def describe_answers(answers: Sequence[m.Answer]) -> list[str]:
    lines = Counter(
        f"refused by the rule {a.rule}: {a.reason}" if isinstance(a, m.Refusal) else _MEANINGS[type(a)]
        for a in answers
    )
    return [line if count == 1 else f"{line} (× {count})" for line, count in lines.items()]


def foresee(plan: Plan, as_target: bool) -> list[str]:
    """What a whole study takes from a site."""
    kinds = (*([Catalog] * plan.all_covariates), *(_FROM_TARGET if as_target else _FROM_SOURCE))
    return [_MEANINGS[kind] for kind in kinds]


def spelt_out(value: Any) -> Any:
    """A message as plain lists and tables, with every value in it."""
    if is_dataclass(value):
        parts = {field.name: spelt_out(getattr(value, field.name)) for field in fields(value)}
        return {"type": type(value).__name__} | {k: part for k, part in parts.items() if part is not None}
    if isinstance(value, tuple):
        return [spelt_out(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def without_row_facts(message: str) -> str:
    """An error with no line number and no count. A formula can be written to fail on the rows it seeks."""
    for pattern, replacement in _ROW_FACTS:
        message = pattern.sub(replacement, message)
    return message
