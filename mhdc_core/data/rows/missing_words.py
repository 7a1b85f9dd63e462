"""Words that mean missing among numbers, but may be levels of a category."""

from collections.abc import Sequence
from dataclasses import replace

from mhdc_core.data.formula import nodes
from mhdc_core.data.rows.parsed_plan import ParsedPlan
from mhdc_core.data.tables import Cells
from mhdc_core.data.tables.labels import Labels
from mhdc_core.stats.sample import Category
from mhdc_core.study.plan import Plan, by_column

# Not "none", "nil" or "ND", which may be a zero or a reading below the limit of detection.
_WORDS = frozenset(
    [
        "na",
        "null",
        "missing",
        "unknown",
        "unk",
        "unavailable",
        "invalid",
        "invld",
        "nodata",
        "novalue",
        "noresult",
        "noreading",
        "nosample",
        "notavailable",
        "notapplicable",
        "notknown",
        "notmeasured",
        "notrecorded",
        "notreported",
        "notdone",
        "notassessed",
        "ka",
        "keinedaten",
        "keinwert",
        "fehlt",
        "fehlend",
        "sindatos",
        "sindato",
        "semdados",
        "pasdedonnées",
        "manquant",
        "mancante",
    ]
)
_IGNORED = str.maketrans("", "", " ._-/#()[]<>*")


def without_missing_words(labels: Labels) -> Labels:
    """The same object, unless the column holds numbers and such words as "No data", or only those."""
    words = [
        level
        for level in labels.levels
        if not level[:1].isdigit() and level.translate(_IGNORED).casefold() in _WORDS
    ]
    rest = labels.without(words)
    return labels if not words or rest.is_category() else rest


def read_missing_words(
    cells: Cells, plan: Plan, parsed: ParsedPlan, categories: Sequence[Category] | None
) -> tuple[Cells, list[str]]:
    """The cells, missing where such a word is no level, and notes. A source has the target's `categories`."""
    labelled = {category.name for category in categories or ()}
    as_words = {*parsed.categorical, *parsed.compared, *plan.as_level, plan.treatment}
    as_words.update(nodes.column_behind(node) for node in parsed.factors if node.label in labelled)
    declared, text, notes = by_column(plan.levels), dict(cells.text), []
    for name in sorted(text.keys() - {plan.cluster, *(plan.clock.columns if plan.clock else ())}):
        labels = text[name]
        rest = labels if name in as_words else without_missing_words(labels)
        # At the target, such words with no number beside them may be all that it has of a category.
        if rest is not labels and (rest.levels or categories is not None):
            text[name], note = rest, f"{name} has words for no data among its numbers, read as missing."
        elif "NA" not in labels.levels or "NA" in (*declared.get(name, ()), *parsed.compared.get(name, ())):
            continue
        elif name in declared or nodes.bare(parsed.response) == nodes.column(name):
            text[name] = labels.without(["NA"])
            note = f"NA in {name} was read as missing. If it is a level, list it under [levels]."
        else:
            note = f"NA in {name} was kept as a level. If it means missing, list it under [missing] codes."
        notes.append(f"{cells.site}: {note}")
    return replace(cells, text=text), notes
