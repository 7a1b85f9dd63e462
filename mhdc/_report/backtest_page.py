"""The report of a backtest."""

from statistics import median

from mhdc._backtest.scores import error_of
from mhdc._backtest.site_estimates import SiteEstimate, site_estimates
from mhdc._backtest.summary import coverage_table, describe_error, describe_reveal, overall_rows
from mhdc._report.blocks import Block, Page, Section, Table, Verdict, bullets
from mhdc._report.charts import (
    HEADLINE,
    NAIVE_FIT,
    SINGLE,
    TRANSPORT,
    Chart,
    Figure,
    Mark,
    Row,
    Style,
)
from mhdc._report.methods import CITATION
from mhdc._report.settings import rerun, without_folders
from mhdc._report.wording import amount, show_p
from mhdc._result import backtest_document as stored
from mhdc._result.backtest_document import BacktestDocument, ScoredTurn, scored_turns
from mhdc._result.sentences import describe_excluded, describe_model
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.naive import NAIVE

_PLOTTED_ROWS = 1200
_UNNAMED = {stored.TRANSPORT: TRANSPORT, stored.REVEALED: Style("#cc79a7", "o")}
_ACCURACY = {
    "better": "Calibration beat the naive fit",
    "worse": "Calibration did worse than the naive fit",
    "no clear difference": "No clear difference from the naive fit",
    "undecided": "Too few turns to judge",
}


def backtest_page(document: BacktestDocument) -> Page:
    document = without_folders(document)
    study, verdict, targets = document.study, document.verdict, document.targets
    scored = scored_turns(targets)
    lead = (
        "Each site with the response took a turn as the target: its response was hidden, and it was fitted "
        f"from the other sources.{describe_reveal(document)} The estimates were then compared with the "
        "site's own fit "
        f"({describe_model(document)}; {study['variance']} variance). {len(scored)} of {len(targets)} turns "
        "were scored."
    )
    caution = verdict.accuracy != "better" or "too narrow" in verdict.intervals.values()
    failures = [f"{site}: {turn.failure}" for site, turn in targets.items() if site not in scored]
    problems = [
        bullets("", document.warnings),
        bullets("Turns that were not scored", failures),
        bullets("Sites left out", describe_excluded(document.excluded)),
    ]
    sections = [
        Section("answer", "The verdict", [lead, Verdict(_ACCURACY[verdict.accuracy], verdict.text, caution)]),
        Section("warnings", "Warnings", problems),
    ]
    if scored:
        sections += [
            Section("errors", "How close each method came", _errors(document, scored)),
            Section("coverage", "How often the intervals held", [_coverage(document)]),
            Section("turns", "Turn by turn", [_turns(scored)]),
            Section("sites", "Every site beside its own fit", [_sites(document)]),
        ]
    sections.append(Section("settings", "To run it again", [*rerun(document), CITATION]))
    return Page("Backtest", document.formula, sections)


def _errors(document: BacktestDocument, scored: dict[str, ScoredTurn]) -> list[Block]:
    errors, method = document.errors, document.verdict.method
    styles = {NAIVE.name: NAIVE_FIT} | ({method: HEADLINE} if method else {})
    styles |= {name: style for name, style in _UNNAMED.items() if name in errors}
    rows = []
    for site, turn in scored.items():
        found = {name: error for name in styles if (error := error_of(turn, name)) is not None}
        marks = [Mark(styles[name], [error]) for name, error in found.items()]
        value = " · ".join(f"{found[name]:.2f}" if name in found else "none" for name in styles)
        rows.append(Row(site, [Mark(SINGLE, [], (0.0, turn.own_fit.error)), *marks], value))
    caption = f"Smaller is better. The numbers are those of {', then '.join(styles)}."
    if not document.finite:
        caption += " The grey line is as long as the own fit's sampling error."
    chart = Chart("Distance from the own fit", rows, line=0.0)
    if document.verdict.recommended == stored.TRANSPORT and stored.TRANSPORT in errors:
        method = stored.TRANSPORT
    by_term = [
        [term, amount(score.error, score.error), amount(score.naive_error, score.error), str(score.turns)]
        for term, score in (errors[method].terms if method else {}).items()
    ]
    note = "Each method is compared with the naive fit on the turns that have both."
    if HDC.name in errors:
        note += f" For {HDC.name}, errors are root mean squares over the single sources."
    header = ["Method", "Error", "Naive error", "Ratio", "Turns closer"]
    return [
        Figure([chart], describe_error(document), caption, styles),
        Table("Over all turns", header, overall_rows(document), note=note),
        Table(
            "By term",
            ["Term", f"Error of {method}", "Naive error", "Turns"],
            by_term,
            note="Root mean squares, in each term's own unit. "
            + (
                "The overall error is that of the differences alone."
                if "treatment" in document.study
                else "Errors in correlated terms can cancel in the fitted values, so this view can differ "
                "from the overall one."
            ),
        ),
    ]


def _coverage(document: BacktestDocument) -> Table:
    note = (
        "An own fit is noisy, so even a sound interval holds it less than 95% of the time. The last column "
        "adds the own fit's half-width in quadrature, which is generous."
    )
    title = "95% intervals, one for each term of each turn"
    return Table(title, *coverage_table(document), [1], "" if document.finite else note)


def _sites(document: BacktestDocument) -> Figure:
    terms = site_estimates(document)
    room = max(_PLOTTED_ROWS // document.turns.scored, 1)
    charts = [_site_chart(term, found) for term, found in list(terms.items())[:room]]
    methods = dict.fromkeys(each.method for found in terms.values() for each in found)
    legend = {f"{name}, with its 95% interval": _UNNAMED.get(name, HEADLINE) for name in methods}
    legend |= {"Own fit": SINGLE, "Naive fit": NAIVE_FIT}
    caption = (
        "Sites are in the order of their own fits. A site is in bold where the interval missed its own fit. "
        "The numbers are the estimate, then the own fit; estimates.csv has them in full."
    )
    if len(terms) > room:
        caption += f" These are the first {room} of {len(terms)} terms."
    return Figure(charts, "Each term in its own unit", caption, legend)


def _site_chart(term: str, found: list[SiteEstimate]) -> Chart:
    se, rows = median(each.se for each in found), []
    for each in sorted(found, key=lambda each: -each.own_fit):
        marks = [] if each.naive is None else [Mark(NAIVE_FIT, [each.naive])]
        marks.append(Mark(_UNNAMED.get(each.method, HEADLINE), [each.estimate], (each.lower, each.upper)))
        marks.append(Mark(SINGLE, [each.own_fit]))
        own = f"own fit {amount(each.own_fit, se)}"
        rows.append(Row(each.site, marks, amount(each.estimate, se), own, strong=not each.held))
    return Chart(term, rows)


def _turns(scored: dict[str, ScoredTurn]) -> Table:
    rows = []
    for site, turn in scored.items():
        result = turn.result
        test = show_p(result.test.p_value) if result.test else "not tested"
        rows.append([site, result.headline, f"{turn.own_fit.rows:,}", test, str(len(result.warnings))])
    header = ["Target", "Headline", "Own rows", "Agreement, p", "Warnings"]
    return Table(
        "The turns", header, rows, [1], "result.json holds each turn's whole result, with its warnings."
    )
