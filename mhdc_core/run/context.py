"""Opening a study: the sites describe themselves, and their overlap is judged."""

from itertools import combinations

import numpy as np

from mhdc_core.data.catalog import Catalog
from mhdc_core.data.rows import check_units, choose_covariates, design_of
from mhdc_core.data.rows.arms import choose_arms
from mhdc_core.errors import EstimationError, FederationError, InputError
from mhdc_core.methods.context import FEWEST_UNITS, StudyContext
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.abilities import lacking
from mhdc_core.protocol.rounds import TARGET, RefusedError, Steps, ask, attempt, together
from mhdc_core.reasons import Cause, NoEstimateError, Note, common_cause
from mhdc_core.run.rare_events import expecting_few_events
from mhdc_core.stats.equations.base import Equation
from mhdc_core.stats.score import Point
from mhdc_core.study.analysis import Analysis
from mhdc_core.study.equation import equation_of
from mhdc_core.study.plan import Plan, for_site
from mhdc_core.wording import listing


def settle_covariates(
    plan: Plan, target_name: str, sources: tuple[str, ...]
) -> Steps[tuple[Plan, tuple[str, ...]]]:
    """Turn `columns = "all"` into a list, and find any treatment's arms."""
    if not plan.all_covariates and (plan.treatment is None or plan.arms):
        return plan, ()
    requests = {name: m.ListColumns(for_site(plan, name)) for name in (target_name, *sources)}
    target = (yield from ask(TARGET, requests[target_name])) if plan.all_covariates else None
    answers = yield from together([attempt(ask(name, requests[name])) for name in sources])
    catalogs = {name: a for name, a in zip(sources, answers, strict=True) if isinstance(a, Catalog)}
    if plan.treatment is not None:
        plan = choose_arms(plan, {name: catalog.arms for name, catalog in catalogs.items()})
    return (plan, ()) if target is None else choose_covariates(plan, target, catalogs)


def open_study(
    plan: Plan, variance: str, target_name: str, sources: tuple[str, ...], analysis: Analysis
) -> Steps[StudyContext]:
    target = yield from ask(TARGET, m.DescribeTarget(for_site(plan, target_name)))
    _require_abilities(plan, target_name, target)
    target_moments = yield from ask(TARGET, m.DescribeMoments(None))
    requests = {name: m.DescribeSource(for_site(plan, name), target.coordinates) for name in sources}
    answers = yield from together([attempt(ask(name, requests[name])) for name in sources])
    profiles, refusals = {}, {}
    for name, answer in zip(sources, answers, strict=True):
        if isinstance(answer, RefusedError):
            refusals[name] = answer.refusals[name]
        elif isinstance(answer, EstimationError):
            raise answer
        else:
            _require_abilities(plan, name, answer)
            profiles[name] = answer
    left_out = {name: refusal.as_reason() for name, refusal in refusals.items()}
    design = design_of(plan, target.coordinates.layout)
    faults = left_out | {name: profile.own_fit_failure for name, profile in profiles.items()}
    if all(fault and fault.cause is Cause.CONSTANT_RESPONSE for fault in faults.values()):
        raise InputError(
            f"There is nothing to estimate: the response {design.response} is constant at every source. "
            "Check its column."
        )
    if not profiles:
        reasons = " ".join(f"{name}: {reason}." for name, reason in left_out.items())
        if analysis.published and (levels := [e.key for e in analysis.published.entries if e.level]):
            reasons += f" Check that the sources spell these levels as [target] does: {listing(levels, 8)}."
        raise NoEstimateError(
            f"No source can be used. {reasons} Add rows or sources, or simplify the formula.",
            common_cause(left_out.values()),
        )
    doubts = check_units(
        {target_name: target.coordinates.layout.units} | {name: p.units for name, p in profiles.items()}
    )
    _check_distinct(profiles)
    left_out |= expecting_few_events(plan, profiles, refusals)
    profiles = {name: profile for name, profile in profiles.items() if name not in left_out}

    equation = equation_of(plan, design, target.coordinates)
    summaries = {target_name: target.summary} | {name: profile.summary for name, profile in profiles.items()}
    notes = [Note.sent_by(name, note) for name, summary in summaries.items() for note in summary.notes]
    notes += map(Note, doubts)
    start = _starting_point(plan, equation, list(profiles.values()))
    context = StudyContext(
        plan,
        variance,
        design,
        equation,
        target_name,
        target,
        target_moments,
        profiles,
        left_out,
        start,
        notes,
        analysis=analysis,
    )
    context.require_overlap(list(profiles))
    return context


def require_units(context: StudyContext) -> None:
    """Raise if the target has too few clusters or time blocks for the variance."""
    units, variance = context.target.summary.units, context.variance
    if not context.has_enough_units(units) and context.analysis.published is None:
        way_out = (
            "Widen the period, or shorten [time] block." if variance == "block" else "Use finer clusters."
        )
        raise NoEstimateError(
            f"{context.target_name} has {units} {context.units}, and the {variance} variance needs "
            f"{FEWEST_UNITS}. {way_out} If the rows are independent, use the robust variance.",
            Cause.FEW_UNITS,
        )


def _require_abilities(plan: Plan, site: str, profile: m.TargetProfile | m.SourceProfile) -> None:
    if keys := lacking(for_site(plan, site), profile.abilities):
        raise FederationError(
            f"{site}'s agent has not upgraded, and would ignore {listing(keys)}. Upgrade mhdc there, or take "
            "that site or that key out of the study."
        )


def _check_distinct(profiles: dict[str, m.SourceProfile]) -> None:
    for (first, a), (second, b) in combinations(profiles.items(), 2):
        same = (
            a.summary.rows == b.summary.rows and a.spread == b.spread and np.array_equal(a.own_fit, b.own_fit)
        )
        if same and np.array_equal(a.summary.means, b.summary.means):
            raise InputError(
                f"The sources {first} and {second} hold the same rows, which would count twice. "
                "Take one of them out of the study."
            )


def _starting_point(plan: Plan, equation: Equation, profiles: list[m.SourceProfile]) -> Point:
    """The sources' own fits, each weighted by its Jacobian. For least squares this is the naive fit."""
    usable = [profile for profile in profiles if not profile.failure] or profiles
    sizes = [profile.summary.size for profile in profiles]
    spread = float(np.average([profile.spread for profile in profiles], weights=sizes))
    bandwidth = plan.tuning.bandwidth or equation.bandwidth(spread, float(np.median(sizes)))
    if not equation.whitened:
        own = [profile.own_fit for profile in usable]
        return Point(np.average(own, axis=0, weights=[p.summary.size for p in usable]), bandwidth)
    total = np.sum([profile.own_jacobian for profile in usable], axis=0)
    pulled = np.sum([profile.own_jacobian @ profile.own_fit for profile in usable], axis=0)
    return Point(np.linalg.lstsq(total, pulled, rcond=1e-12)[0], bandwidth)
