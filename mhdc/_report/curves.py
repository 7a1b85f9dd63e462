"""The fitted response against each numeric variable of the formula."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mhdc._report.charts import HEADLINE, NAIVE_FIT, TRANSPORT, Chart, Mark, Row, Style, signed
from mhdc._result.document import FitDocument
from mhdc._result.prediction import fitted_values, predicting_plan
from mhdc_core.arrays import Floats
from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.nodes import Node
from mhdc_core.data.formula.terms import term_variables
from mhdc_core.data.rows import design_of
from mhdc_core.data.rows.held import HeldValues
from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.errors import InputError
from mhdc_core.methods import naive, transport
from mhdc_core.study.plan import Plan, tail_rows
from mhdc_core.wording import listed

_POINTS = 121
_MOST_PANELS = 6
_MOST_HELD = 12


@dataclass(frozen=True)
class Line:
    """One estimate's curve. A line with no `band` is dashed."""

    label: str
    style: Style
    values: Floats
    band: tuple[Floats, Floats] | None


@dataclass(frozen=True)
class Panel:
    """`held` says at which values the other variables stand."""

    variable: str
    grid: Floats
    lines: Sequence[Line]
    held: str

    @cached_property
    def across(self) -> Chart:
        return _axis([self.grid])

    @cached_property
    def up(self) -> Chart:
        return _axis([values for line in self.lines for values in (line.values, *(line.band or ()))])

    def path(self, values: Floats, backwards: bool = False) -> str:
        """The points of an SVG line, in percent of the panel."""
        points = [
            f"{self.across.place(x)},{100 - self.up.place(y):.2f}"
            for x, y in zip(self.grid.tolist(), values.tolist(), strict=True)
        ]
        return " ".join(points[::-1] if backwards else points)


@dataclass(frozen=True)
class Curves:
    panels: Sequence[Panel]
    axis: str
    caption: str


def _axis(series: Sequence[Floats]) -> Chart:
    """A chart that serves for its limits and ticks."""
    return Chart("", [Row("", [Mark(HEADLINE, [float(np.min(series)), float(np.max(series))])])])


def curve_plot(document: FitDocument, variable: str | None = None) -> Curves:
    """A panel for `variable`, or for each of the first few. With none, an `InputError` says why."""
    plan = predicting_plan(document)
    parsed = parse_plan(plan)
    in_terms = {each for term in parsed.formula.terms for node in term for each in nodes.variables(node)}
    held, continuous = _typical_values(document, plan)
    ranges = {each.name: each for each in document.ranges if each.low < each.high}
    offered = {node.label: node for node in continuous if node in in_terms}
    if not offered:
        raise InputError("A curve needs a term in a number that has more than two values. Plot the forest.")
    if variable is not None and variable not in offered:
        raise InputError(f"There is no curve in {variable!r}. There is in {listed(list(offered))}.")
    names = [name for name in offered if name in ranges and variable in (None, name)]
    if not names:
        raise InputError(
            "This result does not hold the target's range. Run the study again, with this version of mhdc at "
            f"the target, which needs over {2 * tail_rows(plan)} rows."
        )
    panels = []
    for name in names[:_MOST_PANELS]:
        grid = np.linspace(ranges[name].low, ranges[name].high, _POINTS)
        values = HeldValues({**held, offered[name]: grid}, _POINTS, document.layout)
        others = [f"{node.label} = {_shown(value)}" for node, value in held.items() if node.label != name]
        at = f"At {listed(others, _MOST_HELD)}" if others else ""
        panels.append(Panel(name, grid, _lines(document, plan, values), at))
    caption = (
        "Bands are 95% intervals at each point, for the curve and not for a new response. Each curve spans "
        f"the target's range, but for its {tail_rows(plan)} lowest and highest rows."
    )
    if len(held) > 1:
        caption += " Other numbers are held at the target's mean, or at the lower of two values, and "
        caption += "categories at their first level."
    if len(names) > _MOST_PANELS:
        caption += f" Only the first {_MOST_PANELS} of {len(names)} variables are drawn."
    summary = {"logistic": "Probability of", "quantile": f"{plan.quantile} quantile of"}.get(
        plan.family, "Mean"
    )
    return Curves(panels, f"{summary} {parsed.response.label}", caption)


def _shown(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return signed(f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}")


def curves_for_page(document: FitDocument) -> Curves | None:
    try:
        return curve_plot(document)
    except InputError:
        return None


def _typical_values(document: FitDocument, plan: Plan) -> tuple[dict[Node, str | float], list[Node]]:
    """A value for each variable of the formula, and which variables are continuous."""
    layout = document.layout
    design = design_of(plan, layout)
    if design.terms != document.terms:
        raise InputError("This result's terms are not those of its formula, so it has no curve.")
    covariates = {each.name: each for each in design.covariates}
    held: dict[Node, str | float] = {}
    continuous = []
    for node in term_variables(parse_plan(plan).formula):
        # Beside C(x), x is no covariate of its own, and takes that category's level.
        if (covariate := covariates.get(node.label)) is None:
            continue
        held[node] = covariate.levels[0] if covariate.levels else float(layout.centre[covariate.features[0]])
        if not covariate.levels and not layout.indicator[covariate.features[0]]:
            continuous.append(node)
    return held, continuous


def _lines(document: FitDocument, plan: Plan, values: HeldValues) -> list[Line]:
    """In the order in which they are drawn, the headline last."""
    styles = {transport.TRANSPORT.name: TRANSPORT, naive.NAIVE.name: NAIVE_FIT}
    lines = []
    for name in reversed(dict.fromkeys([document.headline, *styles])):
        if name in document.intervals:
            fitted, *band = fitted_values(
                document, plan, document.intervals[name].as_estimate(), values, 0.95
            )
            banded = name != naive.NAIVE.name or name == document.headline
            lines.append(
                Line(name, styles.get(name, HEADLINE), fitted, (band[0], band[1]) if banded else None)
            )
    return lines
