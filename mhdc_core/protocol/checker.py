"""Checks that a message has the shapes, indices and sizes that its study implies."""

from dataclasses import dataclass, field, replace

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.errors import FederationError
from mhdc_core.stats.calibration.models import LinearIndex, ModelMoments, Models, Projection, Share
from mhdc_core.stats.equations.base import Equation
from mhdc_core.stats.links import LINKS
from mhdc_core.stats.sample import Design, base_pairs
from mhdc_core.stats.score import Point, Score
from mhdc_core.stats.support import SupportCells
from mhdc_core.study.plan import Plan

MOST_SOURCES = 1_000


class MalformedError(FederationError):
    """The text names the part of a message that is at fault, for its catcher to complete."""


def require(holds: object, what: str) -> None:
    if not holds:
        raise MalformedError(what)


def check_shape(what: str, values: Floats | Ints | Flags | None, *shape: int) -> None:
    require(values is not None and values.shape == shape, f"the shape of {what}")


def check_index(what: str, index: Ints, count: int) -> None:
    inside = index.ndim == 1 and ((index >= 0) & (index < count)).all()
    require(inside and len(np.unique(index)) == len(index), f"an index in {what}")


@dataclass(frozen=True)
class ModelledFit:
    """A fit whose working models are known, and the features that it may use."""

    models: Models
    usable: Flags
    crossable: Flags


@dataclass(frozen=True)
class Checker:
    """The study at one site, and the fits that the site has been asked for so far.

    `usable` and `crossable` are the site's own, as in its `SiteSummary`. `fitted` names the fits that
    have become part of an equation.
    """

    plan: Plan
    design: Design
    cells: SupportCells
    equation: Equation
    stored: int
    is_target: bool
    usable: Flags
    crossable: Flags
    modelled: dict[str, ModelledFit] = field(default_factory=dict)
    fitted: set[str] = field(default_factory=set)

    def for_source(self, usable: Flags, crossable: Flags) -> "Checker":
        return replace(self, is_target=False, usable=usable, crossable=crossable, modelled={}, fitted=set())

    def by_feature(self, what: str, *arrays: Floats | Flags) -> None:
        for values in arrays:
            check_shape(what, values, len(self.design.features))

    def by_product(self, what: str, values: Floats | None) -> None:
        """Each feature, and then 1, by each of (1, the non-constant terms)."""
        design = self.design
        check_shape(what, values, len(design.features) + 1, len(design.terms) + (not design.intercept))

    def linear_index(self, score: LinearIndex) -> None:
        check_index("a model", score.index, len(self.design.features))
        check_shape("a model", score.values, len(score.index))
        # A source is sent only the target's own models, of columns that it may itself withhold.
        require(not self.is_target or self.usable[score.index].all(), "a model of a withheld column")

    def share(self, share: Share | None) -> None:
        if share is not None:
            require(0 <= share.own < len(share.components) <= MOST_SOURCES, "the share's components")
            for component in share.components:
                self.linear_index(component.score)
                check_index("the gaps", component.gaps, self.cells.count)

    def point(self, point: Point) -> None:
        check_shape("the point", point.beta, self.equation.size)
        require(point.bandwidth > 0 if self.plan.quantile else point.bandwidth >= 0, "the bandwidth")

    def variance(self, kind: str) -> None:
        clustered = self.plan.cluster or self.plan.rows_as_clusters
        possible = {"paper": True, "robust": True, "cluster": clustered, "block": self.plan.clock}
        require(possible.get(kind), "the kind of variance")

    def score(self, score: Score) -> None:
        size = self.equation.size
        check_shape("the score", score.value, size)
        check_shape("the Jacobian", score.jacobian, size, size)
        if score.smooth_jacobian is not None:
            check_shape("the Jacobian", score.smooth_jacobian, size, size)

    def models(self, models: Models) -> None:
        for kind, known in ((models.ratio, self.design.ratio), (models.outcome, self.design.outcome)):
            check_index("the models", np.array([model.model for model in kind], dtype=np.int64), len(known))
            for model in kind:
                self.linear_index(model.score)
        require(all(0 <= model.bound <= 50 for model in models.ratio), "a model's bound")
        for outcome in models.outcome:
            require(outcome.link in LINKS, "a model's link")
            require(outcome.lowest <= outcome.highest and outcome.spread >= 0, "a model's range")

    def model_moments(self, moments: ModelMoments, fit: ModelledFit) -> None:
        soft = self._ratio_columns(fit)
        check_shape("the ratios' means", moments.ratio_means, len(fit.models.ratio))
        check_shape("the soft means", moments.soft.means, soft)
        check_shape("the soft variances", moments.soft.variances, soft)
        check_shape("the proxies' means", moments.proxy_means, len(fit.models.outcome), self.equation.size)
        require((moments.ratio_means > 0).all() and (moments.soft.variances >= 0).all(), "the moments")

    def projection(self, projection: Projection, fit: ModelledFit) -> None:
        soft = len(base_pairs(self.design, fit.usable, fit.crossable)[0]) + self._ratio_columns(fit)
        check_index("the projection", projection.index, soft)
        check_shape("the projection", projection.free, 1 + len(fit.models.outcome), self.equation.size)
        check_shape("the projection", projection.values, len(projection.index), self.equation.size)

    def _ratio_columns(self, fit: ModelledFit) -> int:
        return sum(int(fit.crossable[self.design.ratio[each.model]].sum()) + 1 for each in fit.models.ratio)
