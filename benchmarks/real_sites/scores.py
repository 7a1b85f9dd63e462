"""Errors, coverage and widths over one table's targets."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.real_sites.comparators import truth
from benchmarks.real_sites.measure import Entries
from benchmarks.real_sites.tables import Question


class Scores:
    """A score is over the fits that succeeded, and is NaN if there are none. `failures` lists the others."""

    def __init__(self, question: Question, entries: dict[str, Entries]) -> None:
        self.question, self._entries = question, entries
        self._truths = {target: truth(question, target) for target in entries}

    def entries(self, name: str, targets: Sequence[str] | None = None) -> Iterator[tuple[str, dict]]:
        for target in targets or self._entries:
            yield from ((target, entry) for entry in self._entries[target].get(name, []))

    def failures(self, name: str, targets: Sequence[str] | None = None) -> list[tuple[str, str]]:
        return [(target, e["failure"]) for target, e in self.entries(name, targets) if "failure" in e]

    def error(self, name: str, targets: Sequence[str] | None = None) -> float:
        """The root mean square error, over the naive fit's on the same targets."""
        squares = [
            (self._square(target, entry), self._square(target, self._entries[target]["naive"][0]))
            for target, entry in self.entries(name, targets)
            if "coef" in entry
        ]
        return float(np.sqrt(np.divide(*np.sum(squares, axis=0)))) if squares else np.nan

    def _square(self, target: str, entry: dict) -> float:
        """A regression's error is that of its fitted values over the target: in SDs of y, or in log odds."""
        question, own = self.question, self.question.at(target)
        unit = question.y[own].std() if question.terms and question.family == "linear" else 1.0
        return float(np.mean((question.z[own] @ (entry["coef"] - self._truths[target]) / unit) ** 2))

    def held(self, name: str) -> list[float]:
        """For each fit, the share of its 95% intervals that hold the truth."""
        return [
            float(np.mean((entry["low"] <= self._truths[target]) & (self._truths[target] <= entry["high"])))
            for target, entry in self.entries(name)
            if "low" in entry
        ]

    def width(self, name: str) -> float:
        """The mean width over the released interval's on the same targets, as a geometric mean over terms."""
        widths = [
            [np.subtract(each["high"], each["low"]) for each in (entry, released)]
            for target, entry in self.entries(name)
            for _, released in self.entries("released transport", [target])
            if "low" in entry and "low" in released
        ]
        return geometric_mean(np.divide(*np.mean(widths, axis=0))) if widths else np.nan


def geometric_mean(values: Sequence[float]) -> float:
    return float(np.exp(np.mean(np.log(values))))
