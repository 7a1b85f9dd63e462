"""Missing values as their regression on the rest of their row, and the error that fitting it adds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.runtime.threads import check_interruption
from mhdc_core.stats.features import Features

# In wider tables, this many incomplete columns at a time are filled from as many complete ones.
_WIDTH = 200
# EM stops when no fill moves by this many SDs. Many patterns mean scattered gaps, which need few steps.
_SETTLED, _FEWEST_STEPS, _MOST_STEPS, _PATTERN_STEPS = 1e-4, 20, 500, 50_000
_LEAST_RIDGE = 1e-6
# With a smaller share missing, the regression's error adds under a tenth to that column's part of a variance.
_NOTABLE_SHARE = 0.05
_PREDICTORS = 20


@dataclass(frozen=True)
class Hole:
    """Features that are missing in the same `rows`.

    `predictors` are the better-observed features that tell most about them, or None if the rows are too few
    for the regression's error to matter.
    """

    features: Ints
    rows: Ints
    predictors: Ints | None


@dataclass(frozen=True)
class Filled:
    """`counts` gives the values filled in each column. The site has no values of the `lacking` features."""

    holes: tuple[Hole, ...]
    counts: dict[str, int]
    lacking: Flags


@dataclass(frozen=True)
class FeatureMoments:
    """The target's mean of every feature, and the covariance of those at `index`."""

    means: Floats
    index: Ints
    covariance: Floats

    def predict(self, features: Features, wanted: Ints, known: Flags) -> Floats:
        """The target's regression of the `wanted` features on the `known` ones, at these rows."""
        given, found = np.flatnonzero(known[self.index]), np.flatnonzero(np.isin(self.index, wanted))
        slopes = _solve(self.covariance[np.ix_(given, given)], self.covariance[np.ix_(given, found)])
        values = np.tile(self.means[wanted], (features.shape[0], 1))
        centred = features.take(self.index[given]) - self.means[self.index[given]]
        values[:, np.searchsorted(wanted, self.index[found])] += centred @ slopes
        return values


def fill(values: Floats, weights: Floats, used: Flags) -> tuple[Hole, ...]:
    """Replace each NaN in the `used` columns by its best linear prediction from the row's other values."""
    missing = np.isnan(values)
    groups: dict[bytes, list[int]] = {}
    for j in np.flatnonzero(missing.any(axis=0) & used).tolist():
        groups.setdefault(np.packbits(missing[:, j]).tobytes(), []).append(j)
    incomplete = np.flatnonzero(missing.any(axis=0) & used)
    complete = np.flatnonzero(~missing.any(axis=0) & used)
    for start in range(0, len(incomplete), _WIDTH):
        own = incomplete[start : start + _WIDTH]
        index = np.concatenate([own, _most_alike(values, own, complete, _WIDTH)])
        values[:, own] = _expected(values[:, index], weights)[:, : len(own)]
    holes, better = [], complete
    for group in sorted(groups.values(), key=lambda group: np.count_nonzero(missing[:, group[0]])):
        features, rows = np.array(group), np.flatnonzero(missing[:, group[0]])
        notable = weights[rows].sum() >= _NOTABLE_SHARE
        most = min(_PREDICTORS, (len(values) - len(rows)) // 5)
        holes.append(Hole(features, rows, _most_alike(values, features, better, most) if notable else None))
        better = np.concatenate([better, features])
    return tuple(holes)


def _most_alike(values: Floats, own: Ints, others: Ints, most: int) -> Ints:
    """Those of `others` that are most correlated with any of the `own` columns."""
    if len(others) <= most:
        return others
    left, right = values[:, own], values[:, others]
    left = np.nan_to_num(left - np.nanmean(left, axis=0))
    right -= right.mean(axis=0)
    norms = np.outer(np.linalg.norm(left, axis=0), np.linalg.norm(right, axis=0))
    likeness = (np.abs(left.T @ right) / np.maximum(norms, 1e-9)).max(axis=0)
    # Rounded, so that a tie is settled by the columns' order and not by their units.
    return np.sort(others[np.argsort(-likeness.round(9), kind="stable")[:most]])


def _expected(values: Floats, weights: Floats) -> Floats:
    """E[missing | observed] under a mean and covariance that EM fits, with a ridge of (columns / rows)²."""
    missing = np.isnan(values)
    mass = weights @ ~missing
    centre = weights @ np.nan_to_num(values) / mass
    x = np.nan_to_num(values - centre)
    scale = np.sqrt(weights @ x**2 / mass)
    scale[scale < 1e-9] = 1
    x /= scale
    partial = missing.any(axis=1)
    whole, own, own_weights = x[~partial], x[partial], weights[partial]
    first, second = weights[~partial] @ whole, (whole.T * weights[~partial]) @ whole
    members: dict[bytes, list[int]] = {}
    for row, pattern in enumerate(np.packbits(missing[partial], axis=1)):
        members.setdefault(pattern.tobytes(), []).append(row)
    places = np.flatnonzero(partial)
    patterns = [
        (np.ix_(np.array(rows), columns), np.ix_(columns, columns), own_weights[rows].sum())
        for rows in members.values()
        for columns in [np.flatnonzero(missing[places[rows[0]]])]
    ]
    ridge = np.eye(x.shape[1]) * max((x.shape[1] / len(x)) ** 2, _LEAST_RIDGE)
    unexplained = np.diag(1 - mass)
    for _ in range(min(max(_PATTERN_STEPS // len(patterns), _FEWEST_STEPS), _MOST_STEPS)):
        check_interruption()
        mean = first + own_weights @ own
        covariance = second + (own.T * own_weights) @ own + unexplained - np.outer(mean, mean)
        precision = np.linalg.inv(covariance + ridge)
        gradient, before, unexplained = (own - mean) @ precision, own.copy(), np.zeros_like(precision)
        for cells, block, share in patterns:
            conditional = np.linalg.inv(precision[block])
            own[cells] -= gradient[cells] @ conditional
            unexplained[block] += share * conditional
        if np.abs(own - before).max() < _SETTLED:
            break
    x[partial] = own
    return np.where(missing, centre + scale * x, values)


def fill_error(
    holes: Sequence[Hole],
    features: Features,
    multipliers: Floats,
    base: Floats,
    weights: Floats,
    values: Floats,
) -> Floats:
    """Each row's part in the error of Σ weights_i values_i that comes from fitting the fills.

    A hole's regression on x is fitted to the observed rows, under the `base` weights w. So row l, with
    residual r_l, moves the fill of row i by x_i'(Σ w x x')⁻¹ x_l w_l r_l. The values' derivative in the
    filled features is taken to be linear in the `multipliers`, and is found from the observed rows.
    """
    error = np.zeros_like(values)
    for hole in holes:
        if hole.predictors is None:
            continue
        observed = base.copy()
        observed[hole.rows] = 0
        x = np.column_stack([np.ones(len(base)), features.take(hole.predictors)])
        weighted, own = x.T * observed, features.take(hole.features)
        gram = weighted @ x
        residuals = own - x @ _solve(gram, weighted @ own)
        reach = weighted.T @ _solve(gram, (x[hole.rows].T * weights[hole.rows]) @ multipliers[hole.rows])
        varied = _products(multipliers, residuals)
        # A residual that is only rounding, as of a category's last level, has no slope to find.
        kept = observed @ varied**2 > 1e-12 * observed.sum()
        both = np.column_stack([varied[:, kept], x, multipliers[:, 1:]])
        slopes = _solve((both.T * observed) @ both, (both.T * observed) @ values)[: np.count_nonzero(kept)]
        error += _products(reach, residuals)[:, kept] @ slopes
    return error


def _products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _solve(gram: Floats, right: Floats) -> Floats:
    return np.asarray(np.linalg.pinv(gram, rcond=1e-9, hermitian=True) @ right)
