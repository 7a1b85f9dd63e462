"""The site-level model in words and in columns, for the summary and the report alike."""

from collections.abc import Callable, Sequence

from mhdc._result.document import FitDocument
from mhdc._text import p_value
from mhdc_core.stats.inference.estimates import TEST_LEVEL
from mhdc_core.wording import count, listed

Show = Callable[[float, float], str]


def spread_columns(document: FitDocument, show: Show) -> dict[str, Sequence[str]]:
    """For each term: τ, whether the sources disagree, and the interval's half-width with labelled rows."""
    model, estimate = document.transport_model, document.transport
    columns: dict[str, Sequence[str]] = {}

    def half_widths(values: Sequence[float]) -> list[str]:
        return [f"±{show(value, se)}" for value, se in zip(values, scales, strict=True)]

    scales = (estimate or document.main).se
    if model:
        columns["τ"] = list(map(show, model.tau, scales))
    if document.disagreement:
        columns["Sources disagree"] = [
            f"{'yes' if p < TEST_LEVEL else 'not found'} (p {p_value(p)})" for p in document.disagreement
        ]
    if estimate and document.with_labels:
        columns["Now"] = half_widths(
            [(b - a) / 2 for a, b in zip(estimate.lower, estimate.upper, strict=True)]
        )
    for rows, values in (document.with_labels or {}).items():
        columns[f"{rows} {'more' if document.labelled else 'labelled'}"] = half_widths(values)
    return {"Term": document.terms, **columns} if columns else {}


def describe_spread(document: FitDocument) -> str:
    """The key to `spread_columns`."""
    parts = []
    if document.transport_model:
        parts.append("τ is the SD of a site's departure from what the other sites predict for it.")
    if document.disagreement and len(document.terms) > 1:
        parts.append("The p-values have Holm's correction.")
    if document.with_labels:
        rows = "further labelled rows" if document.labelled else "random target rows labelled with a response"
        now = "now, and as expected" if document.transport else "to be expected"
        parts.append(f"± is half the 95% transport interval {now} with so many {rows}.")
    return " ".join(parts)


def describe_labelled(document: FitDocument) -> str:
    own = document.labelled
    if own is None:
        return ""
    unit = "time block" if document.variance == "block" else "cluster"
    units = f", in {count(own.units, unit)}," if own.units != own.rows else ""
    weights = " to ".join(dict.fromkeys(f"{weight:.0%}" for weight in (min(own.weight), max(own.weight))))
    rows = count(own.rows, "labelled row")
    return f"The target's {rows}{units} have {weights} of the weight in the transport estimate."


def describe_disagreement(document: FitDocument) -> str:
    """Empty if the sources were not compared term by term."""
    if not document.disagreement or document.transport_model is None:
        return ""
    sources, terms = count(len(document.transport_model.sources), "source"), document.terms_in_disagreement
    if not terms:
        return f"The site-level model finds that its {sources} disagree on no single term."
    where = f" on {listed(terms, 6)}" if len(document.terms) > 1 else ""
    return f"The site-level model finds that its {sources} disagree{where}."


def describe_absence(document: FitDocument) -> str:
    """Why there is no transport estimate. Empty if there is one, or if an older result does not say."""
    failure = document.transport_failure
    return f"There is no transport estimate: {failure.text.rstrip('.')}." if failure else ""


def describe_population(document: FitDocument) -> str:
    if not document.finite:
        return ""
    return (
        "Intervals are for a finite population: the target's rows as they are, and not the process that "
        "made them."
    )
