"""The target's origin and unit for each feature, and their use at any site."""

from collections.abc import Iterator, Sequence

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.data.rows.errors import TargetRowsError
from mhdc_core.data.rows.magnitudes import check_magnitudes
from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Layout, Scaling

# Values that differ by less than this share of a column's size differ only by rounding.
_ROUNDING = 1e-12
# An indicator that one site stored in single precision is this far from the other's.
_SINGLE_PRECISION = 1e-6
_BLOCK_CELLS = 1 << 15
_FIRST_ROWS = 8


def column_blocks(rows: int, columns: int) -> Iterator[slice]:
    """Runs of columns that are small enough to copy."""
    width = max(1, _BLOCK_CELLS // max(rows, 1))
    return (slice(start, start + width) for start in range(0, columns, width))


def measure(stored: Floats, weights: Floats) -> tuple[Floats, Floats, Flags]:
    """The centre, scale and indicator flag of each column, as `Layout` defines them. NaN is left out."""
    centre, scale = np.empty((2, stored.shape[1]))
    indicator = np.empty(stored.shape[1], dtype=bool)
    for columns in column_blocks(*stored.shape):
        centre[columns], scale[columns], indicator[columns] = _measure(stored[:, columns], weights)
    for j in np.flatnonzero(np.isnan(centre)):
        held = ~np.isnan(stored[:, j])
        own = (
            (stored[held, j], weights[held] / weights[held].sum())
            if held.any()
            else (np.zeros(1), np.ones(1))
        )
        (centre[j],), (scale[j],), (indicator[j],) = _measure(own[0][:, None], own[1])
    return centre, scale, indicator


def _measure(block: Floats, weights: Floats) -> tuple[Floats, Floats, Flags]:
    lowest, highest = block.min(axis=0), block.max(axis=0)
    size = np.maximum(np.abs(lowest), np.abs(highest))
    size[size == 0] = 1

    def two_valued(rows: slice, columns: slice | Flags) -> Flags:
        values = block[rows, columns]
        inside = np.minimum(values - lowest[columns], highest[columns] - values)
        found: Flags = inside.max(axis=0) <= _ROUNDING * size[columns]
        return found

    indicator = two_valued(slice(_FIRST_ROWS), slice(None))
    indicator[indicator] = two_valued(slice(None), indicator)
    mean = weights @ block
    # In units of the column's size, squares can neither overflow nor vanish.
    deviations = block - mean
    deviations /= size
    deviations *= deviations
    sd = np.sqrt(weights @ deviations) * size
    span = np.where(highest - lowest <= _ROUNDING * size, size, highest - lowest)
    return np.where(indicator, lowest, mean), np.where(indicator, span, sd), indicator


def standardise(stored: Floats, layout: Layout) -> None:
    stored -= layout.centre
    stored /= layout.scale
    indicators = np.flatnonzero(layout.indicator)
    for columns in column_blocks(len(stored), len(indicators)):
        values = stored[:, indicators[columns]]
        # Zero is exact in any precision, and a column of zeros has no size to be small against.
        values[(np.abs(values) < _SINGLE_PRECISION) & (layout.centre[indicators[columns]] != 0)] = 0
        values[np.abs(values - 1) < _SINGLE_PRECISION] = 1
        stored[:, indicators[columns]] = values


class TargetScaler:
    """Finds and records the mean and SD behind each scale(). With equal weights the SD is R's."""

    def __init__(self, site: str, weights: Floats, repeats: Floats | None) -> None:
        self._site, self._weights = site, weights
        self._repeats = np.ones(len(weights)) if repeats is None else repeats
        self.found: dict[str, Scaling] = {}

    def __call__(self, name: str, values: Floats) -> tuple[float, float]:
        if name not in self.found:
            weights, held = self._weights, ~np.isnan(values)
            if not held.all():
                values, weights = values[held], weights[held] / weights[held].sum()
            if np.ptp(values) <= _ROUNDING * np.abs(values).max():
                raise TargetRowsError(
                    f"{self._site}: {name} has no value, as the target's rows are all the same in it."
                )
            check_magnitudes(self._site, [name], values[:, None], tiny_too=True)
            mean = weights @ values
            variance = weights @ (values - mean) ** 2 / (1 - weights @ (weights / self._repeats[held]))
            self.found[name] = Scaling(name, float(mean), float(np.sqrt(variance)))
        return self.found[name].mean, self.found[name].sd


class KnownScaler:
    def __init__(self, scalings: Sequence[Scaling]) -> None:
        self._known = {scaling.name: (scaling.mean, scaling.sd) for scaling in scalings}

    def __call__(self, name: str, values: Floats) -> tuple[float, float]:
        if name not in self._known:
            raise InputError(f"The target gave no mean and SD for {name}. Run the same study at every site.")
        return self._known[name]
