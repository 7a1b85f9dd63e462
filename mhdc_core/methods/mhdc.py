"""MHDC: one calibration fit on all sources' rows, constrained by every source's working models."""

from mhdc_core.methods.stacked import stacked_method
from mhdc_core.sites.stack import StackedFit
from mhdc_core.stats.calibration.fit import calibrate_source

MHDC = stacked_method(
    "mhdc",
    "calibration of all sources' rows together",
    StackedFit(borrows_models=True, calibrate=calibrate_source),
)
