"""Each arm of a source, calibrated to the whole of that source."""

from collections.abc import Sequence

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.stats.calibration.product_columns import ProductColumns, chance_imbalance
from mhdc_core.stats.calibration.tilt import tilt
from mhdc_core.stats.site_rows import SiteRows


def responses_under_arms(rows: SiteRows, predictions: Sequence[Floats | None], usable: Flags) -> Floats:
    """m_a(x) + 1(arm = a) h_a(x) (y − m_a(x)), n × arms, where h_a tilts the arm's rows towards all.

    Its mean given x is arm a's mean response if either m_a or h_a is right, and under randomisation h_a
    is. `predictions` holds each m_a, or None for the arm's mean. Raises `InfeasibleError` if an arm's
    covariates do not overlap the others'.
    """
    features = np.unique(np.concatenate(rows.design.ratio))
    index = features[usable[features]]
    whole = ProductColumns.plain(rows.features, index).moments(rows.weights)
    values = np.empty((rows.count, len(predictions)), order="F")
    for arm, predicted in enumerate(predictions):
        inside = rows.in_arm(arm)
        own = rows.subset(inside)
        columns = ProductColumns.plain(own.features, index).against(own.weights, own.size, whole, rows.size)
        penalty = chance_imbalance(len(index), own.size, rows.size, 1.0) / 2
        factors = np.exp(own.evaluate(tilt(columns, own.weights, penalty, rows.tuning.solver, 0.0)))
        factors /= rows.weights[inside] @ factors
        values[:, arm] = (rows.weights[inside] * factors) @ own.y if predicted is None else predicted
        values[inside, arm] += factors * (own.y - values[inside, arm])
    return values
