"""Draws summed up for the result. Draws are the independent units of every Monte Carlo error."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mhdc._result.simulation_document import (
    DesignResult,
    Measure,
    Performance,
    ReasonCount,
    RejectionRate,
    Rejections,
    StoredTruth,
)
from mhdc._simulate.design import SimulationDesign, TrueCoefficients
from mhdc._simulate.draw import TEST, DrawResult, reported
from mhdc_core.arrays import Floats
from mhdc_core.study.plan import default_variance
from mhdc_core.study.plans import write_plan

_LEVEL = 0.05
_NUMBER = re.compile(r"(?<!\w)[0-9][0-9.,]*")


def describe_design(
    design: SimulationDesign, truth: TrueCoefficients, by_number: Mapping[int, DrawResult]
) -> DesignResult:
    results = [by_number[number] for number in sorted(by_number)]
    study = design.study
    return DesignResult(
        name=design.name,
        description=design.description,
        draws=len(results),
        seed=study.plan.seed,
        methods=list(study.methods),
        variance=study.variance or default_variance(study.plan),
        study=write_plan(study.plan),
        terms=list(truth.terms),
        truth=StoredTruth(list(truth.coef), list(truth.error), truth.how, truth.rows),
        estimates={name: _describe_estimator(name, truth, results) for name in reported(design)},
        test=_describe_test(design, results) if design.tested else None,
        excluded=_tally(f"{site}: {why}" for each in results for site, why in each.excluded.items()),
    )


def _mean(values: Floats) -> Measure:
    error = float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
    return Measure(float(values.mean()), error)


def _root_mean(squares: Floats) -> Measure:
    """By the delta method, the error of √m is that of m over 2√m."""
    mean = _mean(squares)
    root = mean.value**0.5
    return Measure(root, mean.error and mean.error / (2 * root))


def _describe_estimator(name: str, truth: TrueCoefficients, results: Sequence[DrawResult]) -> Performance:
    rows, reasons = [], []
    for result in results:
        estimate = result.estimates.get(name)
        if estimate is not None and set(estimate) == set(truth.terms):
            rows.append([estimate[term] for term in truth.terms])
        else:
            reasons.append(result.failures.get(name, "The target lacked a level, so the terms differed."))
    if not rows:
        return Performance(0, len(reasons), _tally(reasons), None, None)
    coef, se, lower, upper = np.moveaxis(np.array(rows), 2, 0)
    true = np.array(truth.coef)
    error, covered = coef - true, ((lower <= true) & (true <= upper)).astype(np.float64)

    def measures(terms: slice) -> dict[str, Measure]:
        return {
            "rmse": _root_mean((error[:, terms] ** 2).mean(axis=1)),
            "se": _root_mean((se[:, terms] ** 2).mean(axis=1)),
            "coverage": _mean(covered[:, terms].mean(axis=1)),
        }

    biases = [_mean(column) for column in error.T]
    # Signed biases would cancel. The mean of the terms' errors bounds that of their mean size.
    size = float(np.mean([abs(bias.value) for bias in biases]))
    bound = float(np.mean([bias.error or 0 for bias in biases])) if len(rows) > 1 else None
    overall = {"bias": Measure(size, bound), **measures(slice(None))}
    by_term = [{"bias": bias, **measures(slice(j, j + 1))} for j, bias in enumerate(biases)]
    return Performance(len(rows), len(reasons), _tally(reasons), overall, by_term)


def _describe_test(design: SimulationDesign, results: Sequence[DrawResult]) -> Rejections:
    def rejections(key: str) -> RejectionRate | None:
        values = np.array([each.p_values[key] < _LEVEL for each in results if key in each.p_values], float)
        if not len(values):
            return None
        rate = _mean(values)
        return RejectionRate(rate.value, rate.error, len(values))

    reasons = [each.failures[TEST] for each in results if TEST in each.failures]
    return Rejections(
        measures="size" if design.population.sources_agree else "power",
        level=_LEVEL,
        p_value=rejections("p_value"),
        p_value_chi2=rejections("p_value_chi2"),
        failed=len(reasons),
        failures=_tally(reasons),
    )


def _tally(reasons: Iterable[str]) -> list[ReasonCount]:
    """Reasons that differ only in their numbers count as one, under the first of them."""
    alike: dict[str, list[str]] = {}
    for reason in reasons:
        alike.setdefault(_NUMBER.sub("", reason), []).append(reason)
    return [ReasonCount(same[0], len(same)) for same in sorted(alike.values(), key=len, reverse=True)]
