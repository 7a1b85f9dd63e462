"""The report of a study with `by` or several targets."""

from mhdc._report import balance, charts, estimates
from mhdc._report.blocks import Page, Section, Table, Verdict, bullets
from mhdc._report.charts import Chart, Figure, Mark, Row
from mhdc._report.methods import CITATION, methods_paragraph
from mhdc._report.settings import rerun, without_folders
from mhdc._report.wording import amount, interval
from mhdc._result import results_text as text
from mhdc._result.document import Interval
from mhdc._result.results_document import Entry, ResultsDocument
from mhdc_core.errors import InputError
from mhdc_core.wording import count, listed

_MOST_ROWS = 400


def results_page(document: ResultsDocument) -> Page:
    document = without_folders(document)
    first, fit = document.fitted[0]
    assumption = Verdict(
        "What the intervals assume",
        [
            "They hold only if, within each group, the response depends on the covariates in the same way at "
            "the target as where it was measured.",
            text.describe_reading(document),
        ],
        caution=any(each.sites_differ or each.caveats for _, each in document.fitted),
    )
    header, rows, words = text.results_table(document, amount)
    methods = [
        "Each result is a fit of its own, on the rows of its group at the target and at the sources. "
        f"This describes the first: {text.label_of(document, first)}.",
        methods_paragraph(fit),
        CITATION,
    ]
    sections = [
        Section(
            "answer", "The answer", [text.describe_results(document), assumption, results_forest(document)]
        ),
        Section("table", "Every result", [Table("Estimates and 95% intervals", header, rows, words)]),
        Section(
            "quantities", "As rates, ratios or totals", [Table("", *text.quantities_table(document, amount))]
        ),
        Section("failures", "No estimate", [bullets("", text.failures(document))]),
        Section("cautions", "Cautions", [bullets("", text.cautions(document))]),
        Section("questions", "What a reviewer will ask", [_questions(document)]),
        Section("warnings", "Warnings", [bullets("", text.lesser_warnings(document))]),
        Section("notes", "Notes", [bullets("", text.notes(document))]),
        Section("federation", "What left each site", _traffic(document)),
        Section("methods", "Methods", methods),
        Section("settings", "To run it again", rerun(document)),
    ]
    by = f", by {listed(document.by)}" if document.by else ""
    return Page(f"Estimates for {listed(document.targets, 4)}{by}", document.formula, sections)


def _questions(document: ResultsDocument) -> Table:
    findings = {
        text.label_of(document, entry): [
            balance.comparability(fit),
            balance.balancing(fit),
            estimates.agreement(fit),
        ]
        for entry, fit in document.fitted
    }
    header = ["Result", *(finding.question for finding in next(iter(findings.values())))]
    rows = [[label, *(finding.answer for finding in found)] for label, found in findings.items()]
    note = "For one result's evidence, take it from mhdc.Results.load() and save() it as a report of its own."
    return Table("The short answers", header, rows, range(len(header)), note)


def _traffic(document: ResultsDocument) -> list[str | Table]:
    if (traffic := document.federation) is None:
        return []
    rounds = count(traffic.rounds, "round")
    lead = (
        f"No row, residual or row's weight left a source. All results took {rounds}. "
        "For each, a site sent the summaries of one study, under its policy, and logged them."
    )
    rows = [[site, f"{size:,}"] for site, size in traffic.sent.items()]
    return [lead, Table("The size of each site's answers", ["Site", "Bytes sent"], rows)]


def results_forest(document: ResultsDocument, term: str | None = None) -> Figure:
    """A panel for each term, and for each target if there are groups. A term's panels share their axis."""
    if term is not None and term not in document.terms:
        raise InputError(f"These results have no term {term!r}. They have {listed(document.terms)}.")
    terms = document.terms if term is None else [term]
    shown = terms[: max(1, _MOST_ROWS // len(document.results))]
    apart = bool(document.by) and len(document.targets) > 1
    panels = []
    for name in shown:
        rows: dict[str, list[Row]] = {}
        for entry in document.results:
            rows.setdefault(entry.target if apart else "", []).append(_row(entry, name))
        line = next(fit for _, fit in document.fitted if name in fit.terms).no_effect_of(name)
        limits = Chart(name, [row for each in rows.values() for row in each], line=line).limits
        for target, each in rows.items():
            title = (
                target
                if target and document.terms == ["Intercept"]
                else ": ".join(filter(None, [target, name]))
            )
            panels.append(Chart(title, each, line=line, shared_limits=limits))
    caption = f"The rows are {listed(document.by) or 'the targets'}."
    legend = {listed(list(dict.fromkeys(fit.headline for _, fit in document.fitted))): charts.HEADLINE}
    if any(text.beside_headline(fit) for _, fit in document.fitted):
        legend["Transport estimate"] = charts.TRANSPORT
        caption += " Where the sites differ or rows are labelled, the figures are the transport estimate's."
    if any(panel.line is not None for panel in panels):
        caption += " The dashed line is no effect."
    if len(shown) < len(terms):
        caption += f" Only the first {count(len(shown), 'term')} fit here; the table has all."
    return Figure(panels, "Estimate and 95% interval", caption, legend)


def _row(entry: Entry, term: str) -> Row:
    label, fit = ", ".join(entry.group.values()) or entry.target, entry.result
    if fit is None or term not in fit.terms:
        return Row(f"{label} (no estimate)")
    j, transport = fit.terms.index(term), text.beside_headline(fit)
    lanes: list[tuple[charts.Style, Interval, float]] = [(charts.HEADLINE, fit.main, 0.5)]
    if transport is not None:
        lanes = [(charts.HEADLINE, fit.main, 0.3), (charts.TRANSPORT, transport, 0.7)]
    lanes = [(style, fit.as_shown(each), lane) for style, each, lane in lanes]
    marks = [Mark(style, [each.coef[j]], (each.lower[j], each.upper[j]), lane) for style, each, lane in lanes]
    se, quoted = fit.main.se[j], lanes[-1 if fit.transport_first else 0][1]
    return Row(label, marks, amount(quoted.coef[j], se), interval(quoted, j, se))
