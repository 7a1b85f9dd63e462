"""A simulation's document as text."""

import math

from mhdc._result.simulation_document import (
    DesignResult,
    Measure,
    Performance,
    ReasonCount,
    Rejections,
    SimulationDocument,
    StoredTruth,
)
from mhdc._text import paragraph, printable, table
from mhdc_core.wording import count

_MOST_REASONS = 5
_KEY = (
    "Figures are value ± Monte Carlo error, over the draws in which the method gave an estimate. SE is the "
    "root mean square of the standard errors, and coverage is of 95% intervals. Over all terms, bias is the "
    "mean of their absolute biases. The oracle is the target's own fit on its hidden responses."
)


def summarise(document: SimulationDocument) -> str:
    parts = [part for design in document.designs for part in _describe(design)]
    return printable("\n\n".join([*parts, paragraph(_KEY)]))


def show(measure: Measure | None, places: int | None = None) -> str:
    """By default to the second significant digit of the error."""
    if measure is None:
        return "none"
    value, error = measure.value, measure.error
    places = _places(error or 0) if places is None else places
    if places is None:
        return f"{value:.4g}" + ("" if error is None else f" ± {error:.2g}")
    return f"{value:.{places}f}" + ("" if error is None else f" ± {error:.{places}f}")


def _places(size: float) -> int | None:
    """The decimal places that show two digits of `size`, unless it needs an exponent."""
    return max(0, 1 - math.floor(math.log10(size))) if 1e-7 < size < 1e7 else None


def _describe(design: DesignResult) -> list[str]:
    title = f"{design.name}: {count(design.draws, 'draw')}, seed {design.seed}"
    heading = [f"{title}, {design.variance} variance", paragraph(design.description)]
    parts = ["\n".join(filter(None, [*heading, paragraph(_truth(design))])), _table(design)]
    draws = count(design.draws, "draw")
    failing: dict[str, Performance | Rejections] = {**design.estimates}
    if test := design.test:
        parts.append(paragraph(_test(test, design.draws)))
        failing["The test"] = test
    for name, each in failing.items():
        if each.failed:
            parts.append(_reasons(f"{name} failed in {each.failed:,} of {draws}:", each.failures))
    if design.excluded:
        parts.append(_reasons("Sources were left out:", design.excluded))
    return parts


def _truth(design: DesignResult) -> str:
    truth = design.truth
    values = [
        f"{term} = {show(Measure(coef, error)) if error else f'{round(coef, 12) + 0:.6g}'}"
        for term, coef, error in zip(design.terms, truth.coef, truth.error, strict=True)
    ]
    return f"Truth, {how_found(truth)}: {', '.join(values)}."


def how_found(truth: StoredTruth) -> str:
    return truth.how + (f" of {truth.rows:,} rows" if truth.rows else "")


def _table(design: DesignResult) -> str:
    rows = []
    for name, estimator in design.estimates.items():
        if estimator.overall is None or estimator.terms is None:
            rows.append([name, "", f"{estimator.failed:,}", *["none"] * 4])
            continue
        lines = list(zip(design.terms, estimator.terms, strict=True))
        if len(lines) > 1:
            lines.insert(0, ("all terms", estimator.overall))
        for place, (term, measures) in enumerate(lines):
            places = _places(measures["rmse"].value / 10)
            start = ["", term, ""] if place else [name, term, f"{estimator.failed:,}"]
            shown = [show(measures[key], places) for key in ("bias", "rmse", "se")]
            rows.append([*start, *shown, show(measures["coverage"], 3)])
    return table(["Method", "Term", "Failed", "Bias", "RMSE", "SE", "Coverage"], rows, left=(0, 1))


def _test(test: Rejections, draws: int) -> str:
    rates = [
        f"{show(rate, 3)} by {key}" + (f" (in {rate.draws:,} draws)" if rate and rate.draws < draws else "")
        for key, rate in (("p_value", test.p_value), ("p_value_chi2", test.p_value_chi2))
    ]
    return f"{test.measures.capitalize()} of the test at {test.level:.0%}: {', '.join(rates)}."


def _reasons(heading: str, reasons: list[ReasonCount]) -> str:
    lines = [paragraph(f"{each.draws:,} like this: {each.reason}", "- ") for each in reasons]
    if rest := reasons[_MOST_REASONS:]:
        lines[_MOST_REASONS:] = [f"- {sum(each.draws for each in rest):,} others, which --json lists."]
    return "\n".join([heading, *lines])
