"""Which column of a table a study means by a name."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache

from mhdc_core.data.tables.numerals import is_value
from mhdc_core.data.tables.position import counts_up
from mhdc_core.data.tables.unit_columns import UnitColumn, unit_columns
from mhdc_core.data.tables.units import normalised, split_unit
from mhdc_core.errors import DETAILS_AT_SITE, InputError
from mhdc_core.wording import excerpt, like_column, listing


class AbsentColumnError(InputError):
    """A table lacks a column that the study names. `columns` are all those that it lacks."""

    columns: Sequence[str] = ()


# Every site of a study has much the same headers.
@lru_cache(maxsize=1 << 15)
def folded(name: str) -> str:
    return re.sub(r"[\s_\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name)).casefold()


def is_repeated(name: str) -> bool:
    """Whether it is the name that `Header` gives to one of several columns with the same header."""
    return bool(re.search(r" #\d+ of \d+$", name))


class Header:
    """A table's headers as written. None stands for a column that is not to be offered.

    Columns that have the same header are told apart as "Status #1 of 2" and "Status #2 of 2".
    """

    def __init__(
        self, site: str, written: Sequence[str | None], renames: Mapping[str, str], units: Sequence[str] = ()
    ) -> None:
        self._site, self._renames = site, renames
        self._written = {place: text for place, text in enumerate(written) if text is not None}
        self._units: dict[int, str] = {}
        self._exact, self._loose = defaultdict(list), defaultdict(list)
        bare = {}
        for place, text in self._written.items():
            bare[place], unit = split_unit(text)
            self._units[place] = unit or (normalised(units[place]) if place < len(units) else "")
            self._exact[text].append(place)
            for key in {folded(text), folded(bare[place])}:
                self._loose[key].append(place)
        counts = Counter(map(folded, bare.values()))
        self._shown = {p: name if counts[folded(name)] == 1 else self._written[p] for p, name in bare.items()}
        for text, places in list(self._exact.items()):
            for number, place in enumerate(places if len(places) > 1 else (), 1):
                self._shown[place] = f"{text or 'Unnamed'} #{number} of {len(places)}"
                self._exact[self._shown[place]].append(place)
        self._renamed = {
            name: fits[0] for name, header in renames.items() if len(fits := self._fits(header)) == 1
        }

    def names(self) -> tuple[str, ...]:
        new = defaultdict(list)
        for name, place in self._renamed.items():
            new[place].append(name)
        return tuple(
            name
            for place, shown in self._shown.items()
            for name in new.get(place, () if shown in self._renames else (shown,))
        )

    def units(self, places: Mapping[str, int]) -> dict[str, str]:
        return {name: self._units[place] for name, place in places.items() if self._units[place]}

    def unit_columns(self, places: Mapping[str, int]) -> dict[int, UnitColumn]:
        return unit_columns(self._written, places)

    def has(self, name: str) -> bool:
        """Whether the name could mean a column, or several."""
        return bool(self._fits(self._renames.get(name, name)))

    def _fits(self, name: str) -> list[int]:
        if fits := self._exact.get(name) or self._loose.get(folded(name)):
            return fits
        bare, unit = split_unit(name)
        return [place for place in self._loose.get(folded(bare), ()) if self._units[place] in (unit, "")]

    def locate(self, names: Sequence[str]) -> dict[str, int]:
        """Each name's column: the one so called, or else the only one but for case, spaces and units."""
        fits = {name: self._fits(self._renames.get(name, name)) for name in names}
        if lacking := [name for name, places in fits.items() if not places]:
            if renamed := [name for name in lacking if name in self._renames]:
                raise self._misnamed(renamed[0])
            raise absent(self._site, list(self._written.values()), lacking)
        taken: dict[int, str] = {}
        for name, places in fits.items():
            if len(places) > 1:
                raise self._ambiguous(name, places)
            # Otherwise a study with both t and T would get one column twice, and never know.
            if (other := taken.setdefault(places[0], name)) != name:
                raise InputError(
                    f"{self._site} has one column for both {excerpt(other)} and {excerpt(name)}. "
                    "Use one name for it, or say which is which under [columns]."
                )
        return {name: places[0] for name, places in fits.items()}

    def _ambiguous(self, name: str, places: Sequence[int]) -> InputError:
        problem = f"{self._site} has more than one column that {excerpt(name)} could mean"
        found = [excerpt(self._shown[place]) for place in places]
        advice = "Choose one under the site's [columns]"
        return InputError(
            f"{problem}: {listing(found)}. {advice}, as in columns = {{ {excerpt(name)} = {found[0]} }}.",
            shareable=f"{problem}. {advice}. {DETAILS_AT_SITE}",
        )

    def _misnamed(self, name: str) -> InputError:
        problem = f"{self._site} lacks the column that [columns] gives for {excerpt(name)}"
        header, known = self._renames[name], list(self._written.values())
        return InputError(
            f"{problem}, {excerpt(header)}.{like_column(header, known)} "
            f"Its columns are {listing([excerpt(each) for each in known])}. Correct [columns] for this site.",
            shareable=f"{problem}. Correct [columns] for this site.",
        )


def absent(site: str, headers: Sequence[str], names: Sequence[str]) -> InputError:
    problem = f"{site} has no column {listing([excerpt(name) for name in names], 5)}."
    advice = " Correct the name in the study, give the site's own under [columns], or leave it out."
    if any(operator in names[0] for operator in "+-*/^<>") and not split_unit(names[0])[1]:
        advice += " To compute a covariate, put the arithmetic inside I()."
    if any(f"({names[0]})" in header for header in headers):
        advice += " A name that looks like a function call goes in `backticks`."
    if counts_up(headers):
        advice += (
            " The file has hours, days or years as column names. Name one in backticks, as in `14`, or "
            "reshape it to a row for each time."
        )
    elif any(map(is_value, headers)):
        advice += " If these are data and not names, set [read] skip to the number of lines above the header."
    # A file that lacks its header row has cells in its place, so headers stay at the site.
    known = listing([excerpt(header) for header in headers])
    error = AbsentColumnError(
        f"{problem}{like_column(names[0], headers)} Its columns are {known}.{advice}",
        shareable=problem + advice,
    )
    error.columns = names
    return error
