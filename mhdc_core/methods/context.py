"""What every method knows of a study before it starts."""

from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from mhdc_core.protocol import messages as m
from mhdc_core.reasons import Cause, NoEstimateError, Note, Reason
from mhdc_core.sites.stack import Stack
from mhdc_core.stats.equations.base import Equation
from mhdc_core.stats.overlap import Gap, describe_gaps, describe_scarcity, find_gaps
from mhdc_core.stats.sample import Design
from mhdc_core.stats.score import Point
from mhdc_core.stats.support import SupportCells
from mhdc_core.study.analysis import Analysis
from mhdc_core.study.plan import Plan, cluster_columns

if TYPE_CHECKING:
    from mhdc_core.methods.method import MethodResult

FEWEST_UNITS = 5


@dataclass(frozen=True)
class StudyContext:
    """`sources` holds those that can take part, and `left_out` the reason for each of the rest.

    `start` is where Newton's method starts. Only a method that moves rows has a `stack`, and only one
    that builds on others has their `results`.
    """

    plan: Plan
    variance: str
    design: Design
    equation: Equation
    target_name: str
    target: m.TargetProfile
    target_moments: m.TargetMoments
    sources: dict[str, m.SourceProfile]
    left_out: dict[str, Reason]
    start: Point
    notes: list[Note]
    stack: Stack | None = None
    analysis: Analysis = field(default_factory=Analysis)
    results: "dict[str, MethodResult]" = field(default_factory=dict)

    @cached_property
    def cells(self) -> SupportCells:
        return SupportCells(self.design, self.target.coordinates)

    @cached_property
    def gaps(self) -> dict[str, list[Gap]]:
        return {name: self.gaps_of([name]) for name in self.sources}

    def gaps_of(self, sources: list[str]) -> list[Gap]:
        """Where the target has rows, and none of these sources has."""
        profiles = [self.sources[name] for name in sources]
        empty = reduce(np.intersect1d, [profile.empty for profile in profiles])
        size = sum(profile.summary.size for profile in profiles)
        return find_gaps(self.cells, self.target.shares, empty, self.target.summary.size, size)

    def require_overlap(self, sources: list[str]) -> None:
        if missed := [gap for gap in self.gaps_of(sources) if gap.large]:
            raise NoEstimateError(
                f"No overlap with {self.target_name}: the sources have {describe_gaps(missed)}. Any estimate "
                "would be an extrapolation. Add a source that has such rows, leave them out of the target "
                "with `where`, or drop the covariate if the response does not depend on it.",
                Cause.NO_OVERLAP,
            )

    def cannot_be_calibrated(self, source: str) -> Reason | None:
        """Why a source can have no calibration fit of its own, against any part of the target."""
        profile, target, least = self.sources[source], self.target, self.plan.tuning.min_count
        return profile.own_fit_failure or describe_scarcity(
            self.cells, target.shares, profile.scarce, target.summary.size, profile.summary.rows, least
        )

    def too_few_units(self, source: str) -> Reason | None:
        if self.has_enough_units(self.sources[source].summary.units):
            return None
        return Reason(Cause.FEW_UNITS, f"it has fewer than {FEWEST_UNITS} {self.units}")

    def has_enough_units(self, count: int) -> bool:
        return self.variance not in ("cluster", "block") or count >= FEWEST_UNITS

    @property
    def units(self) -> str:
        """The independent units of the cluster or block variance, in words."""
        if self.variance == "block" and self.plan.clock is not None:
            return f"time blocks in {', '.join(self.plan.clock.columns)}"
        return f"clusters in {' or '.join(cluster_columns(self.plan))}"

    def deff(self, sources: list[str]) -> float:
        """The design effect of these sources together."""
        if self.plan.tuning.deff is not None:
            return self.plan.tuning.deff
        profiles = [self.sources[name] for name in sources]
        return float(np.average([p.deff for p in profiles], weights=[p.summary.size for p in profiles]))
