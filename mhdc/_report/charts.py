"""Plots as data: labelled rows over one axis. The page draws them as SVG, and `plot()` with matplotlib."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

_MARGIN = 0.05
# Characters of tick labels that fit under a plot on a phone.
_TICK_ROOM = 27


@dataclass(frozen=True)
class Style:
    """`shape` is one of matplotlib's markers o, s and D."""

    colour: str
    shape: str
    hollow: bool = False


# Okabe and Ito's colours. The shapes differ too, for a page printed in grey.
HEADLINE = Style("#0072b2", "D")
COMBINED = Style("#0072b2", "D", hollow=True)
TRANSPORT = Style("#009e73", "s")
SINGLE = Style("#4b5563", "o")
NAIVE_FIT = Style("#d55e00", "s", hollow=True)
BEFORE = Style("#d55e00", "o", hollow=True)
AFTER = Style("#0072b2", "o")
GUIDE = Style("#c3c9d1", "o")
BAND = "#e3eff7"
_SHADES = (
    "#dbe9f6",
    "#cadef0",
    "#b2d2e8",
    "#94c4df",
    "#74b3d8",
    "#56a0ce",
    "#3c8cc3",
    "#2474b6",
    "#115ca5",
    "#083b7c",
)


@dataclass(frozen=True)
class Mark:
    """Points and a line from one end of `span` to the other. `lane` is the height, from 0 at the top to 1."""

    style: Style
    points: Sequence[float]
    span: tuple[float, float] | None = None
    lane: float = 0.5


@dataclass(frozen=True)
class Row:
    """`value` stands beside the row, and `detail` too where there is room. `parts` make a stacked bar."""

    label: str
    marks: Sequence[Mark] = ()
    value: str = ""
    detail: str = ""
    strong: bool = False
    parts: Sequence[float] = ()

    @property
    def segments(self) -> list[tuple[float, float, str]]:
        """Each part's start, width and colour."""
        last = len(self.parts) - 1
        shades = [_SHADES[round(k * (len(_SHADES) - 1) / max(last, 1))] for k in range(last + 1)]
        return list(zip(accumulate(self.parts, initial=0.0), self.parts, shades, strict=False))


@dataclass(frozen=True)
class Chart:
    """`band` is shaded and `line` is dashed, through every row."""

    title: str
    rows: Sequence[Row]
    band: tuple[float, float] | None = None
    line: float | None = None
    percent: bool = False
    shared_limits: tuple[float, float] | None = None

    @cached_property
    def limits(self) -> tuple[float, float]:
        if self.shared_limits is not None:
            return self.shared_limits
        if any(row.parts for row in self.rows):
            return 0.0, 1.0
        values = [x for row in self.rows for mark in row.marks for x in (*mark.points, *(mark.span or ()))]
        values += [*(self.band or ()), *([] if self.line is None else [self.line])]
        low, high = min(values), max(values)
        size = max(abs(low), abs(high))
        margin = _MARGIN * (high - low if high - low > 1e-9 * size else size or 1.0)
        return low - margin, high + margin

    @cached_property
    def ticks(self) -> list[tuple[float, str]]:
        """The most round values whose labels fit."""
        low, high = self.limits
        power, ticks = math.floor(math.log10((high - low) / 6)), list[tuple[float, str]]()
        for step in (k * 10.0**p for p in (power, power + 1) for k in (1, 2, 5)):
            values = [k * step for k in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]
            if len(values) < 2:
                break
            ticks = [(value, self._label(value)) for value in values]
            if (high - low) / step * (max(len(label) for _, label in ticks) + 1) <= _TICK_ROOM:
                break
        return ticks

    def place(self, value: float) -> float:
        """In percent of the axis."""
        low, high = self.limits
        return round(100 * (value - low) / (high - low), 2)

    def _label(self, value: float) -> str:
        return signed(f"{100 * value:.6g}%" if self.percent else f"{value:.12g}")


@dataclass(frozen=True)
class Figure:
    charts: Sequence[Chart]
    axis: str
    caption: str
    legend: Mapping[str, Style] = field(default_factory=dict)


def signed(number: str) -> str:
    """With a true minus sign, after which no line breaks."""
    return number.replace("-", "−")
