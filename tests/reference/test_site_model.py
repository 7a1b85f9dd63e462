"""The site-level model against plain numerical integration, which shares none of its algebra."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from mhdc_core.stats.inference.site_model import Kernel, fit_site_model

RNG = np.random.default_rng(0)
TREND = RNG.normal(size=5)
VALUES, NOISE = 1 + 0.4 * TREND + 0.2 * RNG.normal(size=5), np.diag([0.01, 0.02, 0.3, 0.01, 0.05]) + 0.004
TAUS, PRIOR = np.array([0.05, 0.2, 0.6]), (0.4, 0.3, 0.2, 0.1)
GRID = np.linspace(-12, 14, 2601)


def density(kept, observed=None):
    """Of the target's value on the grid. A source's is that less the target's u, plus its own."""
    total = np.zeros(len(GRID))
    for tau, (size, chance) in product(TAUS, zip((0, 0.25, 1, 4), PRIOR, strict=True)):
        covariance = (NOISE + tau**2 * (np.eye(5) + 1 + size * np.outer(TREND, TREND)))[np.ix_(kept, kept)]
        for extra, part in [(0, 1)] if observed is None else [(0, 0.98), (0.5, 0.02)]:
            total += (
                tau
                * chance
                * part
                * stats.multivariate_normal(cov=covariance + extra).pdf(VALUES[kept] - GRID[:, None])
            )
    total *= 1 if observed is None else stats.norm.pdf(observed, GRID, 0.1)
    return total / total.sum()


@pytest.mark.parametrize("observed", [None, 1.2, 3.0])
def test_its_mean_its_interval_and_its_means_without_each_source(observed):
    posterior = fit_site_model(VALUES, NOISE, [Kernel(np.outer(TREND, TREND), PRIOR)], TAUS, TAUS)
    posterior = posterior if observed is None else posterior.observed(observed, 0.01, 0.5)
    subsets = [list(range(5)), *([s for s in range(5) if s != gone] for gone in range(5))]
    np.testing.assert_allclose(
        posterior.centres, [density(kept, observed) @ GRID for kept in subsets], atol=1e-6
    )
    scale, dof = posterior.as_t(posterior.centres[0], 0.0)
    ends = posterior.centres[0] + stats.t.ppf([0.025, 0.975], dof) * scale
    cumulative = np.interp(ends, GRID + 0.005, np.cumsum(density(subsets[0], observed)))
    assert np.diff(cumulative)[0] == pytest.approx(0.95, abs=1e-3)
