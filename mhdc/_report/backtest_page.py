"""The report of a backtest."""

from typing import Any

from mhdc._backtest.scores import error_of
from mhdc._backtest.verdict import share
from mhdc._report.blocks import Block, Page, Section, Table, Verdict, bullets
from mhdc._report.charts import HEADLINE, NAIVE, SINGLE, TRANSPORT, Chart, Figure, Mark, Row
from mhdc._report.methods import CITATION
from mhdc._report.settings import rerun, without_folders
from mhdc._report.wording import amount, chance
from mhdc._result.sentences import describe_excluded, describe_model

_PLOTTED_ROWS = 1200
_ACCURACY = {
    "better": "Calibration beat the naive fit",
    "worse": "Calibration did worse than the naive fit",
    "no clear difference": "No clear difference from the naive fit",
    "undecided": "Too few turns to judge",
}
_INTERVALS = {"sampling": "Sampling", "independent_rows": "Rows as independent", "transport": "Transport"}

Turns = dict[str, dict[str, Any]]


def backtest_page(document: dict[str, Any]) -> Page:
    document = without_folders(document)
    study, verdict, targets = document["study"], document["verdict"], document["targets"]
    scored = {site: turn for site, turn in targets.items() if turn["failure"] is None}
    lead = (
        "Each site with the response took a turn as the target: its response was hidden, and it was fitted "
        "from the other sources. The estimates were then compared with the site's own fit "
        f"({describe_model(document)}; {study['variance']} variance). {len(scored)} of {len(targets)} turns "
        "were scored."
    )
    wary = verdict["accuracy"] != "better" or "too narrow" in verdict["intervals"].values()
    failures = [f"{site}: {turn['failure']}" for site, turn in targets.items() if site not in scored]
    problems = [
        bullets("", document["warnings"]),
        bullets("Turns that were not scored", failures),
        bullets("Sites left out", describe_excluded(document["excluded"])),
    ]
    sections = [
        Section(
            "answer", "The verdict", [lead, Verdict(_ACCURACY[verdict["accuracy"]], verdict["text"], wary)]
        ),
        Section("warnings", "Warnings", problems),
    ]
    if scored:
        sections += [
            Section("errors", "How close each method came", _errors(document, scored)),
            Section("coverage", "How often the intervals held", [_coverage(document)]),
            Section("turns", "Turn by turn", [_misses(scored), _turns(scored)]),
        ]
    sections.append(Section("settings", "To run it again", [*rerun(document, "backtest"), CITATION]))
    return Page("Backtest", study["formula"], sections)


def _errors(document: dict[str, Any], scored: Turns) -> list[Block]:
    study, errors, method = document["study"], document["errors"], document["verdict"]["method"]
    scales = {"logistic": "in log odds", "poisson": "in the log of the mean"}
    scale = scales.get(study.get("family"), "in SDs of the site's response")
    scale = "in one row's standard errors" if "equation" in study else scale
    styles = {"naive": NAIVE} | ({method: HEADLINE} if method else {})
    rows = []
    for site, turn in scored.items():
        found = {name: error for name in styles if (error := error_of(turn, name)) is not None}
        marks = [Mark(styles[name], [error]) for name, error in found.items()]
        value = " → ".join(f"{found[name]:.2f}" if name in found else "none" for name in styles)
        rows.append(Row(site, [Mark(SINGLE, [], (0.0, turn["own_fit"]["error"])), *marks], value))
    caption = (
        f"Smaller is better. The numbers are those of {', then '.join(styles)}. The grey line is as long as "
        "the own fit's sampling error."
    )
    chart = Chart("Distance from the own fit", rows, line=0.0)
    compared = {name: score for name, score in errors.items() if name != "naive"}
    overall = [
        [
            name,
            *(f"{score[key]:.3f}" for key in ("error", "naive_error")),
            f"{score['ratio']:.2f}",
            f"{score['closer']} of {len(score['turns'])}",
        ]
        for name, score in compared.items()
    ]
    by_term = [
        [term, *(amount(score[key], score["error"]) for key in ("error", "naive_error")), str(score["turns"])]
        for term, score in (errors[method]["terms"] if method else {}).items()
    ]
    note = "Each method is compared with the naive fit on the turns that have both."
    note += " For hdc, errors are root mean squares over the single sources." * ("hdc" in compared)
    return [
        Figure([chart], f"Root mean square error, {scale}", caption, styles),
        Table(
            "Over all turns", ["Method", "Error", "Naive error", "Ratio", "Turns closer"], overall, note=note
        ),
        Table(
            "By term",
            ["Term", f"Error of {method}", "Naive error", "Turns"],
            by_term,
            note="Root mean squares, in each term's own unit. Errors in correlated terms can cancel in the "
            "fitted values, so this view can differ from the overall one.",
        ),
    ]


def _coverage(document: dict[str, Any]) -> Table:
    rows = [
        [
            method,
            _INTERVALS[kind],
            *(share(tally[key], tally["intervals"]) for key in ("covered", "covered_widened")),
        ]
        for method, tallies in document["coverage"].items()
        for kind, tally in tallies.items()
    ]
    note = (
        "An own fit is noisy, so even a sound interval holds it less than 95% of the time. The last column "
        "adds the own fit's half-width in quadrature, which is generous."
    )
    header = ["Method", "Interval", "Held the own fit", "Allowing for its noise"]
    return Table("95% intervals, one for each term of each turn", header, rows, [1], note)


def _misses(scored: Turns) -> Figure:
    panels: dict[str, list[Row]] = {}
    for site, turn in scored.items():
        result = turn["result"]
        headline = result["estimates"][result["headline"]]
        for j, (term, truth) in enumerate(zip(result["terms"], turn["truth"], strict=True)):
            miss, marks = headline["coef"][j] - truth, []
            if wide := result["transport"]:
                marks.append(Mark(TRANSPORT, [], (wide["lower"][j] - truth, wide["upper"][j] - truth), 0.8))
            if naive := result["estimates"].get("naive"):
                marks.append(Mark(NAIVE, [naive["coef"][j] - truth]))
            marks.append(Mark(HEADLINE, [miss], (headline["lower"][j] - truth, headline["upper"][j] - truth)))
            se = headline["se"][j]
            panels.setdefault(term, []).append(
                Row(site, marks, amount(miss, se), f"own fit {amount(truth, se)}")
            )
    room = max(_PLOTTED_ROWS // len(scored), 1)
    charts = [Chart(term, rows, line=0.0) for term, rows in panels.items()][:room]
    used = {mark.style for chart in charts for row in chart.rows for mark in row.marks}
    names = {
        "Headline, with sampling interval": HEADLINE,
        "Transport interval": TRANSPORT,
        "Naive fit": NAIVE,
    }
    caption = "An interval that crosses the dashed line held the own fit. Numbers are the headline's miss."
    caption += f" These are the first {room} of {len(panels)} terms." * (len(panels) > room)
    legend = {name: style for name, style in names.items() if style in used}
    return Figure(charts, "Estimate less the own fit", caption, legend)


def _turns(scored: Turns) -> Table:
    rows = []
    for site, turn in scored.items():
        result = turn["result"]
        test = chance(result["test"]["p_value"]) if result["test"] else "not tested"
        rows.append(
            [site, result["headline"], f"{turn['own_fit']['rows']:,}", test, str(len(result["warnings"]))]
        )
    header = ["Target", "Headline", "Own rows", "Agreement, p", "Warnings"]
    return Table(
        "The turns", header, rows, [1], "result.json holds each turn's whole result, with its warnings."
    )
