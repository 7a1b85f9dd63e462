"""A study: what to estimate, and where each site's data are."""

from mhdc_core.study.keys import METHODS, VARIANCES
from mhdc_core.study.study import Study

__all__ = ["METHODS", "VARIANCES", "Study"]
