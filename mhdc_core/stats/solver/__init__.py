"""Calibration weights, exponential tilts and lassos, under one working-set proximal Newton solver."""

from mhdc_core.stats.solver.columns import Columns, DenseColumns
from mhdc_core.stats.solver.problems import (
    Fit,
    Lasso,
    Weights,
    calibration_weights,
    exponential_tilt,
    weighted_lasso,
)
from mhdc_core.stats.solver.relaxed import CrossFit, relaxed_lasso

__all__ = [
    "Columns",
    "CrossFit",
    "DenseColumns",
    "Fit",
    "Lasso",
    "Weights",
    "calibration_weights",
    "exponential_tilt",
    "relaxed_lasso",
    "weighted_lasso",
]
