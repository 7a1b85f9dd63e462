"""The functions whose levels the study alone fixes: cut(), season(), month() and weekday()."""

from itertools import pairwise

from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.nodes import Node

_CALENDAR_LEVELS = {
    "season": ("DJF", "MAM", "JJA", "SON"),
    "month": ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"),
    "weekday": ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"),
}


def cut_points(node: Node) -> list[float]:
    return [float(part.value) for part in node.parts[1:]]


def fixed_levels(node: Node) -> tuple[str, ...]:
    """The levels, in order, of such a function or a lag of it. Any other expression has none."""
    node = nodes.unlag(node)[0]
    if node.calls("cut"):
        points = [part.label for part in node.parts[1:]]
        return (f"<{points[0]}", *(f"{low} to <{high}" for low, high in pairwise(points)), f">={points[-1]}")
    return _CALENDAR_LEVELS.get(node.value, ()) if node.kind == "call" else ()
