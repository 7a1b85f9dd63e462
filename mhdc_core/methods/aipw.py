"""The comparator AIPW: one density ratio as the weights, one outcome model as the projection."""

import numpy as np

from mhdc_core.methods.stacked import stacked_method
from mhdc_core.sites.stack import StackedFit
from mhdc_core.stats.calibration.density_ratio import log_ratio
from mhdc_core.stats.calibration.fit import WorkingModels, gram_correction_of, summarise
from mhdc_core.stats.calibration.models import Calibration, ModelMoments, Projection
from mhdc_core.stats.calibration.weighting import Weighting
from mhdc_core.stats.equations.arms import Arms
from mhdc_core.stats.score import Point
from mhdc_core.stats.site_rows import SiteRows


def _augmented_weighting(
    rows: SiteRows, working: WorkingModels, _: ModelMoments, point: Point
) -> tuple[Calibration, Weighting]:
    """Σ w_i (S_a − S_a(m))_i / Σ w_i. Nothing is calibrated, so there is no relaxation."""
    models, equation = working.models, rows.equation
    weights = rows.weights * np.exp(log_ratio(rows, models.ratio[0], None)) if models.ratio else rows.weights
    gram_correction = gram_correction_of(rows, weights / weights.sum(), working.setting)
    free = np.vstack([np.zeros(equation.size), np.ones((len(models.outcome), equation.size))])
    if isinstance(equation, Arms):
        free[1:] = equation.contrasts[[model.model for model in models.outcome]]
        fitted = offset = equation.offset(models.centre, rows.z, point)
        for coefficients, mean in zip(free[1:], working.predictions, strict=True):
            fitted = fitted + coefficients * (equation.expected(mean, 0.0, rows.z, point) - offset)
    elif models.outcome:
        fitted = equation.expected(working.predictions[0], models.outcome[0].spread, rows.z, point)
    else:
        fitted = equation.offset(models.centre, rows.z, point)
    projection = Projection(free, np.zeros(0, dtype=np.int64), np.zeros((0, equation.size)))
    weighting = Weighting(weights / weights.sum(), 1.0, fitted, np.zeros(1), gram_correction)
    return summarise(rows, weighting, working.setting, point, projection), weighting


AIPW = stacked_method(
    "aipw",
    "augmented inverse probability weighting of all sources' rows together",
    StackedFit(borrows_models=False, calibrate=_augmented_weighting),
)
