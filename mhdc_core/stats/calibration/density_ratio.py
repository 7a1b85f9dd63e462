"""Density ratios by penalised exponential tilts."""

import math

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.errors import InfeasibleError
from mhdc_core.stats.calibration.models import FitSetting, Moments, RatioModel, Share
from mhdc_core.stats.calibration.product_columns import ProductColumns, chance_imbalance
from mhdc_core.stats.calibration.shares import log_share
from mhdc_core.stats.calibration.tilt import tilt
from mhdc_core.stats.site_rows import LocalModel, SiteRows


def fit_ratio_models(
    rows: SiteRows, setting: FitSetting, soft_columns: int, models: int | None = None
) -> tuple[list[RatioModel], list[int]]:
    """The first `models` ratio models, or all, and the numbers of those that could not be fitted.

    A model that comes out flat says nothing that Σp = 1 does not, and is left out.
    """
    target_moments, tuning = setting.target_moments, rows.tuning
    assert target_moments.variances is not None
    base = rows.weights * np.exp(log_share(rows, setting.share))
    mass = base.sum()
    penalty = tuning.ratio_penalty
    if penalty is None:
        penalty = chance_imbalance(soft_columns, rows.size, target_moments.size, setting.deff) / 2
    fitted, failed = [], []
    for model, features in enumerate(rows.design.ratio[:models]):
        index = features[setting.crossable[features]]
        moments = Moments(target_moments.means[index, 0], target_moments.variances[index, 0])
        columns = ProductColumns.plain(rows.features, index).against(
            rows.weights, rows.size, moments, target_moments.size
        )
        try:
            score = tilt(columns, base / mass, penalty, tuning.solver, -math.log(mass))
        except InfeasibleError:
            failed.append(model)
            continue
        if len(score.index) or setting.share is not None:
            fitted.append(RatioModel(model, score, math.log(rows.sample.rows), penalty))
    return fitted, failed


def log_ratio(rows: SiteRows, model: RatioModel, share: Share | None) -> Floats:
    """log w(x)."""
    if isinstance(model, LocalModel):
        return model.evaluate(rows)
    return np.clip(log_share(rows, share) + rows.evaluate(model.score), -model.bound, model.bound)


def inverse_ratios(rows: SiteRows, models: tuple[RatioModel, ...], share: Share | None) -> Floats:
    """1/w_k(x), n × models. It is the source's density over the target's, so zero in the source's gaps."""
    inverse = np.empty((rows.count, len(models)), order="F")
    for k, model in enumerate(models):
        inverse[:, k] = np.exp(-log_ratio(rows, model, share))
    if share is not None:
        inverse[rows.cells.inside(rows.features, share.components[share.own].gaps)] = 0.0
    return inverse
