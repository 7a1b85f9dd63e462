"""A simulation's document as text."""

import math
from typing import Any

from mhdc._simulate.document import Figure
from mhdc._text import paragraph, printable, table
from mhdc_core.wording import count

_MOST_REASONS = 5
_KEY = (
    "Figures are value ± Monte Carlo error, over the draws in which the method gave an estimate. SE is the "
    "root mean square of the standard errors, and coverage is of 95% intervals. Over all terms, bias is the "
    "mean of their absolute biases. The oracle is the target's own fit on its hidden responses."
)


def summarise(document: dict[str, Any]) -> str:
    parts = [part for design in document["designs"] for part in _describe(design)]
    return printable("\n\n".join([*parts, paragraph(_KEY)]))


def show(figure: Figure | None, places: int | None = None) -> str:
    """By default to the second significant digit of the error."""
    if figure is None:
        return "none"
    value, error = figure["value"], figure["error"]
    places = _places(error or 0) if places is None else places
    if places is None:
        return f"{value:.4g}" + ("" if error is None else f" ± {error:.2g}")
    return f"{value:.{places}f}" + ("" if error is None else f" ± {error:.{places}f}")


def _places(size: float) -> int | None:
    """The decimal places that show two digits of `size`, unless it needs an exponent."""
    return max(0, 1 - math.floor(math.log10(size))) if 1e-7 < size < 1e7 else None


def _describe(design: dict[str, Any]) -> list[str]:
    title = f"{design['name']}: {count(design['draws'], 'draw')}, seed {design['seed']}"
    heading = [f"{title}, {design['variance']} variance", paragraph(design["description"])]
    parts = ["\n".join(filter(None, [*heading, paragraph(_truth(design))])), _figures(design)]
    if design["test"]:
        parts.append(paragraph(_test(design["test"], design["draws"])))
    failing = {**design["estimates"], **({"The test": design["test"]} if design["test"] else {})}
    parts += [
        _reasons(
            f"{name} failed in {each['failed']:,} of {count(design['draws'], 'draw')}:", each["failures"]
        )
        for name, each in failing.items()
        if each["failed"]
    ]
    if design["excluded"]:
        parts.append(_reasons("Sources were left out:", design["excluded"]))
    return parts


def _truth(design: dict[str, Any]) -> str:
    truth = design["truth"]
    values = [
        f"{term} = {show({'value': coef, 'error': error}) if error else f'{round(coef, 12) + 0:.6g}'}"
        for term, coef, error in zip(design["terms"], truth["coef"], truth["error"], strict=True)
    ]
    rows = f" of {truth['rows']:,} rows" if truth["rows"] else ""
    return f"Truth, {truth['how']}{rows}: {', '.join(values)}."


def _figures(design: dict[str, Any]) -> str:
    rows = []
    for name, estimator in design["estimates"].items():
        if estimator["overall"] is None:
            rows.append([name, "", f"{estimator['failed']:,}", *["none"] * 4])
            continue
        lines = list(zip(design["terms"], estimator["terms"], strict=True))
        lines = [("all terms", estimator["overall"])] * (len(lines) > 1) + lines
        for place, (term, figures) in enumerate(lines):
            places = _places(figures["rmse"]["value"] / 10)
            start = ["", term, ""] if place else [name, term, f"{estimator['failed']:,}"]
            shown = [show(figures[key], places) for key in ("bias", "rmse", "se")]
            rows.append([*start, *shown, show(figures["coverage"], 3)])
    return table(["Method", "Term", "Failed", "Bias", "RMSE", "SE", "Coverage"], rows, left=(0, 1))


def _test(test: dict[str, Any], draws: int) -> str:
    rates = [
        f"{show(rate, 3)} by {key}"
        + (f" (in {rate['draws']:,} draws)" if rate and rate["draws"] < draws else "")
        for key, rate in ((key, test[key]) for key in ("p_value", "p_value_chi2"))
    ]
    return f"{test['measures'].capitalize()} of the test at {test['level']:.0%}: {', '.join(rates)}."


def _reasons(heading: str, reasons: list[dict[str, Any]]) -> str:
    lines = [paragraph(f"{each['draws']:,} like this: {each['reason']}", "- ") for each in reasons]
    if rest := reasons[_MOST_REASONS:]:
        lines[_MOST_REASONS:] = [f"- {sum(each['draws'] for each in rest):,} others, which --json lists."]
    return "\n".join([heading, *lines])
