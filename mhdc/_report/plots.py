"""A result's figures, drawn with matplotlib."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import font_manager, pyplot, rcParams
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mhdc._report.balance import love_plot
from mhdc._report.charts import BAND, Chart, Figure, Style
from mhdc._report.curves import Curves, curve_plot
from mhdc._report.estimates import forest
from mhdc._report.site_map import SiteMap
from mhdc._report.transport import source_plot
from mhdc._report.weights import weight_plot
from mhdc._result.document import FitDocument
from mhdc._result.transport_text import describe_absence
from mhdc_core.errors import InputError
from mhdc_core.wording import listed

_ACROSS = 3
_LABEL_WIDTH = 28


def plot(document: FitDocument, kind: str, term: str | None, ax: Axes | None) -> Any:
    if kind == "curve":
        return _draw_curves(curve_plot(document, term), ax)
    figure = _choose(document, kind, term)
    if isinstance(figure, SiteMap):
        return _draw_map(figure, ax or pyplot.subplots(figsize=(8.6, 6), layout="constrained")[1])
    return draw_figure(figure, kind, ax)


def draw_figure(figure: Figure, kind: str, ax: Axes | None) -> Any:
    charts = figure.charts
    lettering = _Lettering(
        [text for chart in charts for text in (chart.title, *(r.label for r in chart.rows))]
    )
    if ax is not None and len(charts) > 1:
        way_out = "Choose one with term=, or leave out ax." if kind == "forest" else "Leave out ax."
        raise InputError(f"This plot has {len(charts)} panels, and ax is one. {way_out}")
    axes = [ax] if ax is not None else _panels(charts, stacked=kind == "weights")
    for chart, panel in zip(charts, axes, strict=True):
        _draw(chart, panel, lettering)
        panel.set_xlabel(figure.axis if kind != "weights" or panel is axes[-1] else "")
    if handles := [Line2D([], [], label=name, **_marker(style)) for name, style in figure.legend.items()]:
        if ax is None:
            across = 5 if len(charts) > 1 else 3
            axes[0].figure.legend(handles=handles, loc="outside lower center", ncols=across, frameon=False)
        elif kind != "forest":
            ax.legend(handles=handles)
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def _choose(document: FitDocument, kind: str, term: str | None) -> Figure | SiteMap:
    terms = document.terms
    if kind not in ("forest", "balance", "weights", "sources"):
        raise InputError(
            f"There is no plot called {kind!r}. The kinds are forest, balance, weights, sources and curve."
        )
    if term is not None and kind not in ("forest", "sources"):
        raise InputError("Only the forest, curve and sources plots take a term.")
    if term is not None and term not in terms:
        raise InputError(f"This result has no term {term!r}. It has {listed(terms)}.")
    if kind == "forest":
        return forest(document, terms if term is None else [term])
    if kind == "sources":
        if drawn := source_plot(document, term):
            return drawn
        reason = describe_absence(document) or "This result has no site-level model: run the study again."
        raise InputError(f"The sources' weights are those in the transport estimate. {reason}")
    figure = love_plot(document) if kind == "balance" else weight_plot(document)
    if figure is None:
        raise InputError(
            f"This result has no {kind} to plot: that needs covariates, and a method that weights."
        )
    return figure


def _panels(charts: Sequence[Chart], stacked: bool) -> list[Axes]:
    across = 1 if stacked else 2 if len(charts) == 4 else min(len(charts), _ACROSS)
    lines = [charts[start : start + across] for start in range(0, len(charts), across)]
    heights = [0.24 * max(len(chart.rows) for chart in line) + 0.2 for line in lines]
    size = max(6.4, 4.2 * across), sum(heights) + 0.8 * len(lines) + 0.5
    _, grid = pyplot.subplots(
        len(lines), across, figsize=size, height_ratios=heights, squeeze=False, layout="constrained"
    )
    for spare in grid.flat[len(charts) :]:
        spare.remove()
    return list(grid.flat[: len(charts)])


def _marker(style: Style) -> dict[str, Any]:
    face = "white" if style.hollow else style.colour
    return {
        "marker": style.shape,
        "markersize": 5.5,
        "color": style.colour,
        "markerfacecolor": face,
        "linestyle": "",
    }


def _draw(chart: Chart, ax: Axes, lettering: "_Lettering") -> None:
    if chart.band is not None:
        ax.axvspan(*chart.band, color=BAND, linewidth=0)
    if chart.line is not None:
        ax.axvline(chart.line, color="0.3", linestyle="--", linewidth=0.8)
    for place, row in enumerate(chart.rows):
        if row.parts:
            starts, widths, colours = zip(*row.segments, strict=True)
            ax.barh(place, widths, 0.7, starts, color=colours, edgecolor="white", linewidth=0.6)
        for mark in row.marks:
            height = place + mark.lane - 0.5
            if mark.span is not None:
                ax.plot(mark.span, [height] * 2, color=mark.style.colour, linewidth=1.3)
            ax.plot(mark.points, [height] * len(mark.points), **_marker(mark.style))
    ax.set_yticks(range(len(chart.rows)), [lettering(row.label) for row in chart.rows], **lettering.options)
    for label, row in zip(ax.get_yticklabels(), chart.rows, strict=True):
        label.set_fontweight("bold" if row.strong else "normal")
    ax.set_title(
        lettering(chart.title, 60), loc="left", fontsize="medium", fontweight="bold", **lettering.options
    )
    ax.set(xlim=chart.limits, ylim=(len(chart.rows) - 0.4, -0.6))
    ax.locator_params(axis="x", nbins=5)
    if chart.percent:
        ax.xaxis.set_major_formatter("{x:.0%}")
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)


def _draw_curves(drawn: Curves, ax: Axes | None) -> Any:
    count = len(drawn.panels)
    if ax is not None and count > 1:
        raise InputError(f"This plot has {count} panels, and ax is one. Choose a variable with term=.")
    axes = [ax]
    if ax is None:
        across = 2 if count == 4 else min(count, _ACROSS)
        down = -(-count // across)
        size = max(6.4, 4.2 * across), 3.8 * down + 0.4
        grid = pyplot.subplots(down, across, figsize=size, squeeze=False, layout="constrained")[1]
        axes = list(grid.flat[:count])
        for spare in grid.flat[count:]:
            spare.remove()
    lettering = _Lettering([drawn.axis, *(panel.variable + panel.held for panel in drawn.panels)])
    for panel, each in zip(drawn.panels, axes, strict=True):
        assert each is not None
        for line in panel.lines:
            colour = line.style.colour
            if line.band is not None:
                each.fill_between(panel.grid, *line.band, color=colour, alpha=0.18, linewidth=0)
            each.plot(panel.grid, line.values, "-" if line.band else "--", color=colour, label=line.label)
        held = textwrap.fill(lettering(panel.held, 300), 52)
        each.set_title(held, loc="left", fontsize="small", **lettering.options)
        each.set_xlabel(lettering(panel.variable, 50), **lettering.options)
        each.set_ylabel(lettering(drawn.axis, 45), **lettering.options)
        each.spines[["top", "right"]].set_visible(False)
        if each is axes[0]:
            legend = each.legend(title="With 95% bands", frameon=False, reverse=True)
            for text in legend.get_texts():
                text.set(**lettering.options)
    return axes[0] if count == 1 else np.array(axes, dtype=object)


def _draw_map(drawn: SiteMap, ax: Axes) -> Axes:
    lettering = _Lettering([drawn.title, *drawn.key])
    for place in [*drawn.places[1:], drawn.places[0]]:
        marker = _marker(place.style)
        marker.update(markersize=2 * place.radius, alpha=1 if place.weight is None else 0.45)
        ax.plot(place.east, place.north, **marker)
        if place.rank:
            where = (place.east, place.north), (place.offset, 0)
            ax.annotate(str(place.rank), *where, textcoords="offset points", ha="center", va="center")
    ax.set(xlim=(drawn.west, drawn.west + drawn.width), ylim=(drawn.south, drawn.south + drawn.width))
    ax.set(aspect="equal", xlabel="Kilometres east of the target", ylabel="Kilometres north of the target")
    ax.set_title(lettering(drawn.title, 70), loc="left", fontsize="medium", **lettering.options)
    handles = [Line2D([], [], label=name, **_marker(style)) for name, style in drawn.legend.items()]
    handles += [Line2D([], [], label=lettering(entry, 34), linestyle="") for entry in drawn.key]
    legend = ax.legend(
        handles=handles, title="Area shows weight", loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )
    for text in legend.get_texts():
        text.set(fontsize="small", **lettering.options)
    return ax


class _Lettering:
    """Names as text and never as mathematics, in whichever installed fonts have their letters.

    A letter that no font has is spelt as its code point, so that names do not all become the same boxes.
    """

    def __init__(self, texts: Sequence[str]) -> None:
        usual = font_manager.findfont(font_manager.FontProperties())
        self._lacking = _lacking(set("".join(texts)), usual)
        families = list(rcParams["font.family"])
        for font in font_manager.fontManager.ttflist:
            if not any(letter.isprintable() for letter in self._lacking):
                break
            # Last Resort claims every letter, and draws a box for each.
            if font.style == "normal" and font.weight == 400 and not font.name.startswith("Last Resort"):
                rest = _lacking(self._lacking, font.fname)
                if rest != self._lacking:
                    families.append(font.name)
                self._lacking = rest
        self.options: dict[str, Any] = {"parse_math": False, "usetex": False, "fontfamily": families}

    def __call__(self, text: str, width: int = _LABEL_WIDTH) -> str:
        spelt = "".join(f"<U+{ord(c):04X}>" if c in self._lacking else c for c in text)
        return spelt if len(spelt) <= width else f"{spelt[: width // 2]}…{spelt[1 - width // 2 :]}"


def _lacking(letters: set[str], path: str) -> set[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):
        return letters
    return {letter for letter in letters if not (letter.isprintable() and font.get_char_index(ord(letter)))}
