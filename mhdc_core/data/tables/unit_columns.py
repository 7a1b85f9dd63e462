"""Columns that give, row by row, the unit of another column."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from mhdc_core.data.tables.labels import Labels
from mhdc_core.data.tables.units import canonical, is_unit

# Stands for the column that is described, where the headers do not show which it is.
UNKNOWN_COLUMN = ""
_UNIT = r"(?:units?(?: ?of ?measure(?:ment)?)?|uom|einheit|unité|unidad(?:es)?|unità)(?: (?:name|code))?"
_HINT = re.compile(r"(?i)uni[td]|uom|einheit|(?:resu|valu)$")
_BARE = re.compile(rf"(?:(?:reporting|measure(?:ment)?|result|standard) ?)?{_UNIT}(?: \d+)?")
# The last is how clinical trials' files name them, as in LBSTRESU.
_NAMED = re.compile(rf"(.+?) ?{_UNIT}|{_UNIT} (?:of )?(.+)|(\w+res|aval)u")
_VALUE = re.compile(
    r"(?!.*aqi)(?:.* )?(?:value|valuenum|(?:raw)?concentration|measurement|arithmetic mean|result|reading"
    r"|wert|valeur|valor)(?: as number| num(?:eric)?)?"
)
_FLAG = re.compile(r"(?:.* )?(?:status|flag|qc|qa|quality|validity)(?: \d+)?")
_MOST_UNITS = 200


@dataclass(frozen=True)
class RowUnits:
    """`name` is the column's, as a study would write it."""

    name: str
    cells: Labels


def _words(header: str) -> str:
    return " ".join(re.split(r"[\W_]+", header.casefold())).strip()


def _named_like_units(headers: Mapping[int, str]) -> dict[int, list[int] | None]:
    """By place, each column that is named like one of units, and those that its name says it describes.

    They are None if it says nothing, and no column is named like a value.
    """
    if not (hinted := [place for place, header in headers.items() if _HINT.search(header)]):
        return {}
    words = {place: _words(header) for place, header in headers.items()}
    bare = [place for place in hinted if _BARE.fullmatch(words[place])]
    values = [place for place in words if place not in hinted and _VALUE.fullmatch(words[place])]
    found: dict[int, list[int] | None] = dict.fromkeys(bare, values if values and not bare[1:] else None)
    for place in hinted:
        if place not in bare and (match := _NAMED.fullmatch(words[place])):
            stem = next(filter(None, match.groups()))
            names = {stem + ending for ending in ("", "n", "num", " value", " result")}
            owners = [other for other in words if words[other] in names]
            found[place] = owners or (values or None if _VALUE.fullmatch(stem) else [])
    return found


@dataclass(frozen=True)
class UnitColumn:
    """A column that may give the units of `described`. It `is_tied` to them by more than its position."""

    name: str
    described: Sequence[str]
    is_tied: bool


def unit_columns(headers: Mapping[int, str], places: Mapping[str, int]) -> dict[int, UnitColumn]:
    """By place, those that may describe any of the columns at `places`."""
    found = {}
    for place, owners in _named_like_units(headers).items():
        before = (p for p in reversed(list(headers)) if p < place and not _FLAG.fullmatch(_words(headers[p])))
        described = list(islice(before, 1)) if owners is None else owners
        names = [name for name in places if places[name] in described]
        if names or (places and owners is None):
            name = next((name for name in places if places[name] == place), headers[place])
            found[place] = UnitColumn(name, names or [UNKNOWN_COLUMN], bool(owners))
    return found


def units_by_row(columns: Mapping[int, UnitColumn], labels: Mapping[int, Labels]) -> dict[str, RowUnits]:
    return {
        name: RowUnits(column.name, labels[place])
        for place, column in columns.items()
        if _are_units(labels[place], column.is_tied)
        for name in column.described
    }


def _are_units(labels: Labels, is_tied: bool) -> bool:
    """Whether they are units of measurement. A hospital's units are ICU and CCU, or C and F."""
    if len(labels.levels) > _MOST_UNITS:
        return False
    known = [level for level in labels.levels if is_unit(canonical(level))]
    letters = [level for level in known if level.isalnum() and sum(map(str.isalpha, level)) == 1]
    mostly = len(known) > len(letters) and 2 * len(known) >= len(labels.levels)
    return mostly or (is_tied and bool(known))
