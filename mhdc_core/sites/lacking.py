"""Features that a source lacks, which it predicts from the target's moments."""

import math
from dataclasses import replace

import numpy as np

from mhdc_core.data.rows.values import MISSING_LEVELS
from mhdc_core.sites.small_cells import blur_small_levels, features_to_cross, releasable_features
from mhdc_core.stats.filling import FeatureMoments, Filled
from mhdc_core.stats.sample import Design, Layout, Sample

_MOST_FEATURES = 60
# A source is balanced on an indicator only if each side of it holds this part of the target's share.
_LEAST_PART = 1 / 3


def target_moments(sample: Sample, design: Design, layout: Layout, least: int) -> FeatureMoments:
    """No mean or covariance rests on a cell of under `least` rows. The first features get a covariance."""
    sample, _ = blur_small_levels(sample, design, layout, least)
    usable, _ = releasable_features(sample, design, least)
    most = min(_MOST_FEATURES, math.isqrt(len(sample.weights)))
    index = features_to_cross(sample, design, usable, least, most)
    means = sample.features.cross(sample.weights) * usable
    centred = (sample.features.take(index) - means[index]) * np.sqrt(sample.weights)[:, None]
    return FeatureMoments(means, index, centred.T @ centred)


def with_predictions(sample: Sample, design: Design, moments: FeatureMoments, least: int) -> Sample:
    """A source's sample, in which an indicator with too few rows on one side counts as lacking too."""
    features, rows = sample.features, len(sample.weights)
    filled = sample.filled or Filled((), {}, np.zeros(features.shape[1], dtype=bool))
    lacking, indicators = filled.lacking.copy(), np.zeros(features.shape[1], dtype=bool)
    for covariate in design.covariates:
        if covariate.levels == MISSING_LEVELS:
            count, share = features.take(covariate.features).sum(), moments.means[covariate.features[0]]
            needed = np.maximum(least, _LEAST_PART * rows * np.array([share, 1 - share]))
            lacking[covariate.features] = (np.array([count, rows - count]) < needed).any()
            indicators[covariate.features] = True
    if not lacking.any():
        return sample
    # The analyst knows the regression, so a withheld feature in it could be worked out from a sum.
    known = releasable_features(sample, design, least)[1] & ~lacking & ~indicators
    wanted = np.flatnonzero(lacking)
    features = features.replacing(wanted, moments.predict(features, wanted, known))
    return replace(sample, features=features, filled=replace(filled, lacking=lacking))
