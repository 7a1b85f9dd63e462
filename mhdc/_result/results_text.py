"""The one table of many results, and what must be said beside it."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, groupby
from operator import attrgetter
from typing import TYPE_CHECKING

from mhdc._result import sentences
from mhdc._result.document import FitDocument, Interval
from mhdc._result.estimate import Estimate
from mhdc._result.printing import (
    CAUTION,
    NOTE,
    WARNING,
    Printout,
    describe_rest,
    joined,
    labelled,
    least_room,
    lines_left,
    with_few_sites,
    within,
)
from mhdc._result.quantities import TOTAL
from mhdc._result.quantity_text import has_useful_quantities, shown_quantities, value_and_interval
from mhdc._result.results_document import Entry, ResultsDocument
from mhdc._text import number, paragraph, table
from mhdc_core.methods.transport import TRANSPORT
from mhdc_core.wording import capitalised, count, listed

if TYPE_CHECKING:
    import polars

_MOST_NAMED, _FEW_NAMED = 40, 4
_LINES_FOR_FAILURES, _LINES_FOR_CAUTIONS = 5, 8
_FAILED = "No estimate: "
_TAKEN = ("target", "method", "term", "estimate", "se", "lower", "upper", "p_value", "failure")


def _group_label(entry: Entry) -> str:
    # Jan and Mon speak for themselves.
    parts = [v if name.endswith("()") and v.isalpha() else f"{name} = {v}" for name, v in entry.group.items()]
    return ", ".join(parts)


def _with_target(document: ResultsDocument, target: str, groups: str) -> str:
    return f"{target} ({groups})" if groups and len(document.targets) > 1 else groups or target


def label_of(document: ResultsDocument, entry: Entry) -> str:
    return _with_target(document, entry.target, _group_label(entry))


def beside_headline(fit: FitDocument) -> Interval | None:
    return None if fit.headline == TRANSPORT.name else fit.transport


def results_table(
    document: ResultsDocument, show: Callable[[float, float], str]
) -> tuple[list[str], list[list[str]], list[int]]:
    """The header, a row for each result and term, and the columns that hold words."""
    wide = any(beside_headline(fit) for _, fit in document.fitted)
    keys = ["Target", *document.by, "Term"]
    header = [*keys, "Rows", "Estimate", "SE", "95% interval"]
    header += ["Transport", "95% transport interval", "Note"] if wide else ["Note"]

    def cells(fit: FitDocument, of: Interval, j: int, se: float) -> list[str]:
        of = fit.as_shown(of)
        return [show(of.coef[j], se), f"[{show(of.lower[j], se)}, {show(of.upper[j], se)}]"]

    rows = []
    for entry in document.results:
        start, fit = [entry.target, *(entry.group.get(name, "") for name in document.by)], entry.result
        if fit is None:
            rows.append([*start, *[""] * (len(header) - len(start) - 1), "no estimate"])
            continue
        for j, term in enumerate(fit.terms):
            se, transport = fit.main.se[j], beside_headline(fit)
            estimate, interval = cells(fit, fit.main, j, se)
            row = [*start, term, fit.rows_at(fit.target), estimate, show(se, se), interval]
            if wide:
                row += cells(fit, transport, j, se) if transport else ["", ""]
            marks = {"caution": fit.caveats, "differ": fit.sites_differ}
            rows.append([*row, ", ".join(mark for mark, applies in marks.items() if applies)])
    # The title and the lead say what is the same in every row.
    same = {0: len(document.targets) == 1 and document.by, len(keys) - 1: document.terms == ["Intercept"]}
    same[len(header) - 1] = not any(row[-1] for row in rows)
    kept = [j for j in range(len(header)) if not same.get(j)]
    words = [place for place, j in enumerate(kept) if j < len(keys) or j == len(header) - 1]
    return [header[j] for j in kept], [[row[j] for j in kept] for row in rows], words


def quantities_table(
    document: ResultsDocument, show: Callable[[float, float], str]
) -> tuple[list[str], list[list[str]], list[int]]:
    """As `results_table`, for rates, ratios and totals. It has no rows if no result has any."""
    wide = any(beside_headline(fit) for _, fit in document.fitted)
    keys = ["Result", *([] if document.terms == ["Intercept"] else ["Term"]), "Quantity"]
    header = [*keys, "Estimate", "95% interval", *(["Transport", "95% transport interval"] if wide else [])]
    rows = []
    for entry, fit in document.fitted:
        if not has_useful_quantities(fit):
            continue
        beside = shown_quantities(fit, TRANSPORT.name) if beside_headline(fit) else []
        for place, each in enumerate(shown_quantities(fit, fit.headline)):
            row = [label_of(document, entry), *([each.term] if "Term" in keys else []), each.quantity]
            row += value_and_interval(each, show)
            if wide:
                row += value_and_interval(beside[place], show) if beside else ("", "")
            rows.append(row)
    return header, rows, list(range(len(keys)))


def describe_results(document: ResultsDocument) -> str:
    fits = [fit for _, fit in document.fitted]
    sources = {source for fit in fits for source in fit.main.sources}
    methods = listed(list(dict.fromkeys(fit.headline for fit in fits)))
    lacking = len(document.results) - len(fits)
    return (
        f"{capitalised(sentences.describe_model(fits[0]))}; {count(len(fits), 'result')}"
        f"{f', and {lacking} with no estimate' if lacking else ''}; estimated by {methods} from up to "
        f"{count(len(sources), 'source')}; {fits[0].variance} variance."
    )


def describe_reading(document: ResultsDocument) -> str:
    fits = [fit for _, fit in document.fitted]
    parts = [sentences.describe_scale(fits[0])]
    if any(
        each.quantity == TOTAL
        for fit in filter(has_useful_quantities, fits)
        for each in shown_quantities(fit, fit.headline)
    ):
        parts.append(
            "A total is the mean times the result's rows at the target, or the sum of their weights."
        )
    if differing := [fit for fit in fits if fit.sites_differ]:
        advice = "the interval allows for chance alone and is too narrow"
        if any(fit.transport for fit in differing):
            advice += ": report the transport estimate and its interval"
        parts.append(
            f'In {len(differing)} of {len(fits)} results ("differ") the sources differ beyond chance.'
        )
        parts.append(f"There {advice}.")
        found = {term for fit in differing for term in fit.terms_in_disagreement}
        if found and len(document.terms) > 1:
            named = listed([term for term in document.terms if term in found], 6)
            parts.append(f"Term by term, they were found to differ on {named}.")
    parts.append(
        "Each interval is for its own result. Results share their sources, so their errors may be "
        "correlated, and no interval is given for a difference between them."
    )
    return " ".join(filter(None, parts))


def _merged(
    document: ResultsDocument, lines_of: Callable[[Entry], Iterable[str]], full: bool = True
) -> list[str]:
    """Each line once, after the results that have it. The commonest come first."""
    holders, most = defaultdict(list), _MOST_NAMED if full else _FEW_NAMED
    for entry in document.results:
        for line in lines_of(entry):
            holders[line].append(entry)

    def whose(entries: Sequence[Entry]) -> str:
        if len(entries) == len(document.results) > 1:
            return "Every result"
        parts = []
        for target, own in groupby(entries[:most], attrgetter("target")):
            groups = "; ".join(_group_label(entry) for entry in own)
            parts.append(_with_target(document, target, groups))
        rest = len(entries) - most
        return ", ".join([*parts, *([f"and {rest:,} more"] if rest > 0 else [])])

    return [
        f"{whose(entries)}: {line}"
        for line, entries in sorted(holders.items(), key=lambda item: -len(item[1]))
    ]


def failures(document: ResultsDocument, full: bool = True) -> list[str]:
    return _merged(document, lambda entry: [entry.failure] if entry.failure else [], full)


def cautions(document: ResultsDocument, full: bool = True) -> list[str]:
    return _merged(document, lambda entry: entry.result.caveats if entry.result else [], full)


def lesser_warnings(document: ResultsDocument, full: bool = True) -> list[str]:
    """With the sources that a headline lacks."""

    def lines_of(entry: Entry) -> list[str]:
        if (fit := entry.result) is None:
            return []
        lacking = sentences.describe_excluded({name: fit.excluded[name] for name in fit.sites_lacking})
        lines = [*fit.lesser_warnings, *lacking]
        return lines if full else [with_few_sites(line, fit.site_names) for line in lines]

    return [*document.warnings, *_merged(document, lines_of, full)]


def notes(document: ResultsDocument) -> list[str]:
    """With the sources that only other methods lack."""

    def lines_of(entry: Entry) -> list[str]:
        if (fit := entry.result) is None:
            return []
        others = {name: reason for name, reason in fit.excluded.items() if name in fit.main.sources}
        return [*sentences.describe_excluded(others), *fit.notes]

    return _merged(document, lines_of)


def summarise_results(document: ResultsDocument, full: bool = False) -> Printout:
    """The short form has as many of the first results as fit, and their quantities if there is room."""
    heading = f"{listed(document.targets, 6)}: {document.formula}\n{paragraph(describe_results(document))}"
    header, quoted, words = quantities_table(document, number)
    reading, quantities = (
        paragraph(describe_reading(document)),
        table(header, quoted, words) if quoted else "",
    )
    failed, doubts = failures(document, full), cautions(document, full)
    warnings, noted, traffic = lesser_warnings(document, full), notes(document), ""
    if sent := document.federation:
        traffic = f"The federation took {count(sent.rounds, 'round')} and {sent.bytes:,} bytes in all."
    if full:
        parts = [heading, table(*results_table(document, number)), reading, quantities]
        parts += [labelled(_FAILED, failed), labelled(CAUTION, doubts), traffic, labelled(NOTE, noted)]
        return Printout(joined(parts), labelled(WARNING, warnings))
    grave = [within(_LINES_FOR_FAILURES, _FAILED, failed), within(_LINES_FOR_CAUTIONS, CAUTION, doubts)]
    end = "\n".join(filter(None, [traffic, describe_rest("every result and quantity", len(noted))]))
    spare = least_room(warnings)
    results = _first_results(document, lines_left(heading, reading, *grave, end) - spare)
    if len(quantities.splitlines()) > lines_left(heading, results, reading, *grave, end) - spare:
        quantities = ""
    body = joined([heading, results, reading, quantities, *grave, end])
    return Printout(body, within(lines_left(body), WARNING, warnings))


def _first_results(document: ResultsDocument, room: int) -> str:
    """The table in `room` lines, cut between two results. The first is always whole."""
    header, rows, words = results_table(document, number)
    ends = list(accumulate(len(entry.result.terms) if entry.result else 1 for entry in document.results))
    shown = max(1, bisect_right(ends, room - 3))
    if len(rows) + 2 <= room or shown == len(ends):
        return table(header, rows, words)
    rest = f"... and {count(len(ends) - shown, 'more result')}, which --verbose prints."
    return f"{table(header, rows[: ends[shown - 1]], words)}\n{rest}"


def _keys(document: ResultsDocument, entry: Entry) -> list["polars.Expr"]:
    """A column of `by` whose name the table has already gets "by_" before it."""
    import polars as pl

    values = {f"by_{name}" if name in _TAKEN else name: entry.group.get(name) for name in document.by}
    return [
        pl.lit(value, pl.String).alias(name) for name, value in ({"target": entry.target} | values).items()
    ]


def tidy_table(document: ResultsDocument, level: float) -> "polars.DataFrame":
    import polars as pl

    tables = [
        Estimate(fit, fit.headline).tidy(level).select(*_keys(document, entry), pl.all())
        for entry, fit in document.fitted
    ]
    return pl.concat(tables, how="diagonal_relaxed")


def export_table(
    document: ResultsDocument, table_of: Callable[[FitDocument], "polars.DataFrame"], with_failures: bool
) -> "polars.DataFrame":
    """Each result's table, under its target and group. A failure is a row that has only its reason."""
    import polars as pl

    tables = []
    for entry in document.results:
        if entry.result is not None:
            tables.append(table_of(entry.result).with_columns(_keys(document, entry)))
        elif with_failures:
            tables.append(pl.select(*_keys(document, entry), failure=pl.lit(entry.failure)))
    whole = pl.concat(tables, how="diagonal_relaxed")
    first = [key.meta.output_name() for key in _keys(document, document.results[0])]
    last = ["failure"] if with_failures else []
    if last and "failure" not in whole.columns:
        whole = whole.with_columns(failure=pl.lit(None, pl.String))
    return whole[[*first, *(name for name in whole.columns if name not in (*first, *last)), *last]]
