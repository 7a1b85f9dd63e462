"""Which of a site's rows are used, and in what order."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from copy import copy
from itertools import islice

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.nodes import Leaf, Node
from mhdc_core.data.rows.timeline import Timeline
from mhdc_core.data.rows.values import Values
from mhdc_core.data.tables import Cells
from mhdc_core.data.tables.labels import level_order
from mhdc_core.data.transforms.functions import Transforms
from mhdc_core.errors import InputError
from mhdc_core.reasons import DropReason
from mhdc_core.wording import excerpt

_FEW_CELLS, _MOST_KEYS = 500, 16


class Rows:
    """The rows still in use, with a count of the others under the first reason that applied to each.

    `ruled_out` flags those of the file's rows that were dropped for their values. With
    `[design] counts`, `stands_for` says of each of the file's rows how many rows one entry of `kept` is.
    """

    def __init__(self, cells: Cells, timeline: Timeline | None) -> None:
        self.cells = cells
        self.timeline = timeline
        self.kept: Ints = np.arange(cells.rows) if timeline is None else timeline.rows
        self.drops: dict[DropReason, int] = {}
        self.ruled_out: Flags = np.zeros(cells.rows, dtype=bool)
        self.stands_for: Floats | None = None
        self.notes = list(cells.notes)
        if timeline is not None:
            self.notes += timeline.notes
            self._count("missing time", timeline.untimed)
            self._count("repeated row", timeline.repeated)
            if timeline.repeated:
                self.notes.append(
                    f"{cells.site} repeats some rows, with the same time and values. Each was counted once."
                )

    def copy(self) -> "Rows":
        """One from which rows can be dropped, while these stay as they are."""
        other = copy(self)
        other.drops, other.ruled_out, other.notes = dict(self.drops), self.ruled_out.copy(), list(self.notes)
        return other

    def values(self, transforms: Transforms | None = None) -> Values:
        return Values(self.cells, self.timeline, self.kept, transforms)

    def counted(self, chosen: Flags) -> int:
        """How many rows these of the kept ones stand for."""
        if self.stands_for is None:
            return int(chosen.sum())
        return round(float(self.stands_for[self.kept[chosen]].sum()))

    def _count(self, text: str, count: int, by_value: bool = False, lacks: str = "") -> None:
        if count:
            reason = DropReason(text, by_value, lacks)
            self.drops[reason] = self.drops.get(reason, 0) + count

    def rule_out(self, unwanted: Flags, reason: str) -> None:
        """Drop rows for the values that they hold."""
        self._count(reason, self.counted(unwanted), by_value=True)
        self.ruled_out[self.kept[unwanted]] = True
        self.kept = self.kept[~unwanted]

    def set_aside(self, failed: Mapping[str, Ints]) -> None:
        """Drop rows that are already known to fail a condition. The timeline may have done without them."""
        if failed and self.timeline is not None:
            self.kept = np.concatenate([self.kept, self.timeline.absent])
        for condition, rows in failed.items():
            self.rule_out(np.isin(self.kept, rows), f"fails where {condition}")

    def keep_where(self, conditions: Iterable[Node]) -> None:
        for condition in conditions:
            self._note_unknown_levels(condition)
            truth = self.values().truth(condition)
            known = ~np.isnan(truth)
            self._count(f"missing value in where {condition.label}", self.counted(~known))
            self.kept = self.kept[known]
            self.rule_out(truth[known] == 0, f"fails where {condition.label}")

    def _note_unknown_levels(self, condition: Node) -> None:
        """A misspelt level in != would otherwise keep every row without a word."""
        for node in nodes.walk(condition):
            kinds = {part.kind: part.value for part in node.parts}
            if kinds.keys() == {"column", "text"}:
                name, level = kinds["column"], kinds["text"]
                if not (self.cells.labels(name).places([level]) == 0).any():
                    self.notes.append(
                        f"{self.cells.site}: where compares {name} with {excerpt(level)}, which no row has."
                    )

    def keep_complete(self, leaves: Iterable[Leaf], fillable: Collection[Leaf] = ()) -> None:
        """Drop rows that lack any of these cells but the `fillable`, and refuse an infinite one."""
        index = self.cells.index
        with np.errstate(all="ignore"):
            clean = np.isfinite(self.cells.matrix.sum(axis=0)).tolist()
        doubtful = [
            (name, steps) for name, steps in leaves if steps or name not in index or not clean[index[name]]
        ]
        values = self.values()
        lost = np.zeros(len(self.kept), dtype=bool)
        infinite = []
        for name, steps in doubtful:
            cells = values.raw(name, steps)
            if (name, steps) not in fillable:
                missing, label = np.isnan(cells) & ~lost, nodes.lag(nodes.column(name), steps).label
                self._count(f"missing {label}", self.counted(missing), lacks=name)
                lost |= missing
            if np.isinf(cells).any():
                infinite.append((name, steps))
        self.kept = self.kept[~lost]
        for name, steps in infinite:
            values = self.values()
            advice = values.way_out(nodes.column(name))
            values.refuse(np.isinf(values.raw(name, steps)), f"{name} is infinite", steps, advice)

    def keep_weighted(self, name: str) -> None:
        values = self.values()
        weights = values.numbers(nodes.column(name))
        values.refuse(weights < 0, f"the design weight {name} is negative")
        if len(weights) and not weights.any():
            raise InputError(
                f"{self.cells.site}: the design weight {name} is zero in every usable row. "
                "Correct it, or name another column under [design] weights."
            )
        self.rule_out(weights == 0, "zero weight")

    def sort(self, names: Iterable[str]) -> None:
        """Order the rows by these columns, unless the clock has ordered them."""
        if self.timeline is None:
            self.kept = _lexicographic(self.kept, (self._sort_key(name) for name in names))

    def _sort_key(self, name: str) -> Callable[[Ints], Floats]:
        if name not in self.cells.text:
            return self.cells.numbers(name).__getitem__
        labels = self.cells.text[name]
        return labels.places(sorted(labels.levels, key=level_order)).__getitem__


def _lexicographic(rows: Ints, keys: Iterator[Callable[[Ints], Floats]]) -> Ints:
    """`rows` sorted by the first key, and by each later one only where they are still tied."""
    rows = rows.copy()
    tied = np.arange(len(rows))
    group = np.zeros(len(rows), dtype=np.int64)
    # Where few rows are tied, a pass costs more than sorting by keys that prove needless.
    while len(tied) and (batch := list(islice(keys, min(_MOST_KEYS, 1 + _FEW_CELLS // len(tied))))):
        unsorted = rows[tied]
        values = np.array([key(unsorted) for key in batch])
        values[np.isnan(values)] = np.inf
        order = np.lexsort((*values[::-1], group))
        rows[tied], values = unsorted[order], values[:, order]
        differ = (values[:, 1:] != values[:, :-1]).any(axis=0)
        starts = np.concatenate([[True], differ | (group[1:] != group[:-1])])
        still = ~(starts & np.append(starts[1:], True))
        tied, group = tied[still], np.cumsum(starts)[still]
    return rows


def first_appearance(codes: Ints) -> Ints:
    """The same groups, numbered 0, 1, ... in the order in which they come."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    numbers: Ints = np.argsort(np.argsort(first))[inverse]
    return numbers
