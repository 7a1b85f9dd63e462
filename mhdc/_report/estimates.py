"""The estimates: the headline's table, the forest plot, the test and the naive fit."""

from collections.abc import Sequence

from mhdc._report import charts
from mhdc._report.blocks import Block, Finding, Table
from mhdc._report.charts import (
    COMBINED,
    HEADLINE,
    NAIVE_FIT,
    SINGLE,
    Chart,
    Figure,
    Mark,
    Row,
    Style,
    signed,
)
from mhdc._report.wording import amount, describe_method, interval, show_p
from mhdc._result import sentences
from mhdc._result.document import FitDocument, Interval, method_of
from mhdc._result.quantity_text import describe_quantities, quantity_columns
from mhdc._result.transport_text import describe_population
from mhdc_core.methods.method import Label
from mhdc_core.methods.naive import NAIVE
from mhdc_core.methods.transport import TRANSPORT
from mhdc_core.stats.inference.estimates import TEST_LEVEL
from mhdc_core.wording import count, listed

# Over all terms. It keeps the page small at any size of study.
_FOREST_ROWS = 2000
_DRIVERS = 8


def coefficients(document: FitDocument, method: str, with_transport: bool) -> Table:
    columns = sentences.coefficient_columns(document, method, with_transport, amount)
    caption = f"Estimates by {listed([each for each in columns if each in document.intervals]) or method}"
    if document.truth:
        columns["Truth"] = list(map(amount, document.truth, document.intervals[method].se))
    note = f"{sentences.describe_scale(document)} {describe_population(document)}".strip()
    return Table(caption, list(columns), list(zip(*columns.values(), strict=True)), note=note)


def quantities(document: FitDocument, method: str, with_transport: bool) -> Table | None:
    columns = quantity_columns(document, method, with_transport, amount)
    if not columns:
        return None
    rows = list(zip(*columns.values(), strict=True))
    return Table("As rates, ratios or totals", list(columns), rows, note=describe_quantities(document))


def forest(document: FitDocument, terms: Sequence[str]) -> Figure:
    estimates, headline = document.estimates, document.as_shown(document.main)
    singles = [name for name in estimates if Label.parse(name).source and name != document.headline]
    room = max(_FOREST_ROWS // len(terms), 5)
    panels = []
    for term in terms:
        j = document.terms.index(term)
        by_distance = sorted(singles, key=lambda name: -abs(estimates[name].coef[j] - headline.coef[j]))
        hidden, se = set(by_distance[room:]), headline.se[j]
        rows = [
            Row(
                label,
                [Mark(style, [each.coef[j]], (each.lower[j], each.upper[j]))],
                amount(each.coef[j], se),
                interval(each, j, se),
                strong=style is HEADLINE,
            )
            for label, style, each in _lines(document, [name for name in singles if name not in hidden])
        ]
        line = document.truth[j] if document.truth else document.no_effect_of(term)
        panels.append(Chart(term, rows, (headline.lower[j], headline.upper[j]), line))
    names = {
        SINGLE: "One source (hdc)",
        HEADLINE: "Headline",
        charts.TRANSPORT: "Transport estimate" if document.transport_model else "Transport interval",
        COMBINED: "Other method",
        NAIVE_FIT: "Naive fit",
    }
    used = {style for _, style, _ in _lines(document, singles)}
    caption = f"The shaded band is the headline's {_interval_kind(document)} interval."
    if document.truth:
        caption += " The dashed line is the truth."
    elif any(panel.line is not None for panel in panels):
        caption += " The dashed line is no effect."
    if len(singles) > room:
        caption += f" Each plot has the {room} sources furthest from the headline; estimates.csv has all."
    legend = {name: style for style, name in names.items() if style in used}
    return Figure(panels, "Estimate and 95% interval", caption, legend)


def _lines(document: FitDocument, singles: list[str]) -> list[tuple[str, Style, Interval]]:
    estimates, headline = document.estimates, document.headline
    transport = None if headline == TRANSPORT.name else document.transport
    others = [
        name for name in estimates if name not in (headline, TRANSPORT.name) and not Label.parse(name).source
    ]
    lines: list[tuple[str, Style, Interval]] = [
        *((Label.parse(name).source, SINGLE, estimates[name]) for name in singles),
        (headline, HEADLINE, estimates[headline]),
        *([(TRANSPORT.name, charts.TRANSPORT, transport)] if transport else []),
        *((name, COMBINED, estimates[name]) for name in others if name != NAIVE.name),
        *((name, NAIVE_FIT, estimates[name]) for name in others if name == NAIVE.name),
    ]
    return [(label, style, document.as_shown(each)) for label, style, each in lines]


def _interval_kind(document: FitDocument) -> str:
    return "transport" if document.headline == TRANSPORT.name else "sampling"


def glossary(document: FitDocument) -> str:
    kinds = dict.fromkeys(
        map(method_of, document.intervals if document.transport_model else document.estimates)
    )
    meanings = [f"{kind} is {describe_method(kind)}" for kind in kinds]
    if document.transport and not document.transport_model:
        meanings.append("the transport interval widens the headline's by the spread between the sources")
    return f"Here {'; '.join(meanings)}."


def agreement(document: FitDocument) -> Finding:
    answer = "No" if document.sites_differ else "No disagreement found" if document.compared else "Not tested"
    caution = document.sites_differ or not document.compared
    return Finding(
        "test" if document.test else "transport",
        "Do the sources agree?",
        answer,
        sentences.describe_test(document),
        caution,
    )


def agreement_evidence(document: FitDocument) -> list[Block]:
    test = document.test
    if test is None:
        return []
    drivers, sources = sentences.distinct_drivers(test), sentences.tested_sources(test)
    rest = f"that of {sources[1]}" if len(sources) == 2 else "the mean of the other sources'"
    how = (
        "There were too few independent units for one joint test, so the p-value is the least of those "
        f"below: {show_p(test.p_value)}."
    )
    if test.statistic is not None:
        how = f"It gives {sentences.describe_statistic(test)}, and the p-value is {show_p(test.p_value)}."
        if test.f_statistic is not None and test.p_value_chi2 is not None:
            how += (
                f" That is scaled for small samples. The paper's own F is {test.statistic:.1f}, and its χ² "
                f"reference, which rejects too often in small samples, gives {show_p(test.p_value_chi2)}."
            )
    clear = sum(driver.p_value < TEST_LEVEL for driver in drivers)
    rows = [
        [d.source, d.term, amount(d.difference, d.se), amount(d.se, d.se), show_p(d.p_value)]
        for d in drivers[:_DRIVERS]
    ]
    return [
        f"If the response depends on the covariates in the same way at every site, sources that are "
        "calibrated to one target all estimate the same thing. The test compares the estimates of "
        f"{count(len(sources), 'source')}. {how}",
        Table(
            "The clearest differences" if len(drivers) > _DRIVERS else "The differences, clearest first",
            ["Source", "Term", "Difference", "SE", "p (Holm)"],
            rows,
            words=[1],
            note=f"Each is a source's estimate less {rest}. Significant at {TEST_LEVEL:.0%} with Holm's "
            f"correction: {clear:,} of {len(drivers):,}.",
        ),
    ]


def naive_finding(document: FitDocument) -> Finding:
    question, estimates = "What would the naive fit have said?", document.estimates
    if document.headline == NAIVE.name:
        return Finding("forest", question, "It is the headline", "The table above is the naive fit.")
    if NAIVE.name not in estimates:
        if NAIVE.name in document.study.get("methods", ()):
            return Finding("warnings", question, "It could not be fitted", "The warnings say why.", True)
        return Finding("methods", question, "Not run", "Add naive to the methods to see it.")
    headline, naive, terms = estimates[document.headline], estimates[NAIVE.name].coef, document.terms
    outside = _outside(headline, naive)
    gaps = _naive_gaps(document)
    j = max(range(len(terms)), key=lambda j: abs(gaps[j] or 0))
    se, gap, kind = headline.se[j], gaps[j], _interval_kind(document)
    values = f"{amount(naive[j], se)} instead of {amount(headline.coef[j], se)}"
    values += "" if gap is None else f", a gap of {abs(gap):.1f} standard errors"
    reason = f"It gives {values}, which is {'outside' if outside else 'inside'} the {kind} interval."
    if len(terms) > 1:
        reason = (
            f"It lies {'outside' if outside else 'inside'} the {kind} interval for {outside or 'each'} of "
            f"the {len(terms)} terms. It is furthest on {terms[j]}: {values}."
        )
    if (
        outside
        and document.transport_first
        and document.transport
        and not _outside(document.transport, naive)
    ):
        reason += f" It is inside the transport interval{' for every term' if terms[1:] else ''}."
    return Finding("naive", question, "Something else" if outside else "Nothing clearly different", reason)


def _outside(estimate: Interval, values: list[float]) -> int:
    return sum(not a <= x <= b for a, x, b in zip(estimate.lower, values, estimate.upper, strict=True))


def naive_evidence(document: FitDocument) -> list[Block]:
    name, naive = document.headline, document.estimates.get(NAIVE.name)
    if naive is None or name == NAIVE.name:
        return []
    headline = document.estimates[name]
    rows = [
        [
            term,
            amount(headline.coef[j], se),
            amount(naive.coef[j], se),
            interval(document.as_shown(naive), j, se),
            "" if gap is None else signed(f"{gap:+.1f}"),
        ]
        for j, (term, se, gap) in enumerate(
            zip(document.terms, headline.se, _naive_gaps(document), strict=True)
        )
    ]
    return [
        "The naive fit takes the sources' rows as they are, so it describes the sources and not the target.",
        Table(
            "The naive fit beside the headline",
            ["Term", name, "Naive", "Its 95% interval", "Gap in SEs"],
            rows,
            note="The gap is the naive fit less the headline, in the headline's standard errors. It is no "
            "test, since the two share their data.",
        ),
    ]


def _naive_gaps(document: FitDocument) -> list[float | None]:
    """None for a term that was fitted without error."""
    headline, naive = (document.estimates[name] for name in (document.headline, NAIVE.name))
    return [
        (other - coef) / se if se > 1e-9 * abs(coef) else None
        for other, coef, se in zip(naive.coef, headline.coef, headline.se, strict=True)
    ]
