"""The comparator HC: MHDC without the projection that debiases it."""

from functools import partial

from mhdc_core.methods.stacked import stacked_method
from mhdc_core.sites.stack import StackedFit
from mhdc_core.stats.calibration.fit import calibrate_source
from mhdc_core.stats.calibration.relaxations import RELAXATIONS_WITHOUT_PC

HC = stacked_method(
    "hc",
    "calibration of all sources' rows together, without the debiasing step",
    StackedFit(borrows_models=True, calibrate=partial(calibrate_source, relaxations=RELAXATIONS_WITHOUT_PC)),
)
