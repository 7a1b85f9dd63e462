"""The estimators that move no rows. Each is a coroutine over sites, in pooled mode and a federation alike."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mhdc_core import messages as m
from mhdc_core.arrays import Floats
from mhdc_core.errors import EstimationError
from mhdc_core.estimators.comparison import Comparison, compare
from mhdc_core.estimators.covariance import FEWEST_UNITS, joint_covariance
from mhdc_core.estimators.opening import Opening
from mhdc_core.estimators.overlap import describe_gaps, gap_cells
from mhdc_core.estimators.roots import Fit, Root, calibrated_root, setting_for, solve
from mhdc_core.estimators.rounds import (
    TARGET,
    RefusedError,
    Steps,
    ask,
    attempt,
    explain,
    together,
    without_refusers,
)
from mhdc_core.findings import Estimate


@dataclass
class Yield:
    """What an estimator has produced so far. `left_out` gives the reason for each source that it lacks."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    fits: dict[str, Fit] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    folded: list[str | None] = field(default_factory=list)
    comparison: Comparison | None = None
    weights: dict[str, Floats] = field(default_factory=dict)


def single_sources(opening: Opening, variance: str, out: Yield) -> Steps[None]:
    """`hdc` for each source, `lc-hdc` and the test."""

    def objection(name: str) -> str:
        large = [gap for gap in opening.gaps[name] if gap.large]
        return f"it has {describe_gaps(large)}" if large else opening.unfit(name)

    names = _eligible(opening, variance, out, objection)
    results = yield from together(
        [
            attempt(calibrated_root(opening, {name: setting_for(opening, "hdc", [name], opening.goal)}))
            for name in names
        ]
    )
    roots = {}
    for name, result in zip(names, results, strict=True):
        if isinstance(result, Root):
            roots[name] = result
        elif isinstance(result, RefusedError) and name in result.refusals:
            out.left_out[name] = explain(result.refusals[name])
        else:
            out.left_out[name] = str(result)
    _require_some(list(roots), out)
    out.comparison = comparison = yield from without_refusers(
        list(roots),
        lambda kept: compare(opening, {name: roots[name] for name in kept}, variance),
        out.left_out,
    )
    out.estimates["lc-hdc"] = comparison.combined
    for name, estimate in comparison.single.items():
        out.estimates[f"hdc:{name}"], out.fits[f"hdc:{name}"] = estimate, roots[name].fits[0]
    out.notes += comparison.notes
    out.folded += comparison.folded


def shared(opening: Opening, variance: str, out: Yield) -> Steps[None]:
    """`share-hdc`: each source against its share of the target, added up."""

    def fit_shares(names: list[str]) -> Steps[None]:
        goals = yield from _split_target(opening, names, out)
        opening.require_overlap(list(goals))
        settings = {
            name: setting_for(
                opening, "share", [name], replace(goal, variances=opening.goal.variances), share
            )
            for name, (share, goal) in goals.items()
        }
        root = yield from calibrated_root(opening, settings)
        out.estimates["share-hdc"] = yield from estimate_of(opening, root, variance, out)
        out.fits.update({f"share-hdc:{fit.source}": fit for fit in root.fits})

    yield from without_refusers(_eligible(opening, variance, out, opening.unfit), fit_shares, out.left_out)


def naive(opening: Opening, variance: str, out: Yield) -> Steps[None]:
    """The sources' rows, not weighted towards the target."""

    def fit_rows(names: list[str]) -> Steps[None]:
        root = yield from solve(opening, dict.fromkeys(names, ()), opening.start, {})
        joint = yield from joint_covariance([root], variance)
        scale = opening.equation.to_formula_scale
        dof = np.full(len(scale), max(joint.rough_degrees_of_freedom(), 1.0))
        out.estimates["naive"] = Estimate(scale @ root.value, scale @ joint.chosen @ scale.T, dof)
        out.folded += joint.folded

    yield from without_refusers(_eligible(opening, variance, out, lambda _: ""), fit_rows, out.left_out)


def estimate_of(opening: Opening, root: Root, variance: str, out: Yield) -> Steps[Estimate]:
    joint = yield from joint_covariance([root], variance)
    scale = opening.equation.to_formula_scale
    dof = yield from joint.degrees_of_freedom(scale)
    out.folded += joint.folded
    return Estimate(scale @ root.value, scale @ joint.chosen @ scale.T, dof)


def _split_target(opening: Opening, names: list[str], out: Yield) -> Steps[dict[str, tuple[m.Share, m.Goal]]]:
    """Each source's share and the target under it. A source whose share is too narrow gives it up."""
    described = tuple(
        m.SourceMeans(
            census.size, opening.deff([name]), census.usable, census.means, gap_cells(opening.gaps[name])
        )
        for name in names
        for census in [opening.sources[name].census]
    )
    split = yield from ask(TARGET, m.SplitTarget(described), m.Split)
    claims = dict(zip(names, split.claims, strict=True))
    while True:
        shares = {name: m.Share(tuple(claims.values()), own) for own, name in enumerate(claims)}
        goals = yield from together(
            [attempt(ask(TARGET, m.DescribeGoal(s), m.Goal)) for s in shares.values()]
        )
        answered = dict(zip(shares, goals, strict=True))
        kept = {name: (shares[name], goal) for name, goal in answered.items() if isinstance(goal, m.Goal)}
        for name, goal in answered.items():
            if isinstance(goal, EstimationError):
                out.left_out[name] = str(goal)
        if len(kept) == len(claims):
            return kept
        _require_some(list(kept), out)
        claims = {name: claims[name] for name in kept}


def _eligible(opening: Opening, variance: str, out: Yield, objection: Callable[[str], str]) -> list[str]:
    """The sources with no `objection` to them, and with enough clusters or blocks for the variance."""
    for name, profile in opening.sources.items():
        if reason := objection(name):
            out.left_out[name] = reason
        elif variance in ("cluster", "block") and profile.census.units < FEWEST_UNITS:
            out.left_out[name] = f"it has fewer than {FEWEST_UNITS} {name_units(opening, variance)}"
    names = [name for name in opening.sources if name not in out.left_out]
    _require_some(names, out)
    return names


def name_units(opening: Opening, variance: str) -> str:
    clock = opening.plan.clock
    if variance == "block" and clock is not None:
        return f"time blocks in {', '.join(clock.columns)}"
    return f"clusters in {opening.plan.cluster}"


def _require_some(names: list[str], out: Yield) -> None:
    if not names:
        raise EstimationError("; ".join(f"{name}: {reason}" for name, reason in out.left_out.items()))
