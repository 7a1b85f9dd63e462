"""Studies and answers, as a data steward reads them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any, get_args

import numpy as np

from mhdc_core.data.catalog import Catalog
from mhdc_core.data.rows.pipeline import columns_used
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.request import BaseRequest, Role
from mhdc_core.study.groups import reading_groups
from mhdc_core.study.plan import Plan
from mhdc_net.codec import wire_name

_REQUESTS: tuple[type[BaseRequest[Any]], ...] = get_args(m.Request)
_MEANINGS = {request.answer: request.releases for request in _REQUESTS}
_MEANINGS[m.JobFailure] = "an error that ends one of the study's results"


def describe_plan(plan: Plan, as_target: bool) -> dict[str, Any]:
    clock, labelled = plan.clock, as_target and plan.labelled
    columns = columns_used(plan, as_target and not labelled)
    facts = {
        "role": "target" if as_target else "source",
        "formula": plan.formula,
        "model": plan.equation or plan.family,
        "columns": "all that are allowed" if plan.all_covariates else list(columns),
        "labelled": labelled and "the response is read, in the rows that have one",
        "treatment": plan.treatment,
        "covariates": list(plan.covariates),
        "working models": [*plan.ratio_models, *plan.outcome_models, *filter(None, [plan.basis])],
        "where": list(plan.where),
        "period": clock and f"{clock.first_day or 'the start'} to {clock.last_day or 'the end'}",
        "missing": [
            *plan.missing_codes,
            *(f"{code} in {entry.column}" for entry in plan.column_codes for code in entry.values),
        ],
        "missing as a level": list(plan.as_level),
        "missing covariates": plan.keep_missing
        and "their rows are kept, and filled from the other covariates",
        "weights": plan.weights,
        "counts": plan.counts,
        "clusters": plan.cluster,
    }
    return {name: fact for name, fact in facts.items() if fact}


def describe_jobs(request: m.OpenJobs, as_target: bool) -> dict[str, Any]:
    """The facts of a study of many jobs. A target is not told its groups, nor of other targets."""
    facts = {
        "where": list(request.plan.where),
        "by": list(request.by),
        "groups": [" and ".join(group.values) for group in dict.fromkeys(request.groups) if group.values],
        "results": f"{len(request.groups):,}" if request.groups else "one for each group",
    }
    facts = describe_plan(reading_groups(request.plan, request.by), as_target) | facts
    return {name: fact for name, fact in facts.items() if fact}


def describe_answers(answers: Sequence[m.Answer]) -> list[str]:
    lines = Counter(
        f"refused by the rule {a.rule}: {a.reason}" if isinstance(a, m.Refusal) else _MEANINGS[type(a)]
        for a in answers
    )
    return [line if count == 1 else f"{line} (× {count})" for line, count in lines.items()]


def expected_releases(plan: Plan, as_target: bool) -> list[str]:
    """What a whole study takes from a site."""
    role = Role.TARGET if as_target else Role.SOURCE
    idle = {m.Done, m.Groups} if plan.all_covariates or plan.treatment else {m.Done, m.Groups, Catalog}
    return [request.releases for request in _REQUESTS if role in request.roles and request.answer not in idle]


def as_plain_data(value: Any) -> Any:
    """A message as plain lists and tables, with every value in it, under its names on the wire."""
    if is_dataclass(value):
        parts = ((field.name, getattr(value, field.name)) for field in fields(value))
        named = {wire_name(name): as_plain_data(part) for name, part in parts if part is not None}
        return {"type": wire_name(type(value).__name__), **named}
    if isinstance(value, tuple):
        return [as_plain_data(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
