"""A category's levels as the study declares them: their spellings, and missing as one of them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from mhdc_core.data.formula.nodes import column_behind
from mhdc_core.data.rows.digit_levels import as_written
from mhdc_core.data.rows.parsed_plan import ParsedPlan
from mhdc_core.data.tables import Cells
from mhdc_core.data.tables.labels import Labels
from mhdc_core.data.tables.numerals import MISSING
from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Category
from mhdc_core.study.plan import Plan, by_column
from mhdc_core.wording import excerpt, listing

MISSING_LEVEL = "(missing)"
_TO_MERGE = "To merge them, list each level once under [levels]."
_TYPESET = str.maketrans("‐‑–—−‘’´", "-----'''", "\u200b\ufeff\u00ad")


def _folded(level: str) -> str:
    return " ".join(unicodedata.normalize("NFC", level).split()).casefold()


def _plain(level: str) -> str:
    """Also without full stops, but for a number's, and with ordinary letters, dashes and apostrophes."""
    text = unicodedata.normalize("NFKC", level.translate(_TYPESET))
    return _folded(re.sub(r"[.。](?!\d)", "", text)) or level


def _skeleton(level: str) -> str:
    """Also without accents, spaces, and hyphens between letters, any of which may tell two levels apart."""
    text = re.sub(r"(?<=[^\W\d])[-_/](?=[^\W\d])|[\s,'()]", "", _plain(level))
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))


def match_spellings(
    cells: Cells, plan: Plan, parsed: ParsedPlan, categories: Sequence[Category] | None
) -> tuple[Cells, list[str]]:
    """A level that differs from one known level only in case, spaces or the like becomes that level.

    The known levels are those under [levels], or else the target's, and those that the study quotes.
    """
    if not cells.text and not cells.written:
        return cells, []
    declared = by_column(plan.levels)
    by_label = {category.name: category.levels for category in categories or ()}
    targets = {column_behind(node): by_label[node.label] for node in parsed.factors if node.label in by_label}
    used = {name for name, _ in (*parsed.leaves, *parsed.response_leaves)} | set(parsed.compared)
    index, text, notes = dict(cells.index), dict(cells.text), []
    for name in sorted(used & {*text, *cells.written}):
        known = declared.get(name) or (plan.arms if name == plan.treatment else targets.get(name, ()))
        quoted = parsed.compared.get(name, ())
        if name in text:
            labels = text[name]
            # Beside a level that is spelt as quoted, another spelling may be another level.
            wanted = (*known, *(each for each in quoted if each not in labels.levels))
            # A list under [levels] is complete, so a looser match can be no other level.
            text[name] = _respelt(
                labels, wanted, (_folded, _plain, _skeleton)[: 3 if name in declared else 2]
            )
            found = _spelling_notes(name, labels, text[name], known, categories is None)
        elif digits := as_written(cells, name, (*known, *quoted), name in declared):
            text[name], found = digits, []
            del index[name]
            if any(level[-1] == "0" and "." in level for level in digits.levels):
                found = [f"levels of {name} such as 1.1 and 1.10 were kept apart. {_TO_MERGE}"]
        else:
            continue
        notes += [] if name in declared else [f"{cells.site}: {note}" for note in found]
    return replace(cells, index=index, text=text), notes


def _spelling_notes(
    name: str, written: Labels, matched: Labels, known: Sequence[str], at_target: bool
) -> list[str]:
    notes, levels = [], set(matched.levels)
    if matched is not written:
        notes.append(
            f"some levels of {name} differ from the study's or the target's only in capitals, spaces, full "
            "stops or the form of a character, and were taken to be the same."
        )
    if at_target and len(set(map(_skeleton, levels))) < len(levels):
        notes.append(
            f"some levels of {name} differ only in capitals, spaces, punctuation or accents, and were kept "
            f"apart. {_TO_MERGE}"
        )
    unknown = levels.difference(known) if known else ()
    if unknown and not set(map(_skeleton, known)).isdisjoint(map(_skeleton, unknown)):
        notes.append(
            f"some levels of {name} differ from the target's only in spaces, punctuation or accents, and "
            f"their rows were dropped. {_TO_MERGE}"
        )
    return notes


def _respelt(labels: Labels, known: Collection[str], folds: Iterable[Callable[[str], str]]) -> Labels:
    """Each level as the one known level that the strictest of `folds` can match to it."""
    matches = {level: level for level in known}
    if not known or all(level in matches for level in labels.levels):
        return labels
    for fold in folds:
        spellings = defaultdict(set)
        for level in known:
            spellings[fold(level)].add(level)
        for level in labels.levels:
            if level not in matches and len(fits := spellings.get(fold(level), ())) == 1:
                matches[level] = next(iter(fits))
    new = [matches.get(level, level) for level in labels.levels]
    if new == list(labels.levels):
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
