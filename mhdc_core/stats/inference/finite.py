"""Errors that sites share through time, and intervals for the target's rows as they are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.stats.inference.estimates import Estimate

_MOST_CORRELATION = 0.95


def correlation_between_sites(sites: Sequence[tuple[Ints, Floats]]) -> Floats:
    """For each column, the mean correlation of two sites' errors. Each has its blocks, and sums over them."""
    labels = np.unique(np.concatenate([blocks for blocks, _ in sites]))
    total, present = np.zeros((len(labels), sites[0][1].shape[1])), np.zeros(sites[0][1].shape[1])
    for blocks, sums in sites:
        norms = np.linalg.norm(sums, axis=0)
        total[np.searchsorted(labels, blocks)] += sums / np.where(norms > 0, norms, 1.0)
        present += norms > 0
    mean = ((total**2).sum(axis=0) - present) / np.maximum(present * (present - 1), 1)
    return np.asarray(np.clip(mean, 0.0, _MOST_CORRELATION))


def for_finite_population(
    estimate: Estimate, scale: Floats, target_ratio: float, sources: float, shared: Floats, overlap: float
) -> Estimate:
    """The variance about the fit to the target's own responses, had they been measured.

    The target's covariates are then fixed, and its residuals count instead: their variance is
    `target_ratio` times that of the sources'. Of one site's, the part `shared` is common to all sites,
    and cancels over the `overlap` of their periods. `sources` is their effective number, and `scale`
    leads from `shared`'s coordinates to the formula's.
    """
    assert estimate.residual is not None
    own = (1 - shared) / sources
    factor = np.sqrt((own * (1 + target_ratio) + 2 * (1 - overlap) * shared) / (own + shared))
    mapping = (scale * factor) @ np.linalg.inv(scale)
    return replace(estimate, vcov=mapping @ estimate.residual.vcov @ mapping.T)
