"""How a source's covariates differ from the target's."""

import numpy as np

from mhdc._check.document import Difference, Gap
from mhdc_core.data.formula import nodes
from mhdc_core.data.rows import design_of
from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.protocol import messages as m
from mhdc_core.stats.overlap import find_gaps
from mhdc_core.stats.sample import Sample
from mhdc_core.stats.summaries import varies
from mhdc_core.stats.support import SupportCells
from mhdc_core.study.plan import Plan
from mhdc_core.study.published import PublishedTable


class TargetScale:
    """The target's means and SDs, under its design weights. A published table may lack some SDs."""

    def __init__(self, plan: Plan, profile: m.TargetProfile, published: PublishedTable | None) -> None:
        self._design, self._profile = design_of(plan, profile.coordinates.layout), profile
        self._means = profile.summary.means
        # Continuous features are stored in the target's SDs already, and indicators as 0 and 1.
        indicator = profile.coordinates.layout.indicator
        shares = self._means[: len(indicator)]
        variances = np.where(indicator, shares * (1 - shares), 1.0)
        if published is not None:
            given = {entry.feature for entry in published.entries if entry.variance}
            variances *= [name in given for name in self._design.features[: len(indicator)]]
        self._sds = np.sqrt(np.where(varies(shares, variances), variances, np.inf))
        self._variables = {node.label: nodes.unlag(node)[0].label for node in parse_plan(plan).covariates}

    def differences(self, source: Sample) -> list[Difference]:
        """(source's mean − target's) / target's SD, worst first, for a variable's worst lag or level."""
        if not len(source.weights):
            return []
        design, stored = self._design, len(self._sds)
        distance = (source.features.cross(source.weights) - self._means)[:stored] / self._sds
        features = [
            (int(feature), self._variables.get(covariate.name, covariate.name))
            for covariate in design.covariates
            for feature in covariate.features
            if np.isfinite(self._sds[feature]) and np.isfinite(distance[feature])
        ]
        worst: dict[str, Difference] = {}
        for feature, variable in sorted(features, key=lambda pair: -abs(distance[pair[0]])):
            worst.setdefault(variable, Difference(design.features[feature], float(distance[feature])))
        return list(worst.values())

    def gaps(self, source: m.SourceProfile) -> list[Gap]:
        """Where the target has rows and the source has none, largest first."""
        target = self._profile
        gaps = find_gaps(
            SupportCells(self._design, target.coordinates),
            target.shares,
            source.empty,
            target.summary.size,
            source.summary.size,
        )
        return [Gap(gap.description, gap.share, bool(gap.large)) for gap in gaps]
