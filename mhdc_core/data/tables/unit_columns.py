"""Columns that give, row by row, the unit of another column."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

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
    r"(?:.* )?(?:value|valuenum|(?:raw)?concentration|measurement|arithmetic mean|result|reading"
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


def find_unit_columns(headers: Mapping[int, str]) -> dict[int, list[int] | None]:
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
            found[place] = [other for other in words if words[other] in names]
    return found


def units_by_row(
    headers: Mapping[int, str], places: Mapping[str, int], labels_at: Callable[[int], Labels]
) -> dict[str, RowUnits]:
    """For those of the columns at `places` that have one, their column of units."""
    found = {}
    for place, owners in find_unit_columns(headers).items():
        described = owners
        if described is None:
            before = [
                other for other in headers if other < place and not _FLAG.fullmatch(_words(headers[other]))
            ]
            described = before[-1:]
        names = [name for name in places if places[name] in described]
        if not names and owners is None:
            names = [UNKNOWN_COLUMN]
        if names and (cells := _units_in(labels_at(place), is_tied=bool(owners))):
            name = next((name for name in places if places[name] == place), headers[place])
            found.update(dict.fromkeys(names, RowUnits(name, cells)))
    return found


def _units_in(labels: Labels, is_tied: bool) -> Labels | None:
    """Nothing if the cells are no units of measurement: a hospital's are ICU and CCU, or C and F."""
    if len(labels.levels) > _MOST_UNITS:
        return None
    known = [level for level in labels.levels if is_unit(canonical(level))]
    letters = [level for level in known if level.isalnum() and sum(map(str.isalpha, level)) == 1]
    mostly = len(known) > len(letters) and 2 * len(known) >= len(labels.levels)
    return labels if mostly or (is_tied and known) else None
