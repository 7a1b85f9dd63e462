"""A check's document as text."""

import re
from collections import defaultdict
from typing import Any

from mhdc._text import paragraph, printable, table
from mhdc_core.wording import count, listing

_WORST = 3
_ANY_SITE = "\0"
_SENTENCE_END = re.compile(r"(?<=[.?]) (?=[A-Z])")


def summarise(document: dict[str, Any]) -> str:
    sites = document["sites"]
    if not sites:
        return ""
    heading = f"{document['formula']} at {document['target']}, from {count(len(sites) - 1, 'source')}"
    parts = [
        paragraph(heading),
        _grouped("How the files were read", {name: site["reading"] for name, site in sites.items()}),
        _rows(sites),
        _grouped("Why rows were dropped", {name: _reasons(site["dropped"]) for name, site in sites.items()}),
        _differences(sites),
        _grouped(
            "Gaps, where the target has rows and a source has none (with the least part of the target there)",
            {name: _gaps(site["gaps"]) for name, site in sites.items()},
        ),
        _grouped("Sources that a fit would leave out", document["excluded"]),
        _section("Warnings", [paragraph(warning, "  - ") for warning in document["warnings"]]),
    ]
    if not document["problems"]:
        parts.append("A fit can go ahead. It may still leave out a source whose weights cannot be found.")
    return printable("\n\n".join(filter(None, parts)))


def describe_problems(document: dict[str, Any]) -> str:
    """A problem that several sites share is told once, and so is a site's repeated advice."""
    shared: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for problem in document["problems"]:
        shared[_gist(problem["site"], problem["message"])].append(problem)
    lines = []
    said: dict[str | None, set[str]] = defaultdict(set)
    for number, (first, *others) in enumerate(shared.values(), 1):
        sentences = _SENTENCE_END.split(first["message"])
        while len(sentences) > 1 and sentences[-1] in said[first["site"]]:
            sentences.pop()
        said[first["site"]].update(sentences)
        if others:
            sentences.append(f"The same at {listing([other['site'] for other in others], 50)}.")
        lines.append(paragraph(" ".join(sentences), f"{number:>3}. "))
    return printable(_section(f"A fit cannot go ahead: {count(len(lines), 'problem')}", lines))


def _gist(site: str | None, message: str) -> str:
    """The message without its site, or the columns that the site has in place of one that it lacks."""
    if site is None or not message.startswith(site):
        return message
    rest = message[len(site) :]
    return _ANY_SITE + (_SENTENCE_END.split(rest)[0] if rest.startswith(" has no column ") else rest)


def _section(title: str, lines: list[str]) -> str:
    return "\n".join([title, *lines]) if lines else ""


def _grouped(title: str, texts: dict[str, str | None]) -> str:
    """Sites with the same text share a line."""
    sites: dict[str, list[str]] = defaultdict(list)
    for name, text in texts.items():
        if text:
            sites[text].append(name)
    return _section(
        title, [paragraph(f"{', '.join(names)}: {text}", "  - ") for text, names in sites.items()]
    )


def _rows(sites: dict[str, Any]) -> str:
    columns = {
        "Rows read": "rows_read",
        "Outside period": "outside_period",
        "Dropped": "dropped",
        "Kept": "rows",
    }
    if not any(site["outside_period"] for site in sites.values()):
        del columns["Outside period"]

    def cell(site: dict[str, Any], key: str) -> str:
        if site["rows"] is None:
            return "-"
        return f"{sum(site[key].values()) if key == 'dropped' else site[key]:,}"

    rows = [
        [name, *(cell(site, key) for key in columns.values()), site["use"] or ""]
        for name, site in sites.items()
    ]
    return table(["Site", *columns, "In a fit"], rows, (0, len(columns) + 1))


def _reasons(dropped: dict[str, int]) -> str:
    worst = sorted(dropped.items(), key=lambda item: -item[1])
    return listing([f"{reason} ({rows:,})" for reason, rows in worst], 6)


def _differences(sites: dict[str, Any]) -> str:
    """Sources that no method would use for want of rows would only crowd the top."""
    worst = {
        name: site["differences"][:_WORST]
        for name, site in sites.items()
        if site["differences"] and (site["use"] != "left out" or site["gaps"])
    }
    if not worst:
        return ""
    width = max(map(len, worst.values()))
    rows = []
    for name, entries in sorted(worst.items(), key=lambda item: -abs(item[1][0]["difference"])):
        cells = [cell for each in entries for cell in (each["covariate"], f"{each['difference']:+.2f}")]
        rows.append([name, *cells, *[""] * (2 * width - len(cells))])
    header = ["Source", *["Worst", "SDs", "Second", "SDs", "Third", "SDs"][: 2 * width]]
    title = "Covariates that overlap worst: the source's mean less the target's, in the target's SDs"
    return f"{title}\n{table(header, rows, (0, 1, 3, 5))}"


def _gaps(gaps: list[dict[str, Any]]) -> str:
    return listing([f"{gap['where']} ({gap['share']:.1%})" for gap in gaps], _WORST)
