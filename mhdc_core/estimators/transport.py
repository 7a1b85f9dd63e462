"""The transport interval, for a target that differs from the sources as they differ from each other."""

from collections.abc import Sequence

import numpy as np

from mhdc_core.findings import Estimate

_FEWEST_SOURCES = 3


def transport(headline: Estimate, single: Sequence[Estimate]) -> Estimate | None:
    """The headline with variance s²(1 + 1/g) + se², where s² is the variance of the g `hdc` estimates."""
    sources = len(single)
    if sources < _FEWEST_SOURCES:
        return None
    between = np.atleast_2d(np.cov([estimate.coef for estimate in single], rowvar=False)) * (1 + 1 / sources)
    spread, sampling = np.diag(between), headline.se**2
    noise = spread**2 / (sources - 1) + sampling**2 / headline.dof
    dof = np.divide((spread + sampling) ** 2, noise, out=np.full(len(noise), np.inf), where=noise > 0)
    return Estimate(headline.coef, between + headline.vcov, dof)
