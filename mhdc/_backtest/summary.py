"""The printed backtest, short or full."""

from statistics import median

from mhdc._backtest.scores import error_of
from mhdc._backtest.site_estimates import SiteEstimate, site_estimates
from mhdc._backtest.verdict import share
from mhdc._result.backtest_document import REVEALED, TRANSPORT, BacktestDocument, scored_turns
from mhdc._result.printing import WARNING, Printout, joined, labelled, least_room, lines_left, within
from mhdc._result.sentences import describe_model
from mhdc._text import number, paragraph, table
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.naive import NAIVE
from mhdc_core.run.assembly import describe_failures
from mhdc_core.wording import count

_KINDS = {"sampling": "sampling", "independent_rows": "rows as independent", "transport": "transport"}
_METHODS_ACROSS = 3
_PRINTED_ROWS = 300
_LINES_FOR_FAILURES = 9
_REST = "The report (--out) and --verbose give every turn and term, and each site's estimate."


def summarise(document: BacktestDocument, full: bool = False) -> Printout:
    """The short form has the verdict, and of the tables those that fit, the most useful first."""
    heading, verdict = _heading(document), joined(["Verdict", *map(paragraph, document.verdict.text)])
    turns = overall = terms = coverage = ""
    if document.turns.scored:
        turns, overall, terms = _turns(document), _overall(document), _terms(document)
        coverage = table(*coverage_table(document), left=(0, 1))
    failures, sites = _failures(document), joined(_sites(document))
    if full:
        parts = [heading, labelled("", failures), turns, overall, terms, coverage, verdict, sites]
        return Printout(joined(parts), labelled(WARNING, document.warnings))
    unit = describe_error(document)
    overall, turns = overall and f"{unit}\n{overall}", turns.removeprefix(f"{unit}\n")
    room = lines_left(heading, overall, verdict, _REST) - least_room(document.warnings)
    failed = within(min(room, _LINES_FOR_FAILURES), "", failures)
    kept = [heading, failed, overall, verdict, _REST]
    warnings = within(lines_left(*kept), WARNING, document.warnings, list(document.study["sources"]))
    for part in (sites, turns, terms):
        if len(part.splitlines()) <= lines_left(*kept, warnings):
            kept.append(part)
    parts = [heading, failed, overall, turns, terms, verdict, sites, _REST]
    return Printout(joined(part for part in parts if part in kept), warnings)


def _heading(document: BacktestDocument) -> str:
    study, turns = document.study, document.turns
    target = study["target"]["name"]
    text = (
        f"Each of {count(len(study['sources']), 'source')} was the target in turn, with its response "
        "hidden, and was fitted from the others."
    )
    if "by" in study:
        text += f" Each site took a turn in each group of {', '.join(study['by'])}."
    if any(name == target or name.startswith(f"{target} (") for name in document.targets):
        text += (
            f" The study's target, {target}, has the response, so it took a turn too; it was never a source."
        )
    text += describe_reveal(document)
    text += f" The truth is each site's own fit. {turns.scored} of {turns.played} turns were scored."
    model = f"{describe_model(document)}; {study['variance']} variance"
    return f"Backtest of {study['formula']} ({model})\n{paragraph(text)}"


def describe_reveal(document: BacktestDocument) -> str:
    """Empty, or sentences that start with a space."""
    counts = sorted({turn.revealed.rows for turn in document.targets.values() if turn.revealed})
    if not counts:
        return ""
    rows = f"{counts[0]:,} to {counts[-1]:,}" if counts[1:] else f"{counts[0]:,}"
    how = "drawn at random"
    if document.design_columns("cluster"):
        how = "in whole clusters"
    elif "time" in document.study:
        how = "in one run of time"
    return (
        f" But {rows} of its responses, {how}, were revealed as labelled rows. Only {TRANSPORT} uses them, "
        f'and "{REVEALED}" is their own fit alone.'
    )


def _failures(document: BacktestDocument) -> list[str]:
    return [
        f"{site} was not scored. {turn.failure}"
        for site, turn in document.targets.items()
        if turn.failure is not None
    ]


def _turns(document: BacktestDocument) -> str:
    methods = list(dict.fromkeys([*document.study["methods"], *document.errors]))
    noise = [] if document.finite else ["Own fit's noise"]
    rows, gaps = [], []
    for site, turn in scored_turns(document.targets).items():
        errors = [error_of(turn, method) for method in methods]
        cells = ["none" if error is None else f"{error:.3f}" for error in errors]
        own = turn.own_fit
        if noise:
            cells.append(f"{own.error:.3f}")
        rows.append([site, f"{own.rows:,}", *cells, str(len(turn.result.warnings))])
        if turn.result.failures:
            gaps.append(f"{site}: {describe_failures(turn.result.failures)}")
        if turn.revealed and turn.revealed.failure:
            gaps.append(f"{site}: the revealed rows alone gave no fit: {turn.revealed.failure}")
    header = ["Target", "Rows", *methods, *noise, "Warnings"]
    return "\n".join([describe_error(document), table(header, rows), *map(paragraph, gaps)])


def describe_error(document: BacktestDocument) -> str:
    scales = {"logistic": "in the fitted log odds", "poisson": "in the fitted log mean"}
    if "equation" in document.study:
        return "Root mean square error in units of one row's standard error"
    if "treatment" in document.study:
        return "Root mean square error in the differences between arms, in SDs of the site's response"
    scale = scales.get(document.family, "in the fitted values, in SDs of the site's response")
    return f"Root mean square error {scale}"


def overall_rows(document: BacktestDocument) -> list[list[str]]:
    return [
        [
            f"{method} (one source)" if method == HDC.name else method,
            f"{score.error:.3f}",
            f"{score.naive_error:.3f}",
            f"{score.ratio:.2f}",
            f"{score.closer} of {len(score.turns)}",
        ]
        for method, score in document.errors.items()
        if method != NAIVE.name
    ]


def _overall(document: BacktestDocument) -> str:
    header = ["Over all turns", "Error", "Naive, same turns", "Ratio", "Turns closer than naive"]
    return table(header, rows) if (rows := overall_rows(document)) else ""


def _terms(document: BacktestDocument) -> str:
    errors = document.errors
    methods = [method for method in errors if method != NAIVE.name] or list(errors)

    def cell(method: str, term: str) -> str:
        score = errors[method].terms.get(term)
        if score is None:
            return "none"
        fewer = f" ({count(score.turns, 'turn')})" if score.turns < document.turns.scored else ""
        return f"{score.error:.3g} / {score.naive_error:.3g}{fewer}"

    terms = dict.fromkeys(term for method in methods for term in errors[method].terms)
    return "\n\n".join(
        table(
            ["RMS error by term", *(f"{method} / naive" for method in chunk)],
            [[term, *(cell(method, term) for method in chunk)] for term in terms],
        )
        for start in range(0, len(methods), _METHODS_ACROSS)
        for chunk in [methods[start : start + _METHODS_ACROSS]]
    )


def coverage_table(document: BacktestDocument) -> tuple[list[str], list[list[str]]]:
    """The header and the rows. The transport interval stands once, though it is stored twice."""
    header = ["Method", "95% interval", "Held the own fit", "Allowing for its noise"]
    rows = [
        [method, label, share(tally.covered, tally.intervals), share(tally.covered_widened, tally.intervals)]
        for method, tallies in document.coverage.items()
        for kind, label in _KINDS.items()
        if (tally := tallies.get(kind))
        and (kind != TRANSPORT or method == TRANSPORT or TRANSPORT not in document.coverage)
    ]
    width = 3 if document.finite else 4
    return header[:width], [row[:width] for row in rows]


def _sites(document: BacktestDocument) -> list[str]:
    terms = site_estimates(document)
    room = max(_PRINTED_ROWS // max(document.turns.scored, 1), 1)
    parts = [_site_table(term, found) for term, found in list(terms.items())[:room]]
    if len(terms) > room:
        parts.append(f"These are the first {room} of {len(terms)} terms. --out writes all to estimates.csv.")
    return parts


def _site_table(term: str, found: list[SiteEstimate]) -> str:
    se = median(each.se for each in found)
    columns = {
        "Site": [each.site for each in found],
        "Method": [each.method for each in found],
        "Estimate": [number(each.estimate, se) for each in found],
        "95% interval": [f"[{number(each.lower, se)}, {number(each.upper, se)}]" for each in found],
        "Own fit": [number(each.own_fit, se) for each in found],
        "Held": ["yes" if each.held else "no" for each in found],
    }
    others = {
        "Naive": [each.naive for each in found],
        "Revealed alone": [each.revealed_alone for each in found],
    }
    for title, values in others.items():
        if any(value is not None for value in values):
            columns[title] = ["none" if value is None else number(value, se) for value in values]
    rows = list(zip(*columns.values(), strict=True))
    return f"{term}: each site's estimate beside its own fit\n{table(list(columns), rows, left=(0, 1))}"
