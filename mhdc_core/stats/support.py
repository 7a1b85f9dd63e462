"""The cells in which overlap is judged: each level, and the ranges between the target's quantiles."""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.runtime.threads import parallel_map
from mhdc_core.stats.features import Features
from mhdc_core.stats.sample import Covariate, Design, Layout, Sample, TargetCoordinates

LARGE_LEVEL = 0.02
_PROBABILITIES = np.array([0.05, 0.15, 0.25, 0.375, 0.5, 0.625, 0.75, 0.85, 0.95])
_CELLS_AT_ONCE = 1 << 18
_QUANTILE_ROWS = 20_000
_FIRST_LOOK = 512
# A hole inside a source's range counts only if it is this many SDs wide; a narrower one is rounding.
_WIDE_HOLE = 0.5
# Rows this many SDs from a cell support it: one logger writes 0 at night, and another −0.4.
_NEAR = 0.02


@dataclass(frozen=True)
class Level:
    """The rows where a covariate's indicator `feature` equals `value`."""

    covariate: Covariate
    label: str
    feature: int
    value: float


def continuous_covariates(design: Design, layout: Layout) -> list[Covariate]:
    return [c for c in design.covariates if not c.levels and not layout.indicator[c.features[0]]]


def _levels(design: Design, layout: Layout) -> list[Level]:
    levels = []
    for covariate in design.covariates:
        features = [int(feature) for feature in covariate.features]
        if len(covariate.levels) > 2:
            levels += [Level(covariate, *pair, 1.0) for pair in zip(covariate.levels, features, strict=True)]
        elif features and layout.indicator[features[0]]:
            low, step = layout.centre[features[0]], layout.scale[features[0]]
            labels = covariate.levels or (f"{low:g}", f"{low + step:g}")
            levels += [Level(covariate, label, features[0], float(v)) for v, label in enumerate(labels)]
    return levels


def target_cuts(sample: Sample, design: Design, layout: Layout, min_count: int) -> tuple[Floats, Floats]:
    """Probabilities, and the quantiles at them of each continuous covariate.

    Beyond the quartiles, a quantile is given only with ten rows, or `min_count`, outside it.
    """
    rows = len(sample.weights)
    tail = np.minimum(_PROBABILITIES, 1 - _PROBABILITIES)
    probabilities = _PROBABILITIES[(tail >= 0.25) | (tail * rows >= max(min_count, 10) - 1e-9)]
    index = np.array([c.features[0] for c in continuous_covariates(design, layout)], dtype=np.int64)
    # Evenly spaced points of the weights' distribution function thin and weight the rows at once.
    kept = min(rows, _QUANTILE_ROWS)
    picked = np.searchsorted(np.cumsum(sample.weights), (np.arange(kept) + 0.5) / kept)
    place = probabilities * (kept - 1)
    below = place.astype(np.int64)

    def cuts(features: Ints) -> Floats:
        values = sample.features.take(features).T.take(picked, axis=1)
        for hole in sample.filled.holes if sample.filled else ():
            # A fill may lie between a scale's whole numbers, where no source could have a row.
            for j in np.flatnonzero(np.isin(features, hole.features)):
                seen = np.unique(np.delete(sample.features.take(features[j : j + 1]), hole.rows))
                values[j] = seen[np.searchsorted((seen[1:] + seen[:-1]) / 2, values[j])]
        values.sort(axis=1)
        lower, upper = values[:, below], values[:, np.minimum(below + 1, kept - 1)]
        return np.ascontiguousarray(lower + (upper - lower) * (place - below))

    groups = np.array_split(index, 1 + len(index) * rows // _CELLS_AT_ONCE)
    return probabilities, np.concatenate(parallel_map(cuts, groups))


class SupportCells:
    """Levels are numbered first, then each continuous covariate's ranges from low to high.

    A range includes both of its ends, so ties can only make it hold more than its nominal share.
    """

    def __init__(self, design: Design, coordinates: TargetCoordinates) -> None:
        self.levels = _levels(design, coordinates.layout)
        self.continuous = continuous_covariates(design, coordinates.layout)
        self.range_shares = np.diff(coordinates.probabilities, prepend=0.0, append=1.0)
        self._index = np.array([c.features[0] for c in self.continuous], dtype=np.int64)
        infinite = np.full((len(self._index), 1), np.inf)
        self._edges = np.hstack([-infinite, coordinates.cuts, infinite])
        self.count = len(self.levels) + len(self._index) * len(self.range_shares)

    @property
    def features(self) -> Ints:
        """The feature that defines each cell."""
        levels = np.array([level.feature for level in self.levels], dtype=np.int64)
        return np.concatenate([levels, np.repeat(self._index, len(self.range_shares))])

    def locate(self, cell: int) -> tuple[int, int]:
        """A range cell's covariate, among the continuous ones, and its place in that covariate."""
        return divmod(cell - len(self.levels), len(self.range_shares))

    def level_shares(self, means: Floats, usable: Flags) -> Floats:
        """Each level's share. Of a withheld level, only whether it reaches 2% or a half."""
        shares = np.array([means[v.feature] if v.value else 1 - means[v.feature] for v in self.levels])
        withheld = ~usable[[level.feature for level in self.levels]]
        coarse = np.where(shares >= 0.5, 0.5, np.where(shares >= LARGE_LEVEL, LARGE_LEVEL, 0.0))
        shares[withheld] = coarse[withheld]
        return np.where(shares > 1e-12, shares, 0.0)

    def empty(self, features: Features) -> Ints:
        """The cells in which these rows have no support."""
        found = []
        _, head = next(features.blocks())
        head = head[:_FIRST_LOOK]
        for cell, level in enumerate(self.levels):
            if not (head[:, level.feature] == level.value).any():
                column = features.take(np.array([level.feature]))[:, 0]
                if _lacks(column, level.value, level.value, float(column.std())):
                    found.append(cell)
        values = head[:, self._index].T[:, :, None]
        seen = ((values >= self._edges[:, None, :-1]) & (values <= self._edges[:, None, 1:])).any(axis=1)
        for covariate, place in np.argwhere(~seen):
            column = features.take(self._index[covariate : covariate + 1])[:, 0]
            if _lacks(column, self._edges[covariate, place], self._edges[covariate, place + 1], 1.0):
                found.append(len(self.levels) + covariate * len(self.range_shares) + place)
        return np.array(found, dtype=np.int64)

    def scarce(self, features: Features, usable: Flags, min_count: int) -> Ints:
        """The withheld levels that hold some of these rows, but fewer than `min_count`."""
        withheld = [cell for cell, level in enumerate(self.levels) if not usable[level.feature]]
        counts = [np.count_nonzero(self.inside(features, np.array([cell]))) for cell in withheld]
        return np.array(
            [cell for cell, count in zip(withheld, counts, strict=True) if 0 < count < min_count],
            dtype=np.int64,
        )

    def inside(self, features: Features, cells: Ints) -> Flags:
        """Whether each row falls in any of `cells`."""
        hit = np.zeros(features.shape[0], dtype=bool)
        for cell in cells:
            if cell < len(self.levels):
                level = self.levels[cell]
                feature, low, high = level.feature, level.value - 0.4, level.value + 0.4
            else:
                covariate, place = self.locate(cell)
                feature, (low, high) = self._index[covariate], self._edges[covariate, place : place + 2]
            column = features.take(np.array([feature]))[:, 0]
            hit |= (column >= low) & (column <= high)
        return hit


def _lacks(column: Floats, low: float, high: float, sd: float) -> bool:
    slack = _NEAR * sd + 1e-9
    below = column[column <= high + slack].max(initial=-np.inf)
    if below >= low - slack and np.isfinite(below):
        return False
    return bool(column[column > high].min(initial=np.inf) - below > _WIDE_HOLE * sd)
