"""A check's document as text."""

import re
from collections import defaultdict
from collections.abc import Mapping

from mhdc._check.document import AbsentColumn, CheckDocument, Gap, Problem, SiteCheck
from mhdc._text import paragraph, printable, table
from mhdc_core.wording import count, listing

_WORST = 3
_SENTENCE_END = re.compile(r"(?<=[.?]) (?=[A-Z])")


def summarise(document: CheckDocument) -> str:
    sites = document.sites
    if not sites:
        return ""
    heading = f"{document.formula} at {document.target}, from {count(len(sites) - 1, 'source')}"
    parts = [
        paragraph(heading),
        _grouped("How the files were read", {name: site.reading for name, site in sites.items()}),
        _rows(sites),
        _grouped("Why rows were dropped", {name: _reasons(site.dropped) for name, site in sites.items()}),
        _differences(sites),
        _grouped(
            "Gaps, where the target has rows and a source has none (with the least part of the target there)",
            {name: _gaps(site.gaps) for name, site in sites.items()},
        ),
        _grouped("Sources that a fit would leave out", document.excluded),
        _section("Notes", [paragraph(note, "  - ") for note in document.notes]),
        _section("Warnings", [paragraph(warning, "  - ") for warning in document.warnings]),
    ]
    if not document.problems:
        parts.append("A fit can go ahead. It may still leave out a source whose weights cannot be found.")
    return printable("\n\n".join(filter(None, parts)))


def describe_problems(document: CheckDocument) -> str:
    """A problem that several sites share is told once, and so is a site's repeated advice."""
    shared: dict[tuple[bool, str], list[Problem]] = defaultdict(list)
    for problem in document.problems:
        shared[_without_site(problem)].append(problem)
    lines = []
    said: dict[str | None, set[str]] = defaultdict(set)
    for number, (first, *others) in enumerate(shared.values(), 1):
        sentences = _SENTENCE_END.split(first.message)
        while len(sentences) > 1 and sentences[-1] in said[first.site]:
            sentences.pop()
        said[first.site].update(sentences)
        if others:
            sentences.append(f"The same at {listing([str(other.site) for other in others], 50)}.")
        lines.append(paragraph(" ".join(sentences), f"{number:>3}. "))
    return printable(_section(f"A fit cannot go ahead: {count(len(lines), 'problem')}", lines))


def _without_site(problem: Problem) -> tuple[bool, str]:
    """What is equal for the same problem at two sites."""
    text = problem.message.removeprefix(problem.site or "")
    return problem.site is None, _SENTENCE_END.split(text)[0] if isinstance(problem, AbsentColumn) else text


def _section(title: str, lines: list[str]) -> str:
    return "\n".join([title, *lines]) if lines else ""


def _grouped(title: str, texts: Mapping[str, str | None]) -> str:
    """Sites with the same text share a line."""
    sites: dict[str, list[str]] = defaultdict(list)
    for name, text in texts.items():
        if text:
            sites[text].append(name)
    return _section(
        title, [paragraph(f"{', '.join(names)}: {text}", "  - ") for text, names in sites.items()]
    )


def _rows(sites: dict[str, SiteCheck]) -> str:
    columns = {
        "Rows read": [site.rows_read for site in sites.values()],
        "Outside period": [site.outside_period for site in sites.values()],
        "Dropped": [None if site.rows is None else sum(site.dropped.values()) for site in sites.values()],
        "Kept": [site.rows for site in sites.values()],
        "Labelled": [site.labelled for site in sites.values()],
    }
    for title in ("Outside period", "Labelled"):
        if not any(columns[title]):
            del columns[title]
    rows = [
        [name, *("-" if n is None else f"{n:,}" for n in counts), sites[name].use or ""]
        for name, counts in zip(sites, zip(*columns.values(), strict=True), strict=True)
    ]
    return table(["Site", *columns, "In a fit"], rows, (0, len(columns) + 1))


def _reasons(dropped: dict[str, int]) -> str:
    worst = sorted(dropped.items(), key=lambda item: -item[1])
    return listing([f"{reason} ({rows:,})" for reason, rows in worst], 6)


def _differences(sites: dict[str, SiteCheck]) -> str:
    """Sources that no method would use for want of rows would only crowd the top."""
    worst = {
        name: site.differences[:_WORST]
        for name, site in sites.items()
        if site.differences and (site.use != "left out" or site.gaps)
    }
    if not worst:
        return ""
    width = max(map(len, worst.values()))
    rows = []
    for name, entries in sorted(worst.items(), key=lambda item: -abs(item[1][0].difference)):
        cells = [cell for each in entries for cell in (each.covariate, f"{each.difference:+.2f}")]
        rows.append([name, *cells, *[""] * (2 * width - len(cells))])
    header = ["Source", *["Worst", "SDs", "Second", "SDs", "Third", "SDs"][: 2 * width]]
    title = "Covariates that overlap worst: the source's mean less the target's, in the target's SDs"
    return f"{title}\n{table(header, rows, (0, 1, 3, 5))}"


def _gaps(gaps: list[Gap]) -> str:
    return listing([f"{gap.where} ({gap.share:.1%})" for gap in gaps], _WORST)
