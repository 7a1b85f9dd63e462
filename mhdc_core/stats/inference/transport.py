"""The transport interval, for a target that differs from the sources as they differ from each other."""

from collections.abc import Sequence

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.stats.inference.estimates import Estimate

_FEWEST_SOURCES = 3


def transport(headline: Estimate, single: Sequence[Estimate], noise: Floats) -> Estimate | None:
    """The headline with variance τ²(1 + 1/g) + se², from the variance s² of the g `hdc` estimates.

    Part of s² is the sources' sampling `noise` v, which the target does not share. τ² = s⁴/(s² + cv) takes
    it out smoothly, where s² − v would often reach zero and undercover. With three sources s² is too
    rough to be reduced, so c grows from 0 there to 1 at six.
    """
    sources = len(single)
    if sources < _FEWEST_SOURCES:
        return None
    between = np.atleast_2d(np.cov([estimate.coef for estimate in single], rowvar=False))
    observed = np.diag(between)
    total = observed + min(1.0, (sources - _FEWEST_SOURCES) / 3) * noise
    kept = np.sqrt(np.divide(observed, total, out=np.zeros(len(total)), where=total > 0))
    between = between * np.outer(kept, kept) * (1 + 1 / sources)
    spread, sampling = np.diag(between), headline.se**2
    roughness = spread**2 / (sources - 1) + sampling**2 / headline.dof
    dof = np.divide((spread + sampling) ** 2, roughness, out=np.full(len(total), np.inf), where=roughness > 0)
    return Estimate(headline.coef, between + headline.vcov, np.minimum(dof, headline.dof))
