"""Errors that sites share through time, and intervals for the target's rows as they are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.stats.inference.estimates import Estimate

_MOST_CORRELATION = 0.95
_LONGEST_CALENDAR = 2_000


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


def error_over_blocks(
    sites: Sequence[tuple[Ints, Floats]], wanted: Ints, filled: float
) -> tuple[Floats, Floats]:
    """What the sites show of a fit that rests on the `wanted` blocks alone, each `filled` to that part.

    First the error that their own fits would have there, which a site that shares their weather shares.
    Then the factor by which such a set of blocks varies more than as many independent ones, found by
    moving it along the calendar.
    """
    errors, observed, expected = [], [], []
    for blocks, sums in sites:
        count, first = len(blocks), blocks.min()
        errors.append(sums[np.isin(blocks, wanted)].sum(axis=0) * count / len(wanted))
        steps = wanted - wanted.min()
        if np.ptp(blocks) < _LONGEST_CALENDAR and steps.max() < np.ptp(blocks) and len(wanted) < count:
            by_time = np.zeros((np.ptp(blocks) + 1, sums.shape[1]))
            by_time[blocks - first] = sums
            runs = np.sum([by_time[step : len(by_time) - steps.max() + step] for step in steps], axis=0)
            observed.append((runs**2).mean(axis=0))
            expected.append((by_time**2).mean(axis=0) * len(wanted) * (1 - len(wanted) / count))
    ratio = np.sum(observed, axis=0) / (np.sum(expected, axis=0) + 1e-300) * np.ones(sites[0][1].shape[1])
    return filled * np.mean(errors, axis=0), 1 + filled * np.maximum(ratio - 1, 0.0)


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
