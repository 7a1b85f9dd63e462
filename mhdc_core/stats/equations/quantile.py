"""Smoothed quantile regression: S = S_a = (τ − Φ((Z'β − Y)/h)) Z."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from mhdc_core.arrays import Floats
from mhdc_core.stats.equations.base import Equation
from mhdc_core.stats.sample import Design, TargetCoordinates
from mhdc_core.stats.score import Point
from mhdc_core.stats.summaries import least_squares

# The density behind the variance wants a wider kernel than the estimate, whose bias must stay small.
_WIDER = 2.5
_REWEIGHTINGS = 30
_FEWEST_NEAR = 5


class Quantile(Equation):
    moves = True
    smoothed = True

    def __init__(self, design: Design, coordinates: TargetCoordinates, level: float) -> None:
        super().__init__(design, coordinates)
        self._level = level

    def source(self, y: Floats, z: Floats, point: Point) -> Floats:
        return self.expected(y, 0.0, z, point)

    def target(self, z: Floats, point: Point) -> Floats:
        return np.zeros_like(z)

    def expected(self, mean: Floats, spread: float, z: Floats, point: Point) -> Floats:
        """Exact if Y is normal about its mean."""
        below = ndtr((z @ point.beta - mean) / math.hypot(point.bandwidth, spread))
        return np.asarray((self._level - below)[:, None] * z)

    def offset(self, centre: float, z: Floats, point: Point) -> Floats:
        return np.zeros_like(z)

    def source_jacobian(self, y: Floats, z: Floats, point: Point, weights: Floats) -> Floats:
        return -_kernel_sum(y - z @ point.beta, z, weights, point.bandwidth)

    def smooth_jacobian(self, y: Floats, z: Floats, point: Point, weights: Floats) -> Floats:
        """At leave-one-out residuals: the fit draws each row towards itself, which inflates the density."""
        residuals, wide = y - z @ point.beta, _WIDER * point.bandwidth
        inverse = np.linalg.pinv(_kernel_sum(residuals, z, weights, wide), hermitian=True)
        pull = (
            weights
            * np.einsum("ij,ij->i", z @ inverse, z)
            * (self._level - ndtr(-residuals / point.bandwidth))
        )
        return -_kernel_sum(residuals + np.clip(pull, -2 * wide, 2 * wide), z, weights, wide)

    def start(self, y: Floats, z: Floats, weights: Floats) -> Floats:
        """Nearly the unsmoothed fit, by reweighted least squares from a constant. Outliers do not move it."""
        residuals = y - np.quantile(y, self._level)
        for _ in range(_REWEIGHTINGS):
            sizes = np.abs(residuals)
            sizes = np.maximum(sizes, 0.01 * (np.median(sizes) or sizes.mean() or 1.0))
            # The check loss is |r|/2 + (τ − ½)r, and r²/(4|r₀|) stands in for its first part.
            beta = least_squares(z, y + (2 * self._level - 1) * sizes, weights / sizes)
            residuals = y - z @ beta
        return beta

    def spread(self, y: Floats, z: Floats, weights: Floats) -> float:
        """The SD of a normal that is as dense about this quantile as the residuals, if that is the less.

        Smoothing over a wider scale would reach into the skew on one side. Ties have no such density.
        """
        residuals, overall = y - z @ self.start(y, z, weights), super().spread(y, z, weights)
        window = self._level + np.array([-0.5, 0.5]) * min(self._level, 1 - self._level)
        low, high = np.quantile(residuals, window)
        near = y[(residuals >= low) & (residuals <= high)]
        if len(near) < _FEWEST_NEAR * z.shape[1] or len(np.unique(near)) < _FEWEST_NEAR:
            quartiles = float(np.diff(np.quantile(residuals, [0.25, 0.75]))[0]) / 1.349
            return min(overall, quartiles) if len(np.unique(y)) > len(y) / 2 and quartiles else overall
        return min(overall, float((high - low) / np.diff(ndtri(window))[0]))

    def bandwidth(self, spread: float, size: float) -> float:
        """Of order n^(−1/3), so that the smoothing bias, of order h², is below the standard error."""
        return float(0.8 * spread * size ** (-1 / 3))


def _kernel_sum(residuals: Floats, z: Floats, weights: Floats, bandwidth: float) -> Floats:
    """Σ weights_i φ(residual_i / h) z_i z_i' / h."""
    distance = np.minimum(np.abs(residuals) / bandwidth, 37.0)
    density = np.exp(-(distance**2) / 2) / (bandwidth * math.sqrt(2 * math.pi))
    return np.asarray((z.T * (weights * density)) @ z)
