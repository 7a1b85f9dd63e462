"""What the labels that a file gives to a column's values make of that column."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from mhdc_core.data.formula.nodes import number_text
from mhdc_core.data.tables.labels import number_in

_NO_ANSWER = re.compile(
    r"(?i)[-\d\W]*(refus(ed|al)( to answer)?|declined( to answer)?|prefer not to (say|answer)|dk|unknown"
    r"|(do ?n[o'’]?t|does ?n[o'’]?t|not) known?|not sure|missing( values?| data)?|no (answer|data)"
    r"|not (applicable|answered|asked|ascertained|assessed|available|done|measured|recorded|reported|stated)"
    r"|inapplicable|n/a|keine angabe|wei(ß|ss) nicht|ne sait pas|no sabe|no contesta)\W*"
)
# A category may have a stray code with no label in up to this share of its rows.
_STRAY = 0.05

CATEGORY = "took the value labels of {} as levels, in the order of their codes"
DECLARED = "took the values that the file declares missing in {} for missing"
NO_ANSWER = 'took values of {} for missing where their label says so, as "Refused" or "Unknown" does'
KEPT = (
    "kept {} as numbers, though some values have a label. If one stands for missing, list its code under "
    "[missing] codes"
)


@dataclass(frozen=True)
class StoredColumn:
    """codes: the number behind each level that has one. notes: with {} for the names of columns."""

    series: pl.Series
    codes: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def with_labels(series: pl.Series, labels: Mapping[Any, str]) -> StoredColumn:
    """A category if its values have labels. A measure with a few stays one, less those that mean missing."""
    is_text = series.dtype == pl.String
    labels = {
        code: label.strip()
        for code, label in labels.items()
        if isinstance(code, str) == is_text and code == code and label.strip()
    }
    if not labels or not (is_text or series.dtype.is_numeric()):
        return StoredColumn(series)
    counts = dict(series.drop_nulls().rename("value").value_counts().iter_rows())
    if not (met := counts.keys() & labels.keys()):
        return StoredColumn(series)
    # Between 0 and 1 alone, "Refused" is an outcome like any other.
    is_indicator = labels.keys() == {0, 1} and met == counts.keys()
    unanswered = {code for code, label in labels.items() if _means_missing(label) and not is_indicator}
    answers, bare = met - unanswered, counts.keys() - met
    few_are_bare = len(bare) < len(answers) and sum(counts[code] for code in bare) <= _STRAY * series.count()
    if is_text or few_are_bare or (not bare and labels.keys() - unanswered):
        names = _level_names({**labels, **{code: _spelt(code) for code in bare}})
        category = series.replace_strict(
            {code: names[code] for code in counts}, default=None, return_dtype=pl.String
        ).cast(pl.Enum(list(names.values())))
        # Where the labels are themselves numbers, those are what the column measures.
        numbered = {code: name for code, name in names.items() if code not in unanswered}
        if is_text or all(number_in(name) is not None for name in numbered.values()):
            numbered = {}
        codes = {name: float(code) for code, name in numbered.items()}
        return StoredColumn(category, codes, (CATEGORY,))
    if gaps := met & unanswered:
        series = series.set(
            series.is_in(pl.Series(list(gaps), dtype=series.dtype).implode()).fill_null(False), None
        )
    return StoredColumn(
        series, notes=tuple(note for note, due in ((NO_ANSWER, gaps), (KEPT, answers)) if due)
    )


def _means_missing(label: str) -> bool:
    return bool(_NO_ANSWER.fullmatch(label)) or all(
        _NO_ANSWER.fullmatch(part) for part in re.split("/|,| or ", label)
    )


def _spelt(code: Any) -> str:
    return code if isinstance(code, str) else number_text(float(code))


def _level_names(labels: Mapping[Any, str]) -> dict[Any, str]:
    """In the order of the codes. Codes that share a label stay apart."""
    uses = Counter(labels.values())
    return {
        code: labels[code] if uses[labels[code]] == 1 else f"{labels[code]} ({_spelt(code)})"
        for code in sorted(labels)
    }
