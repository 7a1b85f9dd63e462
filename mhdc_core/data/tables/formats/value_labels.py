"""What the labels that a file gives to a column's values make of that column."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from mhdc_core.data.formula.nodes import number_text
from mhdc_core.data.tables.labels import number_in, unanswered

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
    bare = counts.keys() - met
    declined = unanswered({**labels, **dict.fromkeys(bare, "")})
    answers = met - declined
    few_are_bare = len(bare) < len(answers) and sum(counts[code] for code in bare) <= _STRAY * series.count()
    if is_text or few_are_bare or (not bare and labels.keys() - declined):
        names = _level_names({**labels, **{code: _spelt(code) for code in bare}})
        category = series.replace_strict(
            {code: names[code] for code in counts}, default=None, return_dtype=pl.String
        ).cast(pl.Enum(list(names.values())))
        # Where the labels are themselves numbers, those are what the column measures.
        is_plain = is_text or all(number_in(names[code]) is not None for code in names.keys() - declined)
        codes = {} if is_plain else {name: float(code) for code, name in names.items()}
        return StoredColumn(category, codes, (CATEGORY,))
    if gaps := met & declined:
        series = series.set(
            series.is_in(pl.Series(list(gaps), dtype=series.dtype).implode()).fill_null(False), None
        )
    return StoredColumn(
        series, notes=tuple(note for note, due in ((NO_ANSWER, gaps), (KEPT, answers)) if due)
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
