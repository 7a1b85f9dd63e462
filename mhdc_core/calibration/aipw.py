"""The comparator AIPW: one density ratio as the weights, one outcome model as the projection."""

import numpy as np

from mhdc_core.calibration.density_ratio import log_ratio
from mhdc_core.calibration.fit import Weighting, WorkingModels, summarise, term_stretch
from mhdc_core.messages import Calibration, Point, Projection
from mhdc_core.site_rows import SiteRows


def augmented_weighting(
    rows: SiteRows, working: WorkingModels, point: Point
) -> tuple[Calibration, Weighting]:
    """Σ w_i (S_a − S_a(m))_i / Σ w_i. Nothing is calibrated, so there is no rung."""
    models, equation = working.models, rows.equation
    weights = rows.weights * np.exp(log_ratio(rows, models.ratio[0], None)) if models.ratio else rows.weights
    stretch = term_stretch(rows, weights / weights.sum(), working.request)
    if models.outcome:
        fitted = equation.expected(working.predictions[0], models.outcome[0].spread, rows.z, point)
    else:
        fitted = equation.offset(models.centre, rows.z, point)
    free = np.vstack([np.zeros(equation.size), np.ones((len(models.outcome), equation.size))])
    projection = Projection(free, np.zeros(0, dtype=np.int64), np.zeros((0, equation.size)))
    weighting = Weighting(weights / weights.sum(), 1.0, fitted, np.zeros(1), stretch)
    return summarise(rows, weighting, working.request, point, projection), weighting
