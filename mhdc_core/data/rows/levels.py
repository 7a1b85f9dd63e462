"""A category's levels as the study declares them: their spellings, and missing as one of them."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mhdc_core.data.formula.nodes import column_behind
from mhdc_core.data.rows.parsed_plan import ParsedPlan
from mhdc_core.data.tables import Cells
from mhdc_core.data.tables.labels import Labels
from mhdc_core.data.tables.numerals import MISSING
from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Category
from mhdc_core.study.plan import Plan, by_column
from mhdc_core.wording import excerpt, listing

MISSING_LEVEL = "(missing)"


def _folded(level: str) -> str:
    return " ".join(unicodedata.normalize("NFC", level).split()).casefold()


def match_spellings(
    cells: Cells, plan: Plan, parsed: ParsedPlan, categories: Sequence[Category] | None
) -> tuple[Cells, list[str]]:
    """A level that differs from one known level only in case or spaces becomes that level.

    The known levels are those under [levels], or else the target's, and those that the study quotes.
    """
    if not cells.text:
        return cells, []
    declared = by_column(plan.levels)
    by_label = {category.name: category.levels for category in categories or ()}
    targets = {column_behind(node): by_label[node.label] for node in parsed.factors if node.label in by_label}
    used = {name for name, _ in (*parsed.leaves, *parsed.response_leaves)} | set(parsed.compared)
    text, notes = dict(cells.text), []
    for name in sorted(used & text.keys()):
        labels = text[name]
        known = declared.get(name) or targets.get(name, ())
        # Beside a level that is spelt as quoted, another spelling may be another level.
        quoted = [each for each in parsed.compared.get(name, ()) if each not in labels.levels]
        text[name] = _respelt(labels, (*known, *quoted))
        if text[name] is not labels and name not in declared:
            notes.append(
                f"{cells.site}: some levels of {name} differ from the study's or the target's only in "
                "capitals or spaces, and were taken to be the same."
            )
        levels = text[name].levels
        if name not in declared and categories is None and len(set(map(_folded, levels))) < len(set(levels)):
            notes.append(
                f"{cells.site}: some levels of {name} differ only in capitals or spaces, and were kept "
                "apart. To merge them, list each level once under [levels]."
            )
    return replace(cells, text=text), notes


def _respelt(labels: Labels, known: Iterable[str]) -> Labels:
    spellings = defaultdict(set)
    for level in known:
        spellings[_folded(level)].add(level)
    new = [
        next(iter(fits)) if len(fits := spellings.get(_folded(level), ())) == 1 else level
        for level in (labels.levels if spellings else ())
    ]
    if not spellings or new == list(labels.levels):
        return labels
    places = {level: place for place, level in enumerate(dict.fromkeys(new))}
    codes = np.array([*(places[level] for level in new), -1])[labels.codes]
    return replace(labels, codes=codes, levels=tuple(places))


def levels_read_as_missing(cells: Cells, plan: Plan) -> list[str]:
    """A note for each declared level, such as NA for Namibia, that the reader has taken for missing."""
    return [
        f"{cells.site}: {excerpt(level)} is under [levels] {entry.column}, but is read as missing. To keep "
        f"such rows, list {entry.column} under [missing] as_level."
        for entry in plan.levels
        if entry.column in cells.text and entry.column not in plan.as_level
        for labels in [cells.text[entry.column]]
        for level in entry.values
        if level in MISSING and level not in labels.levels and (labels.codes < 0).any()
    ]


def missing_as_level(cells: Cells, plan: Plan, parsed: ParsedPlan) -> Cells:
    if not plan.as_level:
        return cells
    forced = parsed.categorical | parsed.quoted
    index, text = dict(cells.index), dict(cells.text)
    for name in plan.as_level:
        if name not in index and name not in text:
            continue
        labels = cells.labels(name)
        if name not in forced and (labels.codes >= 0).any() and not labels.is_category():
            raise InputError(
                f"{cells.site}: {name} holds numbers, so missing cannot be one of its levels. If they stand "
                f"for categories, list them under [levels]. Otherwise take {name} out of [missing] as_level."
            )
        levels = tuple(dict.fromkeys((*labels.levels, MISSING_LEVEL)))
        codes = np.where(labels.codes < 0, levels.index(MISSING_LEVEL), labels.codes)
        text[name] = replace(labels, codes=codes, levels=levels, declared=True)
        index.pop(name, None)
    return replace(cells, index=index, text=text)


def in_declared_order(cells: Cells, name: str, labels: Labels, declared: Sequence[str]) -> tuple[str, ...]:
    """The declared levels that `labels` has. It may have no other."""
    known = declared if MISSING_LEVEL in declared else (*declared, MISSING_LEVEL)
    places = labels.places(known)
    if (places == -1).any():
        problem = f"{cells.site}: {name} has a level that [levels] does not list"
        advice = "Add it there, or to [missing] codes, or keep its rows out with where."
        unlisted = [excerpt(level) for level in labels.take(np.flatnonzero(places == -1)).present()]
        raise InputError(f"{problem}: {listing(unlisted, 5)}. {advice}", shareable=f"{problem}. {advice}")
    return tuple(known[int(place)] for place in np.unique(places[places >= 0]))
