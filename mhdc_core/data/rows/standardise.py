"""The target's origin and unit for each feature, and their use at any site."""

from collections.abc import Iterator

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.data.transforms.functions import ROUNDING
from mhdc_core.stats.sample import Layout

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
        found: Flags = inside.max(axis=0) <= ROUNDING * size[columns]
        return found

    indicator = two_valued(slice(_FIRST_ROWS), slice(None))
    indicator[indicator] = two_valued(slice(None), indicator)
    mean = weights @ block
    # In units of the column's size, squares can neither overflow nor vanish.
    deviations = block - mean
    deviations /= size
    deviations *= deviations
    sd = np.sqrt(weights @ deviations) * size
    span = np.where(highest - lowest <= ROUNDING * size, size, highest - lowest)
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
