"""The requests that open a study: each site lists its columns if need be, and describes its rows."""

from dataclasses import dataclass, field, replace

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.data.catalog import Catalog
from mhdc_core.data.formula import limits
from mhdc_core.data.rows import design_of
from mhdc_core.data.rows.arms import MOST_ARMS
from mhdc_core.errors import InputError
from mhdc_core.protocol.checker import Checker, MalformedError, check_index, check_shape, require
from mhdc_core.protocol.request import BaseRequest, Refusal, Role
from mhdc_core.reasons import Cause, Reason
from mhdc_core.stats.sample import Range, TargetCoordinates, Unit
from mhdc_core.stats.support import SupportCells, continuous_covariates
from mhdc_core.study.equation import equation_of
from mhdc_core.study.keys import top_section
from mhdc_core.study.plan import Plan
from mhdc_core.study.plans import read_plan, write_plan

_MOST_CUTS = 9
_MOST_SECONDS = 1 << 50


@dataclass(frozen=True)
class ListColumns(BaseRequest[Catalog]):
    plan: Plan

    answer = Catalog
    roles = Role.ANY
    releases = "the names and kinds of the allowed columns, and the names of any treatment's arms"
    stage = "Listing columns"


@dataclass(frozen=True)
class SiteSummary:
    """A site's rows: how many, Kish's size under the design weights, and the features' means.

    `usable` marks the features that have no small cell and single out no row, and `crossable` those that
    may also be multiplied by Z or enter a density ratio. Means are zero where a feature is not usable.
    `units` counts clusters or calendar blocks.

    A target that lost many rows to missing values counts them in `incomplete`, by the first column that each
    lacks. `filled` counts the values that were filled in each column, and `lacking` marks the features that
    a source has only as predictions from the target's moments.
    """

    rows: int
    size: float
    units: int
    dropped: dict[str, int]
    notes: tuple[str, ...]
    usable: Flags
    crossable: Flags
    means: Floats
    incomplete: dict[str, int] = field(default_factory=dict)
    filled: dict[str, int] = field(default_factory=dict)
    lacking: Flags | None = None

    def check(self, checker: Checker) -> None:
        require(self.units >= 1 and 0 < self.size <= self.rows + 1, "the counts")
        checker.by_feature("the means", self.means, self.usable, self.crossable)
        require(all(count > 0 for count in (*self.incomplete.values(), *self.filled.values())), "the counts")
        if self.lacking is not None:
            checker.by_feature("the lacking features", self.lacking)


@dataclass(frozen=True)
class TargetProfile:
    """`shares` is the least part of the target that each support cell for a level holds.

    `abilities` names the requests and keys that it knows beyond the first release's. If the plan is labelled,
    `labelled` describes the rows that have a response, unless there is a `labelled_refusal`.
    `weight_total` is the sum of its design weights, if it has any.
    `ranges` are those of the formula's numeric variables.
    """

    coordinates: TargetCoordinates
    summary: SiteSummary
    shares: Floats
    abilities: tuple[str, ...] = ()
    labelled: SiteSummary | None = None
    labelled_refusal: Refusal | None = None
    weight_total: float | None = None
    ranges: tuple[Range, ...] = ()


@dataclass(frozen=True)
class DescribeTarget(BaseRequest[TargetProfile]):
    plan: Plan

    answer = TargetProfile
    roles = Role.TARGET
    releases = "counts of rows, names of levels, and means, spreads and quantiles of columns"
    stage = "Reading the target"

    def checker_for(self, profile: TargetProfile) -> Checker:
        """The sizes of all later messages follow from the plan and this answer."""
        coordinates, summary = profile.coordinates, profile.summary
        try:
            check_coordinates(self.plan, coordinates)
            design = design_of(self.plan, coordinates.layout)
            cells = SupportCells(design, coordinates)
        except (InputError, LookupError, ValueError):
            raise MalformedError("the layout") from None
        equation, stored = equation_of(self.plan, design, coordinates), coordinates.layout.centre.size
        return Checker(self.plan, design, cells, equation, stored, True, summary.usable, summary.crossable)

    def check_answer(self, answer: TargetProfile, checker: Checker) -> None:
        answer.summary.check(checker)
        if answer.labelled is not None:
            answer.labelled.check(checker)
        require(answer.weight_total is None or answer.weight_total > 0, "the sum of the weights")
        require(all(each.low <= each.high for each in answer.ranges), "a range")
        check_shape("the shares", answer.shares, len(checker.cells.levels))


@dataclass(frozen=True)
class SourceProfile:
    """`empty` lists the support cells where the source has no row, and `scarce` the levels where it
    has some, but fewer than the minimum count.

    `own_fit` (k) and `own_jacobian` (k × k) belong to the source's own unweighted fit, and `spread`
    is the scale of the response about its own least squares. If that fit does not exist, `failure`
    says why, and `cause` is the value of a `Cause`. `abilities` are as in a `TargetProfile`.
    `binary` says that the family is linear and that every response is 0 or 1.
    `event_rate` is the mean response, if that counts events and there is a minimum count.
    """

    summary: SiteSummary
    empty: Ints
    scarce: Ints
    deff: float
    own_fit: Floats
    own_jacobian: Floats
    spread: float
    failure: str
    units: tuple[Unit, ...] = ()
    cause: str | None = None
    abilities: tuple[str, ...] = ()
    binary: bool = False
    event_rate: float | None = None

    @property
    def own_fit_failure(self) -> Reason | None:
        return Reason(Cause(self.cause or Cause.OTHER), self.failure) if self.failure else None


@dataclass(frozen=True)
class DescribeSource(BaseRequest[SourceProfile]):
    plan: Plan
    coordinates: TargetCoordinates

    answer = SourceProfile
    roles = Role.SOURCE
    releases = "counts of rows, means of columns, which ranges are empty, and its own regression"
    stage = "Reading the sources"

    def check_answer(self, answer: SourceProfile, checker: Checker) -> None:
        size = checker.equation.size
        answer.summary.check(checker)
        check_index("the empty cells", answer.empty, checker.cells.count)
        check_index("the scarce levels", answer.scarce, len(checker.cells.levels))
        check_shape("the own fit", answer.own_fit, size)
        check_shape("the Jacobian", answer.own_jacobian, size, size)
        require(answer.deff >= 1 and answer.spread >= 0, "the design effect or the spread")
        require(answer.event_rate is None or answer.event_rate >= 0, "the rate of events")


def check_plan(request: ListColumns | DescribeTarget | DescribeSource) -> None:
    """A plan must be one that a study file could give, within all of that file's limits."""
    plan = request.plan
    require(isinstance(request, ListColumns) or not plan.all_covariates, "columns still to be listed")
    if plan.treatment is not None and not isinstance(request, ListColumns):
        require(2 <= len(set(plan.arms)) == len(plan.arms) <= MOST_ARMS, "the arms")
    require(not plan.own_keys, "keys of single sites")
    require(plan.clock is None or plan.clock.block is None or plan.clock.block > 0, "the time block")
    read_plan(top_section(write_plan(replace(plan, all_covariates=False))))


def check_coordinates(plan: Plan, coordinates: TargetCoordinates) -> None:
    layout = coordinates.layout
    for values in (layout.centre, layout.scale, layout.indicator):
        check_shape("the layout", values, layout.centre.size)
    require((layout.scale > 0).all() and all(each.sd > 0 for each in layout.scalings), "a scale")
    for category in layout.categories:
        require(0 < len(set(category.levels)) == len(category.levels) <= limits.LEVELS, "the levels")
    require(int(plan.clock is not None) <= coordinates.block_width < _MOST_SECONDS, "the time block")
    require(abs(coordinates.block_origin) < _MOST_SECONDS and 0 <= layout.step < _MOST_SECONDS, "the clock")
    design = design_of(plan, layout)
    terms, cuts = len(design.terms), min(coordinates.probabilities.size, _MOST_CUTS)
    require((coordinates.moments is not None) == plan.keep_missing, "the moments")
    if (moments := coordinates.moments) is not None:
        check_shape("the moments", moments.means, len(design.features))
        check_index("the moments", moments.index, len(design.features))
        check_shape("the moments", moments.covariance, moments.index.size, moments.index.size)
    check_shape("the terms", coordinates.term_centre, terms)
    check_shape("the terms", coordinates.whitening, terms, terms)
    check_shape("the quantiles", coordinates.probabilities, cuts)
    check_shape("the quantiles", coordinates.cuts, len(continuous_covariates(design, layout)), cuts)
    require((np.diff(coordinates.cuts, axis=1) >= 0).all(), "the quantiles' order")
