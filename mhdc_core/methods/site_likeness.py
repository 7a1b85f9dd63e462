"""How like the target each source is: in its covariates, its position and its attributes."""

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.methods.context import StudyContext
from mhdc_core.stats.inference import site_kernels
from mhdc_core.stats.inference.site_model import FEWEST_SOURCES, Kernel


class SiteLikeness:
    """`kernels` are the site-level model's, by name. Too few sources get none."""

    def __init__(self, context: StudyContext, sources: list[str]) -> None:
        facts, sites = context.analysis.site_facts, [context.target_name, *sources]
        differences = _covariate_differences(context, sources)
        self.covariate_distances: list[float] = np.sqrt(
            (differences**2).sum(axis=1) / max(differences.shape[1], 1)
        ).tolist()
        self.positions = {site: facts.positions[site] for site in sites} if facts.positions else {}
        self.kilometres: dict[str, float] = {}
        found: dict[str, Kernel | None] = {}
        if self.positions:
            apart = site_kernels.great_circle_kilometres(list(self.positions.values()))
            self.kilometres = dict(zip(sites, apart[0].tolist(), strict=True))
        if len(sources) >= FEWEST_SOURCES:
            found["covariates"] = site_kernels.trend_kernel(differences)
            found["position"] = site_kernels.distance_kernel(apart) if self.positions else None
            if attributes := [[each.get(site) for site in sites] for each in facts.attributes.values()]:
                found["attributes"] = site_kernels.trend_kernel(
                    site_kernels.attribute_differences(attributes), True
                )
        self.kernels = {name: kernel for name, kernel in found.items() if kernel is not None}


def _covariate_differences(context: StudyContext, sources: list[str]) -> Floats:
    """Each source's means less the target's, in SDs over all sites' rows. Zero where one is withheld."""
    target, stored = context.target.summary, len(context.target.coordinates.layout.centre)
    summaries = [context.sources[name].summary for name in sources]
    differences = np.array(
        [(each.means - target.means) * (each.usable & target.usable) for each in summaries]
    )
    assert context.target_moments.variances is not None
    variances = context.target_moments.variances[:-1, 0] + (differences**2).mean(axis=0)
    return np.asarray((differences / np.sqrt(np.maximum(variances, 1e-12)))[:, :stored])
