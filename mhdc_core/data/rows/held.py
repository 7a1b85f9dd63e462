"""Expressions at chosen values of the formula's variables, with no table behind them."""

from collections.abc import Mapping

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.categorical import fixed_levels
from mhdc_core.data.formula.nodes import Node
from mhdc_core.data.rows.values import Values
from mhdc_core.data.tables import Cells
from mhdc_core.data.tables.labels import Labels, number_in
from mhdc_core.data.transforms.functions import Transforms
from mhdc_core.stats.sample import Layout


class HeldValues(Values):
    """`held` gives each variable a level, a number, or a number for each of the `rows`."""

    def __init__(self, held: Mapping[Node, str | float | Floats], rows: int, layout: Layout) -> None:
        cells = Cells("The curve", np.empty((rows, 0)), {}, lambda row: f"point {row + 1}")
        super().__init__(cells, None, np.arange(rows), Transforms(layout))
        self._held = dict(held)
        for node, value in held.items():
            inner, steps = nodes.unlag(node)
            if inner.calls("C"):
                self._held[nodes.lag(inner.parts[0], steps)] = value

    def numbers(self, node: Node, shift: int = 0) -> Floats:
        value = self._held.get(node)
        if value is None:
            return super().numbers(node, shift)
        if isinstance(value, str):
            levels = fixed_levels(node)
            value = 1 + levels.index(value) if levels else number_in(value)
        return np.full(len(self.rows), value, dtype=np.float64)

    def _is_text(self, node: Node) -> bool:
        return isinstance(self._held.get(nodes.bare(node)), str) and not fixed_levels(nodes.bare(node))

    def labels(self, node: Node, shift: int = 0) -> Labels:
        if isinstance(level := self._held.get(nodes.bare(node)), str):
            return Labels(np.zeros(len(self.rows), dtype=np.int64), (level,))
        return super().labels(node, shift)
