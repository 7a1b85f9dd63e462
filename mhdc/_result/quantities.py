"""Coefficients as the numbers that people quote: rates, ratios and totals."""

import math
import re
from collections.abc import Callable

from msgspec import Struct

from mhdc_core.data.formula.nodes import curve_width
from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.run.findings import Findings
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.study.equation import is_family

TOTAL = "total"
# JSON has no infinity.
_LARGEST = 1e300
_LEVEL = re.compile(r"\[.*?\](?=:|$)")


class Quantity(Struct):
    """`quantity` says what the `term`'s coefficient has been turned into. The limits are at 95%."""

    term: str
    quantity: str
    value: float
    lower: float
    upper: float


def within_0_and_1(value: float) -> float:
    return min(max(value, 0.0), 1.0)


def _exp(value: float) -> float:
    return math.exp(min(value, math.log(_LARGEST)))


def _expit(value: float) -> float:
    return 1 / (1 + _exp(-value))


def _are_means(found: Findings) -> bool:
    """Whether each coefficient stands for the mean of all rows, or of one cell, as in y ~ 0 + sex."""
    terms = found.terms
    if any(map(curve_width, parse_plan(found.plan).formula.factors)):
        return False
    if terms == ("Intercept",):
        return True
    cells = all(len(_LEVEL.findall(term)) == _LEVEL.sub("", term).count(":") + 1 for term in terms)
    return cells and len({_LEVEL.sub("", term) for term in terms}) == 1


def _has_offset(found: Findings) -> bool:
    return bool(parse_plan(found.plan).formula.offsets)


def rate_terms(found: Findings) -> tuple[str, ...]:
    """The terms whose coefficients are themselves rates, and so lie between 0 and 1."""
    plan = found.plan
    if plan.arms:
        return found.terms[: len(plan.arms)] if found.binary_response or plan.family == "logistic" else ()
    return found.terms if found.binary_response and _are_means(found) and not _has_offset(found) else ()


def _transform(found: Findings, term: str) -> tuple[str, Callable[[float], float]] | None:
    family, terms = found.plan.family, found.terms
    if family == "linear":
        return ("rate", within_0_and_1) if term in rate_terms(found) else None
    # Beside an offset, a Poisson coefficient is still a rate: that for one unit of exposure.
    if _are_means(found) and not (family == "logistic" and _has_offset(found)):
        return "rate", _expit if family == "logistic" else _exp
    base = "odds" if family == "logistic" else "rate"
    if term == "Intercept":
        return f"baseline {base}", _exp
    # Without an intercept, the levels of one category take its place.
    return f"{base} ratio" if "Intercept" in terms or "[" not in term else f"{base} or {base} ratio", _exp


def quantities(found: Findings, estimate: Estimate, size: float | None) -> list[Quantity]:
    """`size` is what a mean is multiplied by to give its total."""
    if found.plan.arms or not is_family(found.plan) or found.plan.family == "quantile":
        return []
    listed = []
    for term, *figures in zip(found.terms, estimate.coef, *estimate.interval(), strict=True):
        values = list(map(float, figures))
        if transform := _transform(found, term):
            values = list(map(transform[1], values))
            listed.append(Quantity(term, transform[0], *values))
        if size and found.terms == ("Intercept",) and not _has_offset(found):
            listed.append(Quantity(term, TOTAL, *(max(min(size * v, _LARGEST), -_LARGEST) for v in values)))
    return listed
