"""The start of every estimator: the sites describe themselves, and their overlap is judged."""

from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import combinations

import numpy as np

from mhdc_core import messages as m
from mhdc_core.equations import Equation, equation_of
from mhdc_core.errors import EstimationError, InputError
from mhdc_core.estimators.overlap import Gap, describe_gaps, describe_scarcity, find_gaps
from mhdc_core.estimators.rounds import TARGET, RefusedError, Steps, ask, attempt, explain, together
from mhdc_core.plan import Plan
from mhdc_core.rows import check_units, choose_covariates, design_of
from mhdc_core.sample import Catalog, Design
from mhdc_core.sites.own_fit import describe_constant
from mhdc_core.support import Cells
from mhdc_core.wording import listing


@dataclass(frozen=True)
class Opening:
    """`sources` holds those that can take part, and `left_out` the reason for each of the rest."""

    plan: Plan
    design: Design
    equation: Equation
    target_name: str
    target: m.TargetProfile
    goal: m.Goal
    sources: dict[str, m.SourceProfile]
    gaps: dict[str, list[Gap]]
    left_out: dict[str, str]
    start: m.Point
    notes: list[str] = field(default_factory=list)

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.design, self.target.frame)

    def unfit(self, source: str) -> str:
        """Why a source can have no calibration fit of its own, against any part of the target, or ""."""
        profile, target, least = self.sources[source], self.target, self.plan.tuning.min_count
        return profile.failure or describe_scarcity(
            self.cells, target.shares, profile.scarce, target.census.size, profile.census.rows, least
        )

    def require_overlap(self, sources: list[str]) -> None:
        _require_overlap(self.cells, self.target_name, self.target, [self.sources[name] for name in sources])

    def deff(self, sources: list[str]) -> float:
        if self.plan.tuning.deff is not None:
            return self.plan.tuning.deff
        profiles = [self.sources[name] for name in sources]
        return float(np.average([p.deff for p in profiles], weights=[p.census.size for p in profiles]))


def settle_covariates(plan: Plan, sources: tuple[str, ...]) -> Steps[tuple[Plan, tuple[str, ...]]]:
    """Turn `columns = "all"` into a list."""
    if not plan.all_covariates:
        return plan, ()
    request = m.ListColumns(plan)
    target = yield from ask(TARGET, request, Catalog)
    answers = yield from together([attempt(ask(name, request, Catalog)) for name in sources])
    catalogs = {name: a for name, a in zip(sources, answers, strict=True) if isinstance(a, Catalog)}
    return choose_covariates(plan, target, catalogs)


def open_study(plan: Plan, target_name: str, sources: tuple[str, ...]) -> Steps[Opening]:
    target = yield from ask(TARGET, m.DescribeTarget(plan), m.TargetProfile)
    goal = yield from ask(TARGET, m.DescribeGoal(None), m.Goal)
    survey = m.Survey(plan, target.frame)
    answers = yield from together([attempt(ask(name, survey, m.SourceProfile)) for name in sources])
    profiles, refusals = {}, {}
    for name, answer in zip(sources, answers, strict=True):
        if isinstance(answer, RefusedError):
            refusals[name] = answer.refusals[name]
        elif isinstance(answer, EstimationError):
            raise answer
        else:
            profiles[name] = answer
    left_out = {name: explain(refusal) for name, refusal in refusals.items()}
    design = design_of(plan, target.frame.layout)
    faults = left_out | {name: profile.failure for name, profile in profiles.items()}
    if set(faults.values()) == {describe_constant(design)}:
        raise InputError(
            f"There is nothing to estimate: the response {design.response} is constant at every source. "
            "Check its column."
        )
    if not profiles:
        reasons = " ".join(f"{name}: {reason}." for name, reason in left_out.items())
        raise EstimationError(
            f"No source can be used. {reasons} Add rows or sources, or simplify the formula."
        )
    check_units({target_name: target.frame.layout.units} | {name: p.units for name, p in profiles.items()})
    _check_distinct(profiles)

    equation = equation_of(plan, design, target.frame)
    cells = Cells(design, target.frame)
    _require_overlap(cells, target_name, target, list(profiles.values()))
    gaps = {
        name: find_gaps(cells, target.shares, profile.empty, target.census.size, profile.census.size)
        for name, profile in profiles.items()
    }
    censuses = {target_name: target.census} | {name: profile.census for name, profile in profiles.items()}
    notes = [note for census in censuses.values() for note in census.notes]
    notes += _withheld_columns(plan, design, censuses)
    start = _starting_point(plan, equation, list(profiles.values()))
    return Opening(plan, design, equation, target_name, target, goal, profiles, gaps, left_out, start, notes)


def _withheld_columns(plan: Plan, design: Design, censuses: dict[str, m.Census]) -> list[str]:
    sites = [name for name, census in censuses.items() if not census.usable.all()]
    if not sites:
        return []
    counts = np.sum([~census.usable for census in censuses.values()], axis=0)
    columns = [design.features[j] for j in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]]
    return [
        f"{listing(sites, 5)} {'has' if len(sites) == 1 else 'have'} cells of fewer than "
        f"{plan.tuning.min_count} rows, so the estimators that move no rows leave out {listing(columns, 5)} "
        "where they are that small."
    ]


def _check_distinct(profiles: dict[str, m.SourceProfile]) -> None:
    for (first, a), (second, b) in combinations(profiles.items(), 2):
        same = (
            a.census.rows == b.census.rows and a.spread == b.spread and np.array_equal(a.own_fit, b.own_fit)
        )
        if same and np.array_equal(a.census.means, b.census.means):
            raise InputError(
                f"The sources {first} and {second} hold the same rows, which would count twice. "
                "Take one of them out of the study."
            )


def _require_overlap(
    cells: Cells, name: str, target: m.TargetProfile, profiles: list[m.SourceProfile]
) -> None:
    nowhere = reduce(np.intersect1d, [profile.empty for profile in profiles])
    total = sum(profile.census.size for profile in profiles)
    missed = [gap for gap in find_gaps(cells, target.shares, nowhere, target.census.size, total) if gap.large]
    if missed:
        raise EstimationError(
            f"No overlap with {name}: the sources have {describe_gaps(missed)}. Any estimate would be an "
            "extrapolation. Add a source that has such rows, leave them out of the target with `where`, "
            "or drop the covariate if the response does not depend on it."
        )


def _starting_point(plan: Plan, equation: Equation, profiles: list[m.SourceProfile]) -> m.Point:
    """The sources' own fits, each weighted by its Jacobian. For least squares this is the naive fit."""
    usable = [profile for profile in profiles if not profile.failure] or profiles
    sizes = [profile.census.size for profile in profiles]
    spread = float(np.average([profile.spread for profile in profiles], weights=sizes))
    bandwidth = plan.tuning.bandwidth or equation.bandwidth(spread, float(np.median(sizes)))
    if not equation.whitened:
        own = [profile.own_fit for profile in usable]
        return m.Point(np.average(own, axis=0, weights=[p.census.size for p in usable]), bandwidth)
    total = np.sum([profile.own_jacobian for profile in usable], axis=0)
    pulled = np.sum([profile.own_jacobian @ profile.own_fit for profile in usable], axis=0)
    return m.Point(np.linalg.lstsq(total, pulled, rcond=1e-12)[0], bandwidth)
