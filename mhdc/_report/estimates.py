"""The estimates: the headline's table, the forest plot, the test and the naive fit."""

from typing import Any

from mhdc._report.blocks import Block, Finding, Table
from mhdc._report.charts import (
    COMBINED,
    HEADLINE,
    NAIVE,
    SINGLE,
    TRANSPORT,
    Chart,
    Figure,
    Mark,
    Row,
    Style,
    signed,
)
from mhdc._report.wording import amount, chance, describe_method, interval, kind_of
from mhdc._result.sentences import describe_scale, describe_statistic, describe_test, rejected
from mhdc_core.stats.inference.estimates import TEST_LEVEL
from mhdc_core.wording import count

# Over all terms. It keeps the page small at any size of study.
_FOREST_ROWS = 2000
_DRIVERS = 8


def coefficients(document: dict[str, Any], method: str, with_transport: bool) -> Table:
    """The interval to report comes first."""
    estimate = document["estimates"].get(method) or document[method]
    transport, errors = document["transport"] if with_transport else None, estimate["se"]
    sampling = {
        "SE": [amount(se, se) for se in errors],
        f"95% {'sampling ' * bool(transport)}interval": _intervals(estimate, errors),
    }
    wide = {"95% transport interval": _intervals(transport, errors)} if transport else {}
    columns = {"Term": document["terms"], "Estimate": list(map(amount, estimate["coef"], errors))}
    columns |= wide | sampling if rejected(document) else sampling | wide
    if "truth" in document:
        columns["Truth"] = list(map(amount, document["truth"], errors))
    rows = list(zip(*columns.values(), strict=True))
    return Table(f"Estimates by {method}", list(columns), rows, note=describe_scale(document))


def _intervals(estimate: dict[str, Any], errors: list[float]) -> list[str]:
    return [interval(estimate, j, se) for j, se in enumerate(errors)]


def forest(document: dict[str, Any], terms: list[str]) -> Figure:
    estimates, headline = document["estimates"], document["estimates"][document["headline"]]
    singles = [name for name in estimates if kind_of(name) == "hdc" and name != document["headline"]]
    room = max(_FOREST_ROWS // len(terms), 5)
    charts = []
    for term in terms:
        j = document["terms"].index(term)
        by_distance = sorted(singles, key=lambda name: -abs(estimates[name]["coef"][j] - headline["coef"][j]))
        hidden, se = set(by_distance[room:]), headline["se"][j]
        rows = [
            Row(
                label,
                [Mark(style, [each["coef"][j]], (each["lower"][j], each["upper"][j]))],
                amount(each["coef"][j], se),
                interval(each, j, se),
                strong=style is HEADLINE,
            )
            for label, style, each in _lines(document, [name for name in singles if name not in hidden])
        ]
        truth = document["truth"][j] if "truth" in document else None
        charts.append(Chart(term, rows, (headline["lower"][j], headline["upper"][j]), truth))
    names = {
        SINGLE: "One source (hdc)",
        HEADLINE: "Headline",
        TRANSPORT: "Transport interval",
        COMBINED: "Other method",
        NAIVE: "Naive fit",
    }
    used = {style for _, style, _ in _lines(document, singles)}
    caption = "The shaded band is the headline's sampling interval."
    caption += " The dashed line is the truth." * ("truth" in document)
    if len(singles) > room:
        caption += f" Each plot has the {room} sources furthest from the headline; estimates.csv has all."
    legend = {name: style for style, name in names.items() if style in used}
    return Figure(charts, "Estimate and 95% interval", caption, legend)


def _lines(document: dict[str, Any], singles: list[str]) -> list[tuple[str, Style, dict[str, Any]]]:
    estimates, headline = document["estimates"], document["headline"]
    others = [name for name in estimates if name != headline and kind_of(name) != "hdc"]
    return [
        *((name.removeprefix("hdc:"), SINGLE, estimates[name]) for name in singles),
        (headline, HEADLINE, estimates[headline]),
        *([("transport", TRANSPORT, document["transport"])] if document["transport"] else []),
        *((name, COMBINED, estimates[name]) for name in others if name != "naive"),
        *((name, NAIVE, estimates[name]) for name in others if name == "naive"),
    ]


def glossary(document: dict[str, Any]) -> str:
    kinds = dict.fromkeys(map(kind_of, document["estimates"]))
    meanings = [f"{kind} is {describe_method(kind)}" for kind in kinds]
    if document["transport"]:
        meanings.append("the transport interval widens the headline's by the spread between the sources")
    return f"Here {'; '.join(meanings)}."


def agreement(document: dict[str, Any]) -> Finding:
    answer = "No" if rejected(document) else "No disagreement found" if document["test"] else "Not tested"
    wary = rejected(document) or not document["test"]
    return Finding("test", "Do the sources agree?", answer, describe_test(document), wary)


def agreement_evidence(document: dict[str, Any]) -> list[Block]:
    test = document["test"]
    if test is None:
        return []
    drivers = test["drivers"]
    sources = list(dict.fromkeys(driver["source"] for driver in drivers))
    rest = "the mean of the other sources'"
    if len(sources) == 2:
        drivers, rest = [d for d in drivers if d["source"] == sources[0]], f"that of {sources[1]}"
    how = (
        "There were too few independent units for one joint test, so the p-value is the least of those "
        f"below: {chance(test['p_value'])}."
    )
    if test["statistic"] is not None:
        how = f"It gives {describe_statistic(test)}, and the p-value is {chance(test['p_value'])}."
        if test["f_statistic"] is not None:
            how += (
                f" That has a small-sample correction. The paper's T is {test['statistic']:.1f}, and its χ² "
                f"reference, which rejects too often in small samples, gives {chance(test['p_value_chi2'])}."
            )
    clear = sum(driver["p_value"] < TEST_LEVEL for driver in drivers)
    rows = [
        [
            d["source"],
            d["term"],
            amount(d["difference"], d["se"]),
            amount(d["se"], d["se"]),
            chance(d["p_value"]),
        ]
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


def naive_finding(document: dict[str, Any]) -> Finding:
    question, estimates = "What would the naive fit have said?", document["estimates"]
    if document["headline"] == "naive":
        return Finding("forest", question, "It is the headline", "The table above is the naive fit.")
    if "naive" not in estimates:
        if "naive" in document["study"].get("methods", ()):
            return Finding("warnings", question, "It could not be fitted", "The warnings say why.", True)
        return Finding("methods", question, "Not run", "Add naive to the methods to see it.")
    headline, naive, terms = estimates[document["headline"]], estimates["naive"]["coef"], document["terms"]
    outside = _outside(headline, naive)
    gaps = _naive_gaps(document)
    j = max(range(len(terms)), key=lambda j: abs(gaps[j] or 0))
    se, gap = headline["se"][j], gaps[j]
    values = f"{amount(naive[j], se)} instead of {amount(headline['coef'][j], se)}"
    values += "" if gap is None else f", a gap of {abs(gap):.1f} standard errors"
    reason = f"It gives {values}, which is {'outside' if outside else 'inside'} the sampling interval."
    if len(terms) > 1:
        reason = (
            f"It lies {'outside' if outside else 'inside'} the sampling interval for {outside or 'each'} of "
            f"the {len(terms)} terms. It is furthest on {terms[j]}: {values}."
        )
    if (
        outside
        and rejected(document)
        and document["transport"]
        and not _outside(document["transport"], naive)
    ):
        reason += f" It is inside the transport interval{' for every term' * (len(terms) > 1)}."
    return Finding("naive", question, "Something else" if outside else "Nothing clearly different", reason)


def _outside(estimate: dict[str, Any], values: list[float]) -> int:
    return sum(not a <= x <= b for a, x, b in zip(estimate["lower"], values, estimate["upper"], strict=True))


def naive_evidence(document: dict[str, Any]) -> list[Block]:
    name, naive = document["headline"], document["estimates"].get("naive")
    if naive is None or name == "naive":
        return []
    headline = document["estimates"][name]
    rows = [
        [
            term,
            amount(headline["coef"][j], se),
            amount(naive["coef"][j], se),
            interval(naive, j, se),
            "" if gap is None else signed(f"{gap:+.1f}"),
        ]
        for j, (term, se, gap) in enumerate(
            zip(document["terms"], headline["se"], _naive_gaps(document), strict=True)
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


def _naive_gaps(document: dict[str, Any]) -> list[float | None]:
    """None for a term that was fitted without error."""
    headline, naive = (document["estimates"][name] for name in (document["headline"], "naive"))
    return [
        (other - coef) / se if se > 1e-9 * abs(coef) else None
        for other, coef, se in zip(naive["coef"], headline["coef"], headline["se"], strict=True)
    ]
