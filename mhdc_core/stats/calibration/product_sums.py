"""The sums of every feature times every multiplier, in one pass over the rows."""

import numpy as np
from numpy import uint64

from mhdc_core.arrays import Floats, Ints
from mhdc_core.runtime.threads import check_interruption
from mhdc_core.stats.features import Features
from mhdc_core.stats.solver.compiled import compiled

# Rows whose weighted multipliers stay in the nearest caches while the features stream past.
_HEIGHT = 2048
# Multipliers that share one reading of a feature. The loops below are written out for this many.
_ABREAST = 4
_CELLS_PER_CALL = 1 << 26


@compiled
def _add_sums(x: Floats, squared: bool, weighted: Floats, first: int, sums: Floats) -> None:
    a, b, c, d = 0.0, 0.0, 0.0, 0.0
    k = uint64(first)
    for i in range(uint64(len(x))):
        value = x[i] * x[i] if squared else x[i]
        a += value * weighted[k, i]
        b += value * weighted[k + uint64(1), i]
        c += value * weighted[k + uint64(2), i]
        d += value * weighted[k + uint64(3), i]
    sums[first] += a
    sums[first + 1] += b
    sums[first + 2] += c
    sums[first + 3] += d


@compiled
def _add_rows(
    stored: Floats,
    squared: Ints,
    start: int,
    stop: int,
    multipliers: Floats,
    values: Floats,
    offset: int,
    tables: Floats,
) -> None:
    """Add one part's rows from `start` to `stop`. Its row 0 is row `offset` of the multipliers and values."""
    powers, count, width = tables.shape
    weighted, scratch = np.zeros((powers, width, min(_HEIGHT, stop - start))), np.empty(_HEIGHT)
    for top in range(start, stop, _HEIGHT):
        height = min(_HEIGHT, stop - top)
        v = values[offset + top : offset + top + height]
        for k in range(len(multipliers)):
            m = multipliers[k, offset + top : offset + top + height]
            for power in range(powers):
                before, after = weighted[power - 1, k] if power else v, weighted[power, k]
                for i in range(uint64(height)):
                    after[i] = before[i] * m[i]
        made = scratch[:height]
        for j in range(count):
            x = made
            if j < len(stored):
                x = stored[j, top : top + height]
            elif j < count - 1:
                solution = stored[squared[j - len(stored)], top : top + height]
                for i in range(uint64(height)):
                    made[i] = solution[i] * solution[i] - 1
            else:
                for i in range(uint64(height)):
                    made[i] = 1.0
            for power in range(powers):
                for k in range(0, width, _ABREAST):
                    _add_sums(x, power > 0, weighted[power], k, tables[power, j])


def product_sums(features: Features, multipliers: Floats, values: Floats, squares: bool) -> Floats:
    """Σ v f m, and with `squares` Σ v (f m)² under it: (1 or 2) × (P + 1) × K. The last feature is 1."""
    count = multipliers.shape[1]
    if features.powers is not None:
        tables, weighted = np.empty((1 + squares, features.shape[1] + 1, count)), values[:, None]
        for table, matrix in zip(tables, features.powers, strict=False):
            weighted = multipliers * weighted
            table[:-1], table[-1] = matrix.T @ weighted, weighted.sum(axis=0)
        return tables
    tables = np.zeros((1 + squares, features.shape[1] + 1, count + -count % _ABREAST))
    by_row, values = np.ascontiguousarray(multipliers.T), np.ascontiguousarray(values)
    step, offset = _HEIGHT * (1 + _CELLS_PER_CALL // (_HEIGHT * max(tables.size, 1))), 0
    for part in features.parts:
        stored = np.ascontiguousarray(part.T)
        for start in range(0, len(part), step):
            check_interruption()
            stop = min(start + step, len(part))
            _add_rows(stored, features.squared, start, stop, by_row, values, offset, tables)
        offset += len(part)
    return tables[:, :, :count]
