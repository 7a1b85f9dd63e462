"""Dependent normal variates, and other distributions as functions of them."""

import numpy as np
from scipy import special

from mhdc_core.arrays import Floats


def autoregress(normal: Floats, correlation: float) -> Floats:
    """Turn independent N(0, 1) into a stationary AR(1) along the first axis, in place."""
    normal[1:] *= np.sqrt(1 - correlation**2)
    # Each pass doubles how far back the sum Σ φᵏ e[i − k] reaches.
    reach = 1
    while reach < len(normal) and abs(correlation) ** reach > 1e-16:
        normal[reach:] += correlation**reach * normal[:-reach]
        reach *= 2
    return normal


def mix(own: Floats, common: Floats, share: float) -> Floats:
    """A standard normal with `share` of its variance from `common`."""
    return np.asarray(np.sqrt(1 - share) * own + np.sqrt(share) * common)


def shaped(normal: Floats, shape: str) -> Floats:
    """Noise with mean 0 and variance 1: normal, exponential ("skewed") or t on 5 degrees of freedom."""
    if shape == "skewed":
        return np.asarray(-special.log_ndtr(-normal) - 1)
    if shape == "heavy":
        return np.asarray(np.copysign(special.stdtrit(5, special.ndtr(-np.abs(normal))), normal) * 0.6**0.5)
    return normal


def poisson(normal: Floats, mean: Floats) -> Floats:
    """The Poisson quantile at Φ(normal), found by stepping from its Cornish-Fisher approximation."""
    level = np.minimum(special.ndtr(normal), 1 - 1e-12)
    counts: Floats = np.maximum(np.round(mean + np.sqrt(mean) * normal + (normal**2 - 1) / 6), 0)
    rows = np.arange(len(counts))
    while len(rows := rows[special.pdtr(counts[rows], mean[rows]) < level[rows]]):
        counts[rows] += 1
    rows = np.flatnonzero(counts > 0)
    while len(rows := rows[special.pdtr(counts[rows] - 1, mean[rows]) >= level[rows]]):
        counts[rows] -= 1
    return counts
