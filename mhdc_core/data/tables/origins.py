"""Where in a long file the cells of its rows come from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from mhdc_core.arrays import Ints
from mhdc_core.data.tables.labels import Labels

if TYPE_CHECKING:
    from mhdc_core.data.tables.pivot import Pivot


@dataclass(frozen=True)
class Variable:
    """For each row: its measurement or −1, any other measurement whose value differs, and its unit."""

    lines: Ints
    rivals: Ints | None
    units: Labels | None


@dataclass(frozen=True)
class Origins:
    """`place` is a measurement's. `pivot` can spread the measurements again.

    applied: the conditions of `where` that have picked measurements, once a plan has been applied.
    failed: by condition, the rows that it left with no measurement.
    """

    variables: Mapping[str, Variable]
    place: Callable[[int], str]
    pivot: "Pivot | None"
    applied: frozenset[str] | None = None
    failed: Mapping[str, Ints] = field(default_factory=dict)

    def place_in(self, problem: str, row: int) -> str | None:
        """The place of the row's measurement of the variable that a message is about."""
        named = [name for name, each in self.variables.items() if name in problem and each.lines[row] >= 0]
        return self.place(int(self.variables[max(named, key=len)].lines[row])) if named else None

    def detached(self, place: Callable[[int], str]) -> "Origins":
        """With nothing that needs the file."""
        return replace(self, place=place, pivot=None)
