"""What a report may know of a fit's weights. Neither summary holds a row's own weight."""

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.stats.site_rows import SiteRows

_GROUPS = 10


def weighted_means(rows: SiteRows, weights: Floats, usable: Flags) -> Floats:
    """Of the stored features, and zero where one is withheld."""
    return (rows.features.cross(weights) * usable)[: len(rows.coordinates.layout.centre)]


def weight_shares(weights: Floats, min_count: int, repeats: Floats | None = None) -> Floats:
    """The weight in each of up to ten equal groups of rows, lightest first.

    There are fewer groups if the weight in any would rest on under `min_count` effective rows.
    """
    if repeats is not None:
        return _shares_of_repeated(weights / repeats, repeats, min_count)
    ordered = np.sort(weights)
    for groups in range(min(_GROUPS, len(weights)), 1, -1):
        starts = np.arange(groups) * len(weights) // groups
        totals = np.add.reduceat(ordered, starts)
        if (totals**2 >= (min_count - 1e-9) * np.add.reduceat(ordered**2, starts)).all():
            return np.asarray(totals)
    return np.ones(1)


def _shares_of_repeated(weights: Floats, repeats: Floats, min_count: int) -> Floats:
    order = np.argsort(weights)
    rows, *sums = (np.append(0.0, np.cumsum((repeats * weights**power)[order])) for power in (0, 1, 2))
    for groups in range(_GROUPS, 1, -1):
        totals, squares = (np.diff(np.interp(np.linspace(0, rows[-1], groups + 1), rows, s)) for s in sums)
        if (totals**2 >= (min_count - 1e-9) * squares).all():
            return np.asarray(totals)
    return np.ones(1)
