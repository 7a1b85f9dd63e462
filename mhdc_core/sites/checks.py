"""Whether a request has the shapes, indices and sizes that the study implies, before any of it is used."""

from dataclasses import replace

import numpy as np

from mhdc_core import messages as m
from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.calibration.constraints import base_pairs
from mhdc_core.errors import FederationError
from mhdc_core.formula import limits
from mhdc_core.links import LINKS
from mhdc_core.rows import design_of
from mhdc_core.site_rows import SiteRows
from mhdc_core.study.keys import top_section
from mhdc_core.study.plans import read_plan, write_plan
from mhdc_core.support import continuous_covariates

_MOST_SOURCES = 1_000
_MOST_CUTS = 9
_MOST_SECONDS = 1 << 50
_MOST_INFLUENCE_COLUMNS = 5_000


def require(site: str, holds: object, what: str) -> None:
    if not holds:
        raise FederationError(
            f"{site} was sent a request that does not fit the study ({what}), and did not answer it. "
            "Check that both ends have the same version of mhdc, and start the study afresh."
        )


def check_plan(site: str, request: m.ListColumns | m.DescribeTarget | m.Survey) -> None:
    """A plan must be one that a study file could give, within all of that file's limits."""
    plan = request.plan
    require(site, isinstance(request, m.ListColumns) or not plan.all_covariates, "columns still to be listed")
    require(site, plan.clock is None or plan.clock.block is None or plan.clock.block > 0, "the time block")
    read_plan(top_section(write_plan(replace(plan, all_covariates=False))))


def check_frame(site: str, request: m.Survey) -> None:
    frame, layout = request.frame, request.frame.layout
    stored = (layout.centre.size,)
    require(site, layout.centre.shape == layout.scale.shape == layout.indicator.shape == stored, "the layout")
    require(site, (layout.scale > 0).all() and all(each.sd > 0 for each in layout.scalings), "a scale")
    for category in layout.categories:
        require(site, 0 < len(set(category.levels)) == len(category.levels) <= limits.LEVELS, "the levels")
    least = int(request.plan.clock is not None)
    require(site, least <= frame.block_width < _MOST_SECONDS, "the time block")
    require(site, abs(frame.block_origin) < _MOST_SECONDS and 0 <= layout.step < _MOST_SECONDS, "the clock")
    design = design_of(request.plan, layout)
    terms = len(design.terms)
    require(site, (frame.term_centre.shape, frame.whitening.shape) == ((terms,), (terms, terms)), "the terms")
    cuts = frame.probabilities.size
    require(site, frame.probabilities.shape == (cuts,) and cuts <= _MOST_CUTS, "the quantiles")
    require(site, frame.cuts.shape == (len(continuous_covariates(design, layout)), cuts), "the quantiles")
    require(site, (np.diff(frame.cuts, axis=1) >= 0).all(), "the quantiles' order")


class Shapes:
    """Checks of the parts that requests are made of, against one site's study."""

    def __init__(self, site: str, rows: SiteRows) -> None:
        self._site, self._rows = site, rows
        self._features, self._size = rows.features.shape[1], rows.equation.size

    def require(self, holds: object, what: str) -> None:
        require(self._site, holds, what)

    def array(self, what: str, values: Floats | Flags | None, *shape: int) -> None:
        self.require(values is not None and values.shape == shape, f"the shape of {what}")

    def index(self, what: str, index: Ints, count: int) -> None:
        inside = index.ndim == 1 and ((index >= 0) & (index < count)).all()
        self.require(inside and len(np.unique(index)) == len(index), f"an index in {what}")

    def score(self, score: m.LinearIndex, usable: Flags | None) -> None:
        self.index("a model", score.index, self._features)
        self.array("a model", score.values, len(score.index))
        self.require(usable is None or usable[score.index].all(), "a model of a withheld column")

    def share(self, share: m.Share | None, usable: Flags | None) -> None:
        if share is not None:
            self.require(0 <= share.own < len(share.claims) <= _MOST_SOURCES, "the share's claims")
            for claim in share.claims:
                self.score(claim.score, usable)
                self.index("the gaps", claim.gaps, self._rows.cells.count)

    def point(self, point: m.Point) -> None:
        self.array("the point", point.beta, self._size)
        quantile = self._rows.plan.quantile is not None
        self.require(point.bandwidth > 0 if quantile else point.bandwidth >= 0, "the bandwidth")

    def flags(self, request: m.FitModels | m.DescribeModels) -> None:
        self.array("the usable columns", request.usable, self._features)
        self.array("the usable products", request.crossable, self._features)

    def split(self, request: m.SplitTarget) -> None:
        self.require(len(request.sources) <= _MOST_SOURCES, "the count of sources")
        for source in request.sources:
            self.require(source.size >= 1 and source.deff >= 1 - 1e-9, "a source's size")
            self.array("a source's columns", source.usable, self._features)
            self.array("a source's means", source.means, self._features)
            self.index("the gaps", source.gaps, self._rows.cells.count)

    def fit_models(self, request: m.FitModels) -> None:
        goal, shape = request.goal, (self._features + 1, self._rows.multipliers.shape[1])
        self.flags(request)
        self.share(request.share, None)
        self.array("the goal's means", goal.means, *shape)
        self.array("the goal's variances", goal.variances, *shape)
        self.require(goal.variances is not None and (goal.variances >= 0).all(), "the goal's variances")
        self.require(
            0 < goal.mass <= 1 + 1e-9 and goal.size > 0 and request.deff >= 1 - 1e-9, "the goal's size"
        )

    def models(self, models: m.Models, usable: Flags) -> None:
        design = self._rows.design
        for kind, known in ((models.ratio, design.ratio), (models.outcome, design.outcome)):
            self.index("the models", np.array([model.model for model in kind], dtype=np.int64), len(known))
            for model in kind:
                self.score(model.score, usable)
        self.require(all(0 <= model.bound <= 50 for model in models.ratio), "a model's bound")
        for outcome in models.outcome:
            self.require(outcome.link in LINKS, "a model's link")
            self.require(outcome.lowest <= outcome.highest and outcome.spread >= 0, "a model's range")

    def _ratio_columns(self, models: m.Models, crossable: Flags) -> int:
        return sum(int(crossable[self._rows.design.ratio[model.model]].sum()) + 1 for model in models.ratio)

    def moments(self, moments: m.ModelMoments, models: m.Models, crossable: Flags) -> None:
        soft = self._ratio_columns(models, crossable)
        self.array("the ratios' means", moments.ratio_means, len(models.ratio))
        self.array("the soft means", moments.soft.means, soft)
        self.array("the soft variances", moments.soft.variances, soft)
        self.array("the proxies' means", moments.proxy_means, len(models.outcome), self._size)
        self.require((moments.ratio_means > 0).all() and (moments.soft.variances >= 0).all(), "the moments")

    def projection(self, projection: m.Projection, described: m.DescribeModels, census: m.Census) -> None:
        usable, crossable = described.usable & census.usable, described.crossable & census.crossable
        soft = len(base_pairs(self._rows.design, usable, crossable)[0]) + self._ratio_columns(
            described.models, crossable
        )
        self.index("the projection", projection.index, soft)
        self.array("the projection", projection.free, 1 + len(described.models.outcome), self._size)
        self.array("the projection", projection.values, len(projection.index), self._size)

    def influence(self, request: m.SumInfluence, for_powers: bool) -> None:
        sample = self._rows.sample
        kinds = {"paper": True, "robust": True, "cluster": sample.cluster is not None}
        kinds["block"] = sample.time is not None and not for_powers
        self.require(kinds.get(request.variance), "the kind of variance")
        distinct = len({equation.fits for equation in request.equations})
        self.require(0 < distinct == len(request.equations), "the equations")
        self.require(distinct * self._size <= _MOST_INFLUENCE_COLUMNS, "the count of equations")

    def powers(self, request: m.SumPowers) -> None:
        equations = len(request.influence.equations)
        width, linear = equations * self._size, request.linear
        self.require(linear.ndim == 2 and linear.shape[1] == width, "the shape of the combinations")
        # Each estimate's coefficients, and those of their combination.
        most = (equations + 1) * max(self._size, len(self._rows.equation.names))
        self.require(len(linear) <= most, "the count of combinations")
        if request.quadratic is not None:
            self.array("the quadratic form", request.quadratic, width, width)
