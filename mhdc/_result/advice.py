"""Which interval of a fit to report, and what to do next."""

from statistics import median

from mhdc._result import sentences
from mhdc._result.document import FitDocument
from mhdc._result.transport_text import describe_absence, describe_labelled
from mhdc._text import p_value
from mhdc_core.wording import listed

_WORTH_LABELLING = 0.1
_FEWEST_TO_BACKTEST = 3


def describe_choice(document: FitDocument) -> str:
    """Whether the sources agree, and so which interval to report."""
    if document.sites_differ:
        parts = [_disagreement(document), sentences.describe_trust(document)]
    elif document.transport_first:
        choice = "Report the transport estimate and its interval, which allows for differences between sites."
        parts = [choice, sentences.describe_test(document)]
    elif document.transport:
        choice = (
            f"Report {document.headline} with its sampling interval, which allows for chance alone, or the "
            "transport interval if the target may differ in ways that the covariates miss."
        )
        parts = [choice, sentences.describe_test(document)]
    else:
        choice = "Report this interval as allowing for chance alone, and not for differences between sites."
        parts = [choice, sentences.describe_test(document), describe_absence(document)]
    if not document.calibrates:
        parts.append(f"The {document.headline} fit ignores how the sites' covariates differ.")
    return " ".join(filter(None, [*parts, describe_labelled(document)]))


def describe_next(document: FitDocument) -> str:
    """Empty if there is nothing to suggest."""
    steps = [_labelling(document)]
    if len(document.sites) > _FEWEST_TO_BACKTEST and document.federation is None:
        steps.append("`mhdc backtest` tries the study on each source in turn, where the answer is known.")
    return " ".join(filter(None, steps))


def _disagreement(document: FitDocument) -> str:
    terms, test = document.terms_in_disagreement, document.test
    figure = f" (p {p_value(test.p_value)})" if test and test.rejects else ""
    where = f", on {listed(terms, 3)}" if terms and len(document.terms) > 1 else ""
    driver = f" {sentences.describe_drivers(test, 1)}" if test and test.rejects else ""
    return f"The sources disagree by more than chance explains{figure}{where}.{driver}"


def _labelling(document: FitDocument) -> str:
    widths, estimate, target = document.with_labels, document.transport, document.target
    how = "" if document.labelled else " (labelled = true)"
    if not widths:
        return ""
    if estimate is None:
        return f"The response at some random rows of {target}{how} would give a transport interval."
    now = [(upper - lower) / 2 for lower, upper in zip(estimate.lower, estimate.upper, strict=True)]
    if not document.transport_first or not all(now):
        return ""
    unlabelled = document.sites[target].rows - (document.labelled.rows if document.labelled else 0)
    for rows, then in sorted(widths.items()):
        gain = 1 - median(a / b for a, b in zip(then, now, strict=True))
        if gain >= _WORTH_LABELLING and rows <= unlabelled:
            return (
                f"The response at {rows}{' more' if document.labelled else ''} random rows of {target}{how} "
                f"would narrow the transport interval by about {gain:.0%}."
            )
    return ""
