"""The sums of every feature times every multiplier, in one pass over the rows."""

import numpy as np
from numpy import uint64

from mhdc_core.arrays import Floats
from mhdc_core.runtime.threads import check_interruption, sum_over_rows
from mhdc_core.stats.features import Features
from mhdc_core.stats.solver.compiled import compiled

# Rows whose weighted multipliers stay in the nearest caches while the features stream past.
_HEIGHT = 4096
# Multipliers that share one reading of two features. The loop below is written out for this many.
_ABREAST = 3
_CELLS_PER_CALL = 1 << 27


@compiled
def _add_sums(x: Floats, y: Floats, squared: bool, weighted: Floats, k: int, sums: Floats) -> None:
    """Add x, x² − 1, y and y² − 1, or their squares, under three rows of `weighted` to the rows of `sums`."""
    a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = 0.0
    u, v, w = weighted[k], weighted[k + 1], weighted[k + 2]
    for i in range(uint64(len(x))):
        a, b, c, d = x[i], x[i] * x[i] - 1, y[i], y[i] * y[i] - 1
        if squared:
            a, b, c, d = a * a, b * b, c * c, d * d
        a0, a1, a2 = a0 + a * u[i], a1 + a * v[i], a2 + a * w[i]
        b0, b1, b2 = b0 + b * u[i], b1 + b * v[i], b2 + b * w[i]
        c0, c1, c2 = c0 + c * u[i], c1 + c * v[i], c2 + c * w[i]
        d0, d1, d2 = d0 + d * u[i], d1 + d * v[i], d2 + d * w[i]
    for row, found in enumerate(((a0, a1, a2), (b0, b1, b2), (c0, c1, c2), (d0, d1, d2))):
        for place in range(_ABREAST):
            sums[row, k + place] += found[place]


@compiled
def _add_rows(
    stored: Floats, start: int, stop: int, multipliers: Floats, values: Floats, offset: int, tables: Floats
) -> None:
    """Add one part's rows from `start` to `stop`. Its row 0 is row `offset` of the multipliers and values.

    A table has two rows for each stored feature, itself and its square less one, and then the constant's.
    """
    powers, _, width = tables.shape
    most = min(_HEIGHT, stop - start)
    # The padding keeps the rows from competing for the same lines of the cache.
    weighted, ones = np.zeros((powers, width, most + 8)), np.ones(most)
    for top in range(start, stop, _HEIGHT):
        height = min(_HEIGHT, stop - top)
        v = values[offset + top : offset + top + height]
        for k in range(len(multipliers)):
            m = multipliers[k, offset + top : offset + top + height]
            for power in range(powers):
                before, after = weighted[power - 1, k] if power else v, weighted[power, k]
                for i in range(uint64(height)):
                    after[i] = before[i] * m[i]
        for j in range(0, len(stored) + 1, 2):
            x = stored[j, top : top + height] if j < len(stored) else ones[:height]
            y = stored[j + 1, top : top + height] if j + 1 < len(stored) else ones[:height]
            for power in range(powers):
                for k in range(0, width, _ABREAST):
                    _add_sums(x, y, power > 0, weighted[power], k, tables[power, 2 * j : 2 * j + 4])


def product_sums(features: Features, multipliers: Floats, values: Floats, squares: bool) -> Floats:
    """Σ v f m, and with `squares` Σ v (f m)² under it: (1 or 2) × (P + 1) × K. The last feature is 1."""
    count = multipliers.shape[1]
    if features.powers is not None:
        tables, weighted = np.empty((1 + squares, features.shape[1] + 1, count)), values[:, None]
        for table, matrix in zip(tables, features.powers, strict=False):
            weighted = multipliers * weighted
            table[:-1], table[-1] = matrix.T @ weighted, weighted.sum(axis=0)
        return tables
    by_row, values = np.ascontiguousarray(multipliers.T), np.ascontiguousarray(values)
    parts = [np.ascontiguousarray(part.T) for part in features.parts]
    stored = len(parts[0])

    def sums(rows: slice) -> Floats:
        tables = np.zeros((1 + squares, 2 * stored + 4, count + -count % _ABREAST))
        step, offset = _HEIGHT * (1 + _CELLS_PER_CALL // (_HEIGHT * max(tables.size, 1))), 0
        for part in parts:
            stop = min(rows.stop - offset, part.shape[1])
            for start in range(max(rows.start - offset, 0), stop, step):
                check_interruption()
                _add_rows(part, start, min(start + step, stop), by_row, values, offset, tables)
            offset += part.shape[1]
        return tables

    order = np.concatenate([2 * np.arange(stored), 2 * features.squared + 1, [2 * stored]])
    return sum_over_rows(sums, len(values), stored)[:, order, :count]
