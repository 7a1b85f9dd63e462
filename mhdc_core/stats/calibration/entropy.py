"""Entropy balancing: weights ∝ design weight · exp(λ'x), with λ such that the means of x are the target's."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.stats.calibration.diagnostics import weight_shares
from mhdc_core.stats.calibration.weighting import Weighting
from mhdc_core.stats.own_fit import own_score, own_values
from mhdc_core.stats.score import Point, Score
from mhdc_core.stats.site_rows import SiteRows
from mhdc_core.stats.summaries import varies

_TRIALS = 60
# In SDs of the sources' rows.
_MATCHED = 1e-9
_COLLINEAR = 1e-12


@dataclass(frozen=True)
class Tilt:
    """λ, for the p features at `index`."""

    index: Ints
    values: Floats

    def weights(self, rows: SiteRows) -> tuple[Floats, float]:
        """The rows' weights, which sum to one, and the log of the design's mean of exp(λ'x)."""
        exponents = _times(rows, self.index, self.values)
        weights = rows.weights * np.exp(exponents - exponents.max())
        return weights / weights.sum(), float(exponents.max() + np.log(weights.sum()))


@dataclass(frozen=True)
class TiltedSums:
    """One source's rows under a tilt: the `means` (p) and `covariance` (p × p) of its features.

    `negative` and `positive` say whether any row has such a value of each feature. Given a point, `score` is
    the weighted mean of S, `cross` (p × k) its covariance with the features, and `weight_shares` are as in
    a `Calibration`.
    """

    log_mass: float
    effective_size: float
    means: Floats
    covariance: Floats
    negative: Flags
    positive: Flags
    score: Score | None = None
    cross: Floats | None = None
    weight_shares: Floats | None = None


def sum_tilted(rows: SiteRows, tilt: Tilt, point: Point | None) -> TiltedSums:
    (weights, log_mass), index = tilt.weights(rows), tilt.index
    means, covariance = rows.features.cross(weights)[index], np.zeros((len(index), len(index)))
    negative, positive = np.zeros((2, len(index)), dtype=bool)
    for span, block in rows.features.blocks():
        columns = block[:, index]
        negative |= (columns < 0).any(axis=0)
        positive |= (columns > 0).any(axis=0)
        columns = (columns - means) * np.sqrt(weights[span, None])
        covariance += columns.T @ columns
    moments = log_mass, rows.size_under(weights), means, covariance, negative, positive
    if point is None:
        return TiltedSums(*moments)
    score = own_score(rows, point, weights)
    cross = rows.features.cross(weights[:, None] * (own_values(rows, point) - score.value))[index]
    return TiltedSums(
        *moments, score, cross, weight_shares(weights, rows.tuning.min_count, rows.sample.repeats)
    )


@dataclass(frozen=True)
class BalanceRegression:
    """The weighted regression of S on the features, about the target's `means`.

    `slopes` is p × k, and `precision` is the inverse of the features' weighted covariance.
    """

    means: Floats
    slopes: Floats
    precision: Floats

    def fitted(self, rows: SiteRows, index: Ints) -> Floats:
        return _times(rows, index, self.slopes) - self.means @ self.slopes

    def leverage(self, rows: SiteRows, index: Ints, weights: Floats) -> Floats:
        centred = (block[:, index] - self.means for _, block in rows.features.blocks())
        distances = np.concatenate([((each @ self.precision) * each).sum(axis=1) for each in centred])
        return np.asarray(weights * (1 + distances))[:, None]


class TiltedWeighting(Weighting):
    """A source's part of an equation whose S is summed whole at the sources."""

    def residuals(self, rows: SiteRows, point: Point) -> Floats:
        return own_values(rows, point) - self.fitted

    def score(self, rows: SiteRows, point: Point) -> Score:
        weights = self.mass * self.weights
        whole = own_score(rows, point, weights)
        return Score(whole.value - weights @ self.fitted, whole.jacobian, whole.smooth_jacobian)


def _times(rows: SiteRows, index: Ints, values: Floats) -> Floats:
    coefficients = np.zeros((rows.features.shape[1], *values.shape[1:]))
    coefficients[index] = values
    return rows.features.times(coefficients)


@dataclass(frozen=True)
class PooledSums:
    """All sources under one tilt. `masses` are their parts of the weight."""

    parts: Sequence[TiltedSums]
    masses: Floats
    log_mass: float
    means: Floats
    covariance: Floats

    @staticmethod
    def of(parts: Sequence[TiltedSums], sizes: Floats) -> "PooledSums":
        """Before the tilt, each source has the weight of its effective size."""
        logs = np.log(sizes / sizes.sum()) + [part.log_mass for part in parts]
        log_mass = float(np.logaddexp.reduce(logs))
        masses, each = np.exp(logs - log_mass), np.array([part.means for part in parts])
        means = masses @ each
        within = np.tensordot(masses, [part.covariance for part in parts], axes=1)
        return PooledSums(
            parts, masses, log_mass, means, within + ((each - means).T * masses) @ (each - means)
        )

    @property
    def effective_size(self) -> float:
        return float(1 / (self.masses**2 @ [1 / part.effective_size for part in self.parts]))

    def scales(self) -> Floats:
        """Each feature's SD, or 1 if it is constant."""
        variances = np.diag(self.covariance)
        return np.sqrt(np.where(varies(self.means, variances), variances, 1.0))

    def precision(self, scales: Floats) -> Floats:
        """The inverse of the covariance, in the directions in which the features vary."""
        units = np.outer(scales, scales)
        values, vectors = np.linalg.eigh(self.covariance / units)
        kept = values > _COLLINEAR * values.max(initial=1.0)
        return np.asarray((vectors[:, kept] / values[kept]) @ vectors[:, kept].T / units)


class UnmatchedError(Exception):
    """No weights give the means. `direction` is large for the features that are at fault."""

    def __init__(self, direction: Floats) -> None:
        super().__init__()
        self.direction = np.abs(direction)


def find_tilt(
    means: Floats, untilted: PooledSums
) -> Generator[Floats, PooledSums | None, tuple[Floats, PooledSums]]:
    """Damped Newton's method on the convex log E exp(λ'(x − means)).

    It yields λ, and is sent the sums there, or None if there are none.
    """
    scales, tilt, sums, damping = untilted.scales(), np.zeros(len(means)), untilted, 1.0
    gap = means - sums.means
    # Among collinear features, the part of the gap that no weights can change.
    fixed = (gap - sums.covariance @ sums.precision(scales) @ gap) / scales
    if np.abs(fixed).max(initial=0.0) > 1e-6:
        raise UnmatchedError(fixed)
    means = means - fixed * scales
    for _ in range(_TRIALS):
        gap, value = means - sums.means, sums.log_mass - tilt @ means
        if np.abs(gap / scales).max(initial=0.0) <= _MATCHED:
            return tilt, sums
        # The least value is minus the weights' divergence from the design's, and no real rows allow this one.
        if value < -30 or damping < 1e-6:
            break
        step = sums.precision(scales) @ gap
        # A long step would land on weights of a few rows, from which Newton's method sees little.
        step *= damping * min(1.0, 2 / max(float(step @ gap), 1e-300) ** 0.5)
        trial = yield tilt + step
        if trial and trial.log_mass - (tilt + step) @ means <= value - 1e-4 * (step @ gap) + 1e-12:
            tilt, sums, damping = tilt + step, trial, min(1.0, 3 * damping)
        else:
            damping /= 3
    raise UnmatchedError((tilt if tilt.any() else gap / scales**2) * scales)


def merged_weight_shares(sums: PooledSums, rows: Sequence[int]) -> Floats:
    """The weight in each tenth of all rows, lightest first, if each source's groups were even inside."""
    shares = [part.weight_shares for part in sums.parts if part.weight_shares is not None]
    if len(shares) == 1:
        return shares[0]
    weights = np.concatenate([mass * each for mass, each in zip(sums.masses, shares, strict=True)])
    counts = np.concatenate([np.full(len(each), n / len(each)) for n, each in zip(rows, shares, strict=True)])
    order = np.argsort(weights / counts, kind="stable")
    part_of_rows, part_of_weight = (
        np.cumsum(np.append(0.0, each[order])) for each in (counts / counts.sum(), weights)
    )
    return np.asarray(np.diff(np.interp(np.linspace(0, 1, 11), part_of_rows, part_of_weight)))
