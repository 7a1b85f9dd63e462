"""scale(), ns() and poly(): the functions of a formula that take numbers from the target."""

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.nodes import Node
from mhdc_core.data.rows.errors import TargetRowsError
from mhdc_core.data.rows.magnitudes import check_magnitudes
from mhdc_core.data.transforms import bases
from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Curve, Layout, Scaling

# Values that differ by less than this share of a column's size differ only by rounding.
ROUNDING = 1e-12


class Transforms:
    """The functions as a layout defines them."""

    def __init__(self, layout: Layout | None) -> None:
        self.scalings = {each.name: each for each in layout.scalings} if layout else {}
        self.curves = {each.name: each for each in layout.curves} if layout else {}

    def scale(self, name: str, values: Floats) -> Floats:
        if name not in self.scalings:
            self.scalings[name] = self._fit_scaling(name, values)
        return (values - self.scalings[name].mean) / self.scalings[name].sd

    def columns(self, node: Node, values: Floats) -> Floats:
        """Those of an ns() or a poly(), from the values of its first argument."""
        if node.label not in self.curves:
            self.curves[node.label] = self._fit_curve(node, values)
        numbers, width = np.array(self.curves[node.label].numbers), nodes.curve_width(node)
        if node.calls("ns") and len(numbers) == width + 1 and (np.diff(numbers) > 0).all():
            return bases.spline_columns(values, numbers)
        if node.calls("poly") and len(numbers) == 2 * width and (numbers[1::2] > 0).all():
            return bases.polynomial_columns(values, numbers)
        raise _not_given(node.label)

    def _fit_scaling(self, name: str, values: Floats) -> Scaling:
        raise InputError(f"The target gave no mean and SD for {name}. Run the same study at every site.")

    def _fit_curve(self, node: Node, values: Floats) -> Curve:
        raise _not_given(node.label)


def _not_given(name: str) -> InputError:
    return InputError(f"The target's numbers do not define {name}. Run the same study at every site.")


class TargetTransforms(Transforms):
    """Fits each function to the target's rows when it is first met. No knot rests on under `least` rows."""

    def __init__(self, site: str, weights: Floats, repeats: Floats | None, least: int) -> None:
        super().__init__(None)
        self._site, self._weights, self._least = site, weights, least
        self._repeats = np.ones(len(weights)) if repeats is None else repeats

    def _present(self, values: Floats) -> tuple[Floats, Floats]:
        """The values that are not missing, and their weights."""
        held = ~np.isnan(values)
        if held.all():
            return values, self._weights
        return values[held], self._weights[held] / self._weights[held].sum()

    def _fit_scaling(self, name: str, values: Floats) -> Scaling:
        """With equal weights the SD is R's."""
        repeats = self._repeats[~np.isnan(values)]
        values, weights = self._present(values)
        if np.ptp(values) <= ROUNDING * np.abs(values).max():
            raise TargetRowsError(
                f"{self._site}: {name} has no value, as the target's rows are all the same in it."
            )
        check_magnitudes(self._site, [name], values[:, None], tiny_too=True)
        mean = weights @ values
        variance = weights @ (values - mean) ** 2 / (1 - weights @ (weights / repeats))
        return Scaling(name, float(mean), float(np.sqrt(variance)))

    def _fit_curve(self, node: Node, values: Floats) -> Curve:
        values, weights = self._present(values)
        check_magnitudes(self._site, [node.parts[0].label], values[:, None], tiny_too=True)
        fit = bases.spline_knots if node.calls("ns") else bases.polynomial_recurrence
        try:
            numbers = fit(values, weights, nodes.curve_width(node), self._least)
        except bases.TooFewValuesError:
            raise TargetRowsError(
                f"{self._site} has too few rows, or too few distinct values of {node.parts[0].label}, for "
                f"{node.label}: each of its columns needs {self._least} rows. Ask for fewer, or use cut()."
            ) from None
        return Curve(node.label, tuple(numbers.tolist()))
