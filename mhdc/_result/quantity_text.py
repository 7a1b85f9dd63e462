"""Rates, ratios and totals in columns and in words, for the summary and the report alike."""

from collections.abc import Sequence

from mhdc._result.document import FitDocument
from mhdc._result.quantities import TOTAL, Quantity
from mhdc._result.transport_text import Show
from mhdc_core.methods.transport import TRANSPORT


def shown_quantities(document: FitDocument, method: str) -> list[Quantity]:
    """Those that say more than the coefficients do."""
    return [
        each
        for each in (document.quantities or {}).get(method, [])
        if each.quantity == TOTAL or each.term not in document.rate_terms
    ]


def has_useful_quantities(document: FitDocument) -> bool:
    """The total of a measurement over unweighted rows is seldom wanted."""
    weighted = document.target_size not in (None, document.sites[document.target].rows)
    counted = weighted or bool(document.rate_terms)
    return any(counted or each.quantity != TOTAL for each in shown_quantities(document, document.headline))


def value_and_interval(each: Quantity, show: Show) -> tuple[str, str]:
    """Rounded by the lower half of the interval, which is the shorter for a ratio."""
    error = min(each.value - each.lower, each.upper - each.value) / 2 or (each.upper - each.lower) / 4

    def text(value: float) -> str:
        return f"{value:,.0f}" if error >= 10 and 1e3 <= value < 1e15 else show(value, 10 * error)

    return text(each.value), f"[{text(each.lower)}, {text(each.upper)}]"


def quantity_columns(
    document: FitDocument, method: str, with_transport: bool, show: Show
) -> dict[str, Sequence[str]]:
    """In the order of `coefficient_columns`. Empty if there is nothing to show."""
    listed = shown_quantities(document, method)
    if not listed:
        return {}
    methods = [method]
    if with_transport and method != TRANSPORT.name and shown_quantities(document, TRANSPORT.name):
        methods.insert(0 if document.transport_first else 1, TRANSPORT.name)
    columns: dict[str, Sequence[str]] = {
        "Term": [each.term for each in listed],
        "Quantity": [each.quantity for each in listed],
    }
    for name in methods:
        cells = [value_and_interval(each, show) for each in shown_quantities(document, name)]
        kind = "transport " if name == TRANSPORT.name else "sampling " if methods[1:] else ""
        columns[name if methods[1:] else "Estimate"] = [value for value, _ in cells]
        columns[f"95% {kind}interval"] = [interval for _, interval in cells]
    return columns


def describe_quantities(document: FitDocument) -> str:
    """The key to `quantity_columns`."""
    kinds = {each.quantity for each in shown_quantities(document, document.headline)}
    parts = []
    if any(kind.startswith("baseline") for kind in kinds):
        parts.append("The baseline is where every other term is zero.")
    if any(kind.endswith("ratio") for kind in kinds):
        parts.append("A ratio is for one unit more of its term, or for a level against the reference.")
        if any(":" in term for term in document.terms):
            parts.append("For an interaction it is a ratio of such ratios.")
    if TOTAL in kinds and (size := document.target_size):
        over = f"the {size:,.0f} rows that were used at the target"
        weighted = size != document.sites[document.target].rows
        if weighted:
            over = f"{size:,.10g}, the sum of the target's design weights, which is taken as known"
        parts.append(f"The total is the mean times {over}.")
        if not (document.finite or weighted):
            parts.append(
                'Its interval is for the expected total; population = "finite" gives that of these rows.'
            )
    return " ".join(parts)
