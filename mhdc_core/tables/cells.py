"""What any table gives: its headers, and the cells of the columns that are asked for."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.errors import InputError
from mhdc_core.formula.nodes import column
from mhdc_core.formula.wording import excerpt, listing, suggestion
from mhdc_core.tables.labels import Labels, number_in


@dataclass(frozen=True)
class Cells:
    """Some columns of a table. Each is in exactly one of `index`, `text` and `stamps`.

    matrix: the numeric columns, NaN where missing. Do not write to it.
    index: each numeric column's place in `matrix`.
    stamps: columns of dates and times, as seconds since 1970.
    place: where the user finds a row, such as "line 12".
    """

    site: str
    matrix: Floats
    index: Mapping[str, int]
    place: Callable[[int], str]
    text: Mapping[str, Labels] = field(default_factory=dict)
    stamps: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return len(self.matrix)

    def numbers(self, name: str) -> Floats:
        if name in self.index:
            return self.matrix[:, self.index[name]]
        labels = self.labels(name)
        values = labels.spread([number_in(level) for level in labels.levels])
        stray = np.flatnonzero(np.isnan(values) & (labels.codes >= 0))
        if len(stray):
            raise self.fault(
                f"{name} should hold numbers, but has text in {len(stray):,} of its cells, first",
                int(stray[0]),
                labels.levels[labels.codes[stray[0]]],
                "Correct such cells or leave them empty. "
                f"If the column is a category, write C({column(name).label}).",
            )
        return values

    def labels(self, name: str) -> Labels:
        if name in self.stamps:
            raise InputError(
                f"{self.site}: {name} holds dates or times, which are neither numbers nor levels. "
                "Name it under [time], or leave it out."
            )
        return self.text[name] if name in self.text else Labels.of_numbers(self.numbers(name))

    def fault(self, problem: str, row: int, cell: str | None, advice: str) -> InputError:
        """An error about one row, whose shareable form leaves out the cell."""
        start = f"{self.site}: {problem} at {self.place(row)}"
        shown = "" if cell is None else f" ({excerpt(cell)})"
        return InputError(f"{start}{shown}. {advice}", shareable=f"{start}. {advice}")


class Table(Protocol):
    """A site's data. It keeps nothing that it has read."""

    @property
    def site(self) -> str: ...

    def headers(self) -> tuple[str, ...]: ...

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        """The columns `names`. Those in `as_text` keep digits that a float would lose."""


def locate(site: str, headers: Sequence[str], names: Sequence[str]) -> dict[str, int]:
    """Each name's place among the headers."""
    places = {header: place for place, header in enumerate(headers)}
    absent = [name for name in names if name not in places]
    if absent:
        raise _absent(site, headers, absent)
    if len(places) < len(headers):
        counts = Counter(headers)
        if repeated := [excerpt(name) for name in names if counts[name] > 1]:
            raise InputError(
                f"{site} has more than one column called {listing(repeated)}. Rename the others."
            )
    return {name: places[name] for name in names}


def _absent(site: str, headers: Sequence[str], absent: Sequence[str]) -> InputError:
    problem = f"{site} has no column {listing([excerpt(name) for name in absent], 5)}."
    advice = " Correct the name in the study, or leave it out."
    if any(operator in absent[0] for operator in "+-*/^<>"):
        advice += " To compute a covariate, put the arithmetic inside I()."
    if any(f"({absent[0]})" in header for header in headers):
        advice += " A name that looks like a function call goes in `backticks`."
    # A file that lacks its header row has cells in its place, so headers stay at the site.
    known = listing([excerpt(header) for header in headers])
    return InputError(
        f"{problem}{suggestion(absent[0], headers)} Its columns are {known}.{advice}",
        shareable=problem + advice,
    )
