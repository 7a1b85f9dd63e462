"""The site-level model for one coefficient: what the sources' values say about the target's.

    r_s = μ + f(s) + u_s + e_s, and the target's value is μ + u

Each u has variance τ², e is sampling error, and f is a Gaussian process that is zero at the target. Sites
are few, so τ² and the size of each part of f are averaged over a grid rather than fitted. With a flat prior
on μ, the posterior is a mixture of normals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.stats.inference.distributions import normal_cdf, t_quantile

FEWEST_SOURCES = 3
_SIZES = np.array([0.0, 0.25, 1.0, 4.0])
_CELLS_AT_ONCE = 1 << 20
# The prior chance that the target is unlike every source. Only its own responses can show that.
_UNRELATED = 0.02
_DOFS = np.geomspace(2, 200, 60)


@dataclass(frozen=True)
class Kernel:
    """One part of f's covariance, times a size of 0, ¼, 1 or 4 with these `prior` chances.

    If it is `relative`, its unit is τ².
    """

    matrix: Floats
    prior: tuple[float, float, float, float]
    relative: bool = True


@dataclass(frozen=True)
class Posterior:
    """A mixture of normals for the target's value, with one component in each row.

    In `log_weight`, `mean` and `variance`, column 0 uses every source and column 1 + s all but source s.
    `source_weights` has each source's part in column 0's mean, and `sizes` each kernel's size.
    """

    log_weight: Floats
    mean: Floats
    variance: Floats
    source_weights: Floats
    tau: Floats
    sizes: Floats

    @cached_property
    def weight(self) -> Floats:
        weight = np.exp(self.log_weight - self.log_weight.max(axis=0))
        return np.asarray(weight / weight.sum(axis=0))

    @property
    def centres(self) -> Floats:
        """The posterior mean, and then that without each source."""
        return np.asarray((self.weight * self.mean).sum(axis=0))

    def average(self, values: Floats) -> Floats:
        """Over the components, using every source."""
        return np.asarray(self.weight[:, 0] @ values)

    def tail(self, value: float, variance: float) -> float:
        """The two-sided p-value of an observation of the target's value, with this sampling variance."""
        below = float(
            self.average(normal_cdf((value - self.mean[:, 0]) / np.sqrt(self.variance[:, 0] + variance)))
        )
        return min(max(2 * min(below, 1 - below), 0.0), 1.0)

    def observed(self, value: float, variance: float, unrelated: float) -> "Posterior":
        """Given such an observation. A target unlike every source differs with variance `unrelated`."""
        log_prior = self.log_weight + np.log([1 - _UNRELATED, _UNRELATED])[:, None, None]
        prior = np.concatenate([self.variance, self.variance + unrelated])
        gap, total = value - np.tile(self.mean, (2, 1)), prior + variance
        kept = variance / total
        return Posterior(
            np.concatenate(log_prior) - (np.log(total) + gap**2 / total) / 2,
            value - kept * gap,
            kept * prior,
            kept[:, :1] * np.tile(self.source_weights, (2, 1)),
            np.tile(self.tau, 2),
            np.tile(self.sizes, (2, 1)),
        )

    def shifted(self, by: float, variance: float) -> "Posterior":
        """By an amount that is itself uncertain, with this `variance`."""
        return replace(self, mean=self.mean + by, variance=self.variance + variance)

    def mixed(self, value: float, part: float) -> "Posterior":
        """Of the weighted mean of a known `value`, with this `part`, and the unknown one."""
        mean, variance = part * value + (1 - part) * self.mean, (1 - part) ** 2 * self.variance
        return replace(self, mean=mean, variance=variance, source_weights=(1 - part) * self.source_weights)

    def as_t(self, centre: float, extra: float) -> tuple[float, float]:
        """The scale and degrees of freedom of a t about `centre` with this mixture's 95% and 99% intervals.

        `extra` is a variance that every component gains.
        """
        sd, offset = np.sqrt(self.variance[:, :1] + extra), self.mean[:, :1] - centre
        levels, low = np.array([0.95, 0.99]), np.zeros(2)
        high: Floats = np.full(2, (np.abs(offset) + 3 * sd).max())
        for _ in range(45):
            middle = (low + high) / 2
            inside = self.average(normal_cdf((middle - offset) / sd) - normal_cdf((-middle - offset) / sd))
            low, high = np.where(inside < levels, middle, low), np.where(inside < levels, high, middle)
        ratios = t_quantile(_DOFS, 0.995) / t_quantile(_DOFS, 0.975)
        dof = np.interp(high[1] / high[0], ratios[::-1], _DOFS[::-1])
        return float(high[0] / t_quantile(np.array(dof), 0.975)), float(dof)


def between_variance(values: Floats, variances: Floats) -> float:
    """The variance of the values, in which one that is much noisier than the rest counts for little."""
    weights: Floats = 1 / (variances + np.sort(variances)[(len(variances) - 1) // 2])
    weights /= weights.sum()
    return float(weights @ (values - weights @ values) ** 2 / max(1 - float(weights @ weights), 1e-6))


def tau_prior(values: Floats, variances: Floats, residual_sd: float) -> tuple[Floats, Floats]:
    """A grid for τ, and the prior weight of each point.

    Its density is 1/√(τ² + v) for a typical sampling variance v: flat where τ is lost in noise, and beyond
    that the one that gives a t prediction interval. One or two values have no SD to speak of, so it is then
    exponential, with a mean of a quarter of one row's `residual_sd`.
    """
    if len(values) < FEWEST_SOURCES:
        grid = residual_sd * np.geomspace(0.005, 2, 14)
        return grid, grid * np.exp(-4 * grid / residual_sd)
    # The "typical" variance of I². Only contrasts show τ, so one very large source must not make it small.
    precisions = 1 / variances
    noise = float((len(values) - 1) * precisions.sum() / (2 * precisions[1:] @ np.cumsum(precisions)[:-1]))
    grid = np.sqrt(max(between_variance(values, variances), noise / 2) * np.geomspace(0.01, 50, 13))
    return grid, grid / np.sqrt(grid**2 + noise)


def fit_site_model(
    values: Floats, covariance: Floats, kernels: Sequence[Kernel], taus: Floats, tau_weights: Floats
) -> Posterior:
    """`covariance` is that of the values' sampling errors."""
    count = len(values)
    choices = np.array(list(product(range(len(taus)), *[range(len(_SIZES))] * len(kernels))))
    tau, sizes = taus[choices[:, 0]], _SIZES[choices[:, 1:]]
    log_prior = np.log(tau_weights)[choices[:, 0]]
    multiples = [tau**2]
    for k, kernel in enumerate(kernels):
        log_prior += np.log(kernel.prior)[choices[:, 1 + k]]
        multiples.append(sizes[:, k] * (tau**2 if kernel.relative else 1.0))
    matrices = np.array([np.eye(count), *(kernel.matrix for kernel in kernels)])
    chunks = np.array_split(
        np.column_stack(multiples), min(len(tau), 1 + len(tau) * count**2 // _CELLS_AT_ONCE)
    )
    parts = [_least_squares(values, covariance + np.tensordot(chunk, matrices, 1)) for chunk in chunks]
    log_likelihood, mean, variance, weights = map(np.concatenate, zip(*parts, strict=True))
    return Posterior(
        log_prior[:, None] + log_likelihood, mean, variance + tau[:, None] ** 2, weights, tau, sizes
    )


def _least_squares(values: Floats, covariances: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """For each covariance: the restricted log likelihood, μ's mean and variance, and the values' weights.

    Leaving a value out changes the first three by terms in its row of the residual precision.
    """
    precision = np.linalg.inv(covariances)
    pull = precision.sum(axis=2)
    total = pull.sum(axis=1, keepdims=True)
    weights = pull / total
    mean = weights @ values
    residual = np.einsum("cij,cj->ci", precision, values - mean[:, None])
    quadratic = np.einsum("ci,ci->c", residual, values - mean[:, None])
    log_likelihood = -(np.linalg.slogdet(covariances)[1] + np.log(total[:, 0]) + quadratic) / 2
    diagonal = np.einsum("cii->ci", precision)
    own = np.maximum(diagonal - pull * weights, 1e-12 * diagonal)

    def with_each_left_out(every: Floats, change: Floats) -> Floats:
        return np.column_stack([every, every[:, None] + change])

    return (
        with_each_left_out(log_likelihood, (residual**2 / own - np.log(own)) / 2),
        with_each_left_out(mean, -weights * residual / own),
        with_each_left_out(1 / total[:, 0], weights**2 / own),
        weights,
    )


def chance_of_agreement(values: Floats, variances: Floats, otherwise: float, prior: float) -> float:
    """That independent `values` have one mean, rather than means that differ with variance `otherwise`."""
    covariances = np.array([np.diag(variances), np.diag(variances + otherwise)])
    agree, differ = _least_squares(values, covariances)[0][:, 0]
    return float(prior / (prior + (1 - prior) * np.exp(min(differ - agree, 700))))
