"""A column of text, and what its cells may stand for."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhdc_core.arrays import Floats, Ints
from mhdc_core.data.formula.nodes import number_text

_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))")
# Readings that a logger or a spreadsheet has formatted: 1,5 and 1 200 and 12%, or <2.
_GROUPED = re.compile(
    r"[-+]?[0-9]+(?:[,.' ][0-9]+)+|-?[€$£] ?-?[0-9][0-9.,' ]*|[-+]?[0-9][0-9.,' ]*\s?(?:[%€]|°[CF]?)"
)
_CENSORED = re.compile(r"[<>≤≥]=? ?[-+]?[0-9.,]+")
# A float holds every whole number below this.
EXACT_BELOW = 2**53
_NO_ANSWER = (
    r"(?i)[-\d\W]*(refus(ed|al)( to answer)?|declined( to answer)?|prefer not to (say|answer)|dk|unknown"
    r"|(do ?n[o'’]?t|does ?n[o'’]?t|not) known?|not sure|missing( values?| data)?|no (answer|data)"
    r"|not (applicable|answered|asked|ascertained|assessed|available|done|measured|recorded|reported|stated)"
    r"|inapplicable|n/a|keine angabe|wei(ß|ss) nicht|ne sait pas|no sabe|no contesta)\W*"
)
_LOGICAL = {"true": 1.0, "false": 0.0}


def number_in(text: str) -> float | None:
    """The number that a cell spells, where TRUE is 1 and FALSE is 0."""
    return float(text) if _NUMBER.fullmatch(text) else _LOGICAL.get(text.casefold())


def is_logical(text: str) -> bool:
    return text.casefold() in _LOGICAL


def unanswered(labels: Mapping[Any, str]) -> set[Any]:
    """The codes whose labels say that there is no value. Between 0 and 1 alone, "Refused" is an outcome."""

    def says_so(label: str) -> bool:
        parts = [label] if re.fullmatch(_NO_ANSWER, label) else re.split("/|,| or ", label)
        return all(re.fullmatch(_NO_ANSWER, part) for part in parts)

    return set() if labels.keys() == {0, 1} else {code for code, label in labels.items() if says_so(label)}


def code_values(codes: Collection[str]) -> list[float]:
    """The numbers among some codes for missing, which may have a decimal comma."""
    plain = (code.strip().replace("−", "-").replace(",", ".") for code in codes)
    return [float(code) for code in plain if _NUMBER.fullmatch(code)]


def widened(values: NDArray[np.number]) -> Floats:
    """As float64, by the shortest decimal for each value: a float32's 99.9 is 99.9, not 99.9000015."""
    if values.dtype == np.float32:
        import polars as pl

        return pl.Series(values).cast(pl.String).cast(pl.Float64).to_numpy()
    if values.dtype == np.float16:
        distinct, places = np.unique(values, return_inverse=True)
        values = distinct.astype(str).astype(np.float64)[places]
    return values.astype(np.float64, copy=False)


def level_order(level: str) -> tuple[bool, float, str, str]:
    """A key that sorts numbers by value, and then words as a dictionary does."""
    value = number_in(level)
    return value is None, value or 0.0, level.casefold(), level


@dataclass(frozen=True)
class Labels:
    """Row i holds levels[codes[i]], or nothing where the code is −1.

    `declared` says that the column's own type makes it a category, and `ordered` that the type
    fixes the order of the levels too. Otherwise their order means nothing. Levels that are a file's value
    labels have their codes in `numbers`, and answer to those too.
    """

    codes: Ints
    levels: Sequence[str]
    declared: bool = False
    ordered: bool = False
    numbers: Mapping[str, float] = field(default_factory=dict)

    @staticmethod
    def of_numbers(values: Floats) -> "Labels":
        present = ~np.isnan(values)
        codes = np.full(len(values), -1, dtype=np.int64)
        distinct, codes[present] = np.unique(values[present], return_inverse=True)
        return Labels(codes, tuple(number_text(value) for value in distinct.tolist()), ordered=True)

    def quantities(self) -> list[float | None]:
        """The number that each level stands for, if any. The code of a "Refused" is none."""
        if not self.numbers:
            return [number_in(level) for level in self.levels]
        declined = unanswered({code: level for level, code in self.numbers.items()})
        return [None if code in declined else code for code in map(self.numbers.get, self.levels)]

    def take(self, rows: Ints) -> "Labels":
        """The cells at `rows`, where row −1 is missing."""
        return replace(self, codes=np.where(rows < 0, -1, self.codes[rows]))

    def without(self, codes: Collection[str]) -> "Labels":
        """These cells, missing where they hold one of `codes`."""
        if not codes:
            return self
        words, values = {code.strip() for code in codes}, code_values(codes)
        kept = [
            level not in words
            and self.numbers.get(level) not in values
            and not (_NUMBER.fullmatch(level) and float(level) in values)
            for level in self.levels
        ]
        if all(kept):
            return self
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        levels = tuple(level for level, keep in zip(self.levels, kept, strict=True) if keep)
        return replace(self, codes=renumbered[self.codes], levels=levels)

    def spread(self, values: Sequence[float | None] | Floats) -> Floats:
        """Each row's entry of `values`, which has one for each level; NaN where there is none."""
        return np.append(np.array(values, dtype=np.float64), np.nan).take(self.codes)

    def counts(self) -> Ints:
        """How many rows hold each level."""
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]

    def present(self) -> tuple[str, ...]:
        """The levels that occur, in order."""
        levels = tuple(self.levels)
        found = [levels[code] for code in np.unique(self.codes).tolist() if code >= 0]
        return tuple(found if self.ordered else sorted(found, key=level_order))

    def places(self, levels: Sequence[str]) -> Floats:
        """Each row's place in `levels`: −1 if it is not there, NaN if missing. "1" matches "1.0".

        But "1.10" is not "1.1" where these cells have both, and long codes must agree in every digit.
        """
        exact = {level: place for place, level in enumerate(levels)}
        by_value = {value: place for level, place in exact.items() if (value := number_in(level)) is not None}

        def place_of(level: str) -> int:
            if level in exact:
                return exact[level]
            value = self.numbers.get(level, number_in(level))
            if value is None or value not in by_value:
                return -1
            other = levels[by_value[value]]
            if value >= EXACT_BELOW and level.isdigit() and other.isdigit():
                return by_value[value] if level.lstrip("0") == other.lstrip("0") else -1
            return -1 if value % 1 > 0 and other in self.levels else by_value[value]

        return self.spread([place_of(level) for level in self.levels])

    def is_category(self) -> bool:
        """False for a column of numbers, even one with stray text in it."""
        if self.declared:
            return True
        counts = self.counts()
        plain = np.array([number_in(s) is not None or bool(_GROUPED.fullmatch(s)) for s in self.levels], bool)
        if not counts[plain].any():
            return bool(counts.any())
        numeric = plain | np.array([bool(_CENSORED.fullmatch(text)) for text in self.levels])
        return bool(2 * counts[numeric].sum() < counts.sum() and 2 * numeric.sum() < len(numeric))
