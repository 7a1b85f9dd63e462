"""The values of expressions on chosen rows of a table."""

import json
from collections.abc import Sequence

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.categorical import cut_points, fixed_levels
from mhdc_core.data.formula.coding import Levels, Product, product_name
from mhdc_core.data.formula.nodes import Node
from mhdc_core.data.rows.calendar import calendar_values
from mhdc_core.data.rows.timeline import Timeline
from mhdc_core.data.tables import Cells
from mhdc_core.data.tables.labels import Labels
from mhdc_core.data.transforms.functions import Transforms
from mhdc_core.errors import InputError
from mhdc_core.wording import count

_FUNCTIONS = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
# The function that says whether a covariate is missing, and its levels. No formula can call it.
MISSING, MISSING_LEVELS = "missing", ("(no)", "(yes)")
_KEEP_OUT = "Correct those rows, or keep them out with where."


class Values:
    """Expressions on `rows`, NaN where a value is missing. Any other value that is not finite is an error.

    `shift` is the lag, in steps, of the lag()s around an expression.
    """

    def __init__(
        self, cells: Cells, timeline: Timeline | None, rows: Ints, transforms: Transforms | None = None
    ) -> None:
        self.cells = cells
        self.rows = rows
        self._timeline = timeline
        self._transforms = transforms
        self._shifted = {0: rows}

    def shifted(self, shift: int) -> Ints:
        """The row that lies `shift` steps before each of `rows`, or −1."""
        if shift not in self._shifted:
            assert self._timeline is not None
            self._shifted[shift] = self._timeline.earlier(self.rows, shift)
        return self._shifted[shift]

    def rows_read(self, shifts: Sequence[int]) -> Ints:
        """The rows that lie any of these numbers of steps before one of `rows`, in the table's order."""
        wanted = np.zeros(self.cells.rows, dtype=bool)
        for earlier in map(self.shifted, shifts):
            wanted[earlier[earlier >= 0]] = True
        return np.flatnonzero(wanted)

    def _take(self, whole: Floats, shift: int) -> Floats:
        rows = self.shifted(shift)
        taken = whole[rows]
        if shift:
            taken[rows < 0] = np.nan
        return taken

    def raw(self, name: str, shift: int) -> Floats:
        """A column's numbers, or the codes of its labels."""
        if name not in self.cells.text:
            return self._take(self.cells.numbers(name), shift)
        codes = self.cells.text[name].take(self.shifted(shift)).codes
        return np.where(codes < 0, np.nan, codes)

    def refuse(self, wrong: Flags, problem: str, shift: int = 0, advice: str = _KEEP_OUT) -> None:
        if wrong.any():
            rows = self.shifted(shift)[wrong]
            raise self.cells.fault(
                problem, int(rows.min()), None, advice, extent=f" in {count(len(rows), 'row')}, first"
            )

    def way_out(self, node: Node, first: str = "Correct the values", condition: str = "") -> str:
        """Advice for rows in which `node` has no value. `where` cannot name the response."""
        if any(name in self.cells.responses for name, _ in nodes.leaves(node)):
            return f"{first}."
        example = f", as in where = {json.dumps([condition], ensure_ascii=False)}" if condition else ""
        return f"{first}, or keep those rows out with where{example}."

    def numbers(self, node: Node, shift: int = 0) -> Floats:
        if node.kind == "column":
            values = self._take(self.cells.numbers(node.value), shift)
            self.refuse(np.isinf(values), f"{node.value} is infinite", shift, self.way_out(node))
            return values
        if node.kind == "number":
            return np.full(len(self.rows), float(node.value))
        if node.kind == "chain":
            return self._chain(node, shift)
        if node.calls("lag"):
            inner, steps = nodes.unlag(node)
            return self.numbers(inner, shift + steps)
        if node.kind == "prefix" and node.value == "not":
            return 1 - self.truth(node.parts[0], shift)
        if node.is_calendar:
            assert self._timeline is not None
            return calendar_values(node.value, self._timeline.wall[self.rows])
        if node.calls("pmin") or node.calls("pmax"):
            arguments = np.array([self.numbers(part, shift) for part in node.parts])
            return np.asarray(arguments.min(axis=0) if node.value == "pmin" else arguments.max(axis=0))
        values = self.numbers(node.parts[0], shift)
        if node.calls("cut"):
            return np.where(np.isnan(values), np.nan, 1 + np.digitize(values, cut_points(node)))
        if node.calls("scale"):
            assert self._transforms is not None
            return self._transforms.scale(nodes.lag(node, shift).label, values)
        if node.value in _FUNCTIONS:
            return self._apply(node, values, shift)
        return -values if node.value == "-" else values

    def _apply(self, node: Node, values: Floats, shift: int) -> Floats:
        if node.value in ("log", "sqrt"):
            wrong, sign = (
                (values <= 0, "zero or negative") if node.value == "log" else (values < 0, "negative")
            )
            condition = f"{nodes.lag(node.parts[0], shift).label} {'>' if node.value == 'log' else '>='} 0"
            advice = self.way_out(node, "Add a constant inside it", condition)
            self.refuse(
                wrong, f"{node.label} has no value, as {node.parts[0].label} is {sign}", shift, advice
            )
        with np.errstate(all="ignore"):
            result: Floats = _FUNCTIONS[node.value](values)
        self.refuse(np.isinf(result), f"{node.label} is infinite", shift, self.way_out(node))
        return result

    def truth(self, node: Node, shift: int = 0) -> Floats:
        """A condition, as 1, 0 or NaN."""
        values = self.numbers(node, shift)
        wrong = (values != 0) & (values != 1) & ~np.isnan(values)
        self.refuse(wrong, f"{node.label} is neither true nor false", shift, "Compare it with a value.")
        return values

    def _chain(self, node: Node, shift: int) -> Floats:
        if node.operators[0] in _COMPARISONS:
            return self._compare(node, shift)
        if node.operators[0] in ("and", "or"):
            truths = np.array([self.truth(part, shift) for part in node.parts])
            # As in R, one side can settle the answer although the other is missing.
            decisive = float(node.operators[0] == "or")
            return np.where((truths == decisive).any(axis=0), decisive, truths.max(axis=0))
        result = self.numbers(node.parts[0], shift)
        missing = np.isnan(result)
        for operator, part in zip(node.operators, node.parts[1:], strict=True):
            other = self.numbers(part, shift)
            missing |= np.isnan(other)
            with np.errstate(all="ignore"):
                result = _ARITHMETIC[operator](result, other)
        self.refuse(
            ~(np.isfinite(result) | missing),
            f"{node.label} is infinite or undefined",
            shift,
            self.way_out(node),
        )
        result[missing] = np.nan
        return result

    def _compare(self, node: Node, shift: int) -> Floats:
        one, other = sorted(node.parts, key=lambda part: part.kind == "text")
        if node.operators[0] in ("==", "!=") and other.kind == "text":
            left, right = self.labels(one, shift).places([other.value]), np.zeros(len(self.rows))
        elif node.operators[0] in ("==", "!=") and self._is_text(one) and self._is_text(other):
            labels = self.labels(other, shift)
            left, right = self.labels(one, shift).places(labels.levels), labels.places(labels.levels)
        else:
            left, right = (self._compared(part, shift) for part in node.parts)
        return np.where(
            np.isnan(left) | np.isnan(right), np.nan, _COMPARISONS[node.operators[0]](left, right)
        )

    def _compared(self, node: Node, shift: int) -> Floats:
        """A column may be infinite here, so that `where` can keep such rows out."""
        inner, steps = nodes.unlag(nodes.bare(node))
        if inner.kind == "column":
            return self._take(self.cells.numbers(inner.value), shift + steps)
        return self.numbers(node, shift)

    def _is_text(self, node: Node) -> bool:
        node = nodes.unlag(nodes.bare(node))[0]
        return node.kind == "column" and node.value in self.cells.text

    def labels(self, node: Node, shift: int = 0) -> Labels:
        node, steps = nodes.unlag(nodes.bare(node))
        if node.calls("C") or steps:
            return self.labels(node.parts[0] if node.calls("C") else node, shift + steps)
        if node.calls(MISSING):
            missing = self.labels(node.parts[0], shift).codes < 0
            return Labels(missing.astype(np.int64), MISSING_LEVELS, ordered=True)
        if node.kind == "text":
            return Labels(np.zeros(len(self.rows), dtype=np.int64), (node.value,))
        if levels := fixed_levels(node):
            return Labels(np.nan_to_num(self.numbers(node, shift)).astype(np.int64) - 1, levels, ordered=True)
        if self._is_text(node):
            return self.cells.text[node.value].take(self.shifted(shift))
        return Labels.of_numbers(self.numbers(node, shift))

    def fill(self, matrix: Floats, products: Sequence[tuple[int, Product]], levels: Levels) -> None:
        """Write each product into its column of `matrix`."""
        places: dict[Node, Floats] = {}
        curves: dict[Node, Floats] = {}
        for column, product in products:
            values = matrix[:, column]
            values[:] = 1
            for node, level in product:
                if level is None:
                    with np.errstate(over="ignore"):
                        values *= self.numbers(node)
                    continue
                if nodes.curve_width(node):
                    assert self._transforms is not None
                    if node not in curves:
                        curves[node] = self._transforms.columns(node, self.numbers(node.parts[0]))
                    values *= curves[node][:, int(level) - 1]
                    continue
                if node not in places:
                    places[node] = self.labels(node).places(levels[node.label])
                values *= places[node] == levels[node.label].index(level)
                values[np.isnan(places[node])] = np.nan
            if len(product) > 1 and np.isinf(values).any():
                raise InputError(f"{self.cells.site}: {product_name(product)} overflows. Use larger units.")
