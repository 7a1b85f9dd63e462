"""The report of a backtest."""

from mhdc._backtest.scores import error_of
from mhdc._backtest.summary import COVERAGE_HEADER, coverage_rows, describe_error, overall_rows
from mhdc._report.blocks import Block, Page, Section, Table, Verdict, bullets
from mhdc._report.charts import HEADLINE, NAIVE_FIT, SINGLE, TRANSPORT, Chart, Figure, Mark, Row
from mhdc._report.methods import CITATION
from mhdc._report.settings import rerun, without_folders
from mhdc._report.wording import amount, show_p
from mhdc._result.backtest_document import BacktestDocument, ScoredTurn, scored_turns
from mhdc._result.sentences import describe_excluded, describe_model
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.naive import NAIVE

_PLOTTED_ROWS = 1200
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
        "from the other sources. The estimates were then compared with the site's own fit "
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
            Section("turns", "Turn by turn", [_misses(scored), _turns(scored)]),
        ]
    sections.append(Section("settings", "To run it again", [*rerun(document), CITATION]))
    return Page("Backtest", document.formula, sections)


def _errors(document: BacktestDocument, scored: dict[str, ScoredTurn]) -> list[Block]:
    errors, method = document.errors, document.verdict.method
    styles = {NAIVE.name: NAIVE_FIT} | ({method: HEADLINE} if method else {})
    rows = []
    for site, turn in scored.items():
        found = {name: error for name in styles if (error := error_of(turn, name)) is not None}
        marks = [Mark(styles[name], [error]) for name, error in found.items()]
        value = " → ".join(f"{found[name]:.2f}" if name in found else "none" for name in styles)
        rows.append(Row(site, [Mark(SINGLE, [], (0.0, turn.own_fit.error)), *marks], value))
    caption = (
        f"Smaller is better. The numbers are those of {', then '.join(styles)}. The grey line is as long as "
        "the own fit's sampling error."
    )
    chart = Chart("Distance from the own fit", rows, line=0.0)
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
            note="Root mean squares, in each term's own unit. Errors in correlated terms can cancel in the "
            "fitted values, so this view can differ from the overall one.",
        ),
    ]


def _coverage(document: BacktestDocument) -> Table:
    note = (
        "An own fit is noisy, so even a sound interval holds it less than 95% of the time. The last column "
        "adds the own fit's half-width in quadrature, which is generous."
    )
    return Table(
        "95% intervals, one for each term of each turn", COVERAGE_HEADER, coverage_rows(document), [1], note
    )


def _misses(scored: dict[str, ScoredTurn]) -> Figure:
    panels: dict[str, list[Row]] = {}
    for site, turn in scored.items():
        result = turn.result
        headline = result.main
        for j, (term, truth) in enumerate(zip(result.terms, turn.own_fit.coef, strict=True)):
            miss, marks = headline.coef[j] - truth, []
            if wide := result.transport:
                marks.append(Mark(TRANSPORT, [], (wide.lower[j] - truth, wide.upper[j] - truth), 0.8))
            if naive := result.estimates.get(NAIVE.name):
                marks.append(Mark(NAIVE_FIT, [naive.coef[j] - truth]))
            marks.append(Mark(HEADLINE, [miss], (headline.lower[j] - truth, headline.upper[j] - truth)))
            se = headline.se[j]
            panels.setdefault(term, []).append(
                Row(site, marks, amount(miss, se), f"own fit {amount(truth, se)}")
            )
    room = max(_PLOTTED_ROWS // len(scored), 1)
    charts = [Chart(term, rows, line=0.0) for term, rows in panels.items()][:room]
    used = {mark.style for chart in charts for row in chart.rows for mark in row.marks}
    names = {
        "Headline, with sampling interval": HEADLINE,
        "Transport interval": TRANSPORT,
        "Naive fit": NAIVE_FIT,
    }
    caption = "An interval that crosses the dashed line held the own fit. Numbers are the headline's miss."
    if len(panels) > room:
        caption += f" These are the first {room} of {len(panels)} terms."
    legend = {name: style for name, style in names.items() if style in used}
    return Figure(charts, "Estimate less the own fit", caption, legend)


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
