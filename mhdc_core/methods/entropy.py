"""Entropy balancing: one exponential tilt of all sources' rows, which matches the target's means exactly.

The estimate is the weighted rows' own fit. Its error is the weighted sum of the residuals of S on the
features, plus that regression's slopes times the error of the target's means.
"""

from dataclasses import replace

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.methods import published
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.covariance import joint_covariance
from mhdc_core.methods.method import Label, Method, MethodResult, SourceChoice
from mhdc_core.methods.solutions import Fit, setting_for, solve
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.rounds import TARGET, RefusedError, Steps, ask_all
from mhdc_core.protocol.tilting import MOST_TILTED, TILTED_FIT
from mhdc_core.reasons import Cause, NoEstimateError, Reason
from mhdc_core.sites.stack import STACK
from mhdc_core.stats.calibration.entropy import (
    BalanceRegression,
    PooledSums,
    Tilt,
    UnmatchedError,
    find_tilt,
    merged_weight_shares,
)
from mhdc_core.stats.calibration.models import Projection
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.stats.score import Point
from mhdc_core.wording import listed

EXACT_MEANS = "exact means"
# Weights that are worth fewer rows than this for each coefficient give no variance to speak of.
_LEAST_SIZE = 5
_MOST_REFUSED_TRIALS = 4


def _objection(context: StudyContext, source: str) -> Reason | None:
    profile, can = context.sources[source], m.SumTilted.__name__
    if can not in profile.abilities:
        return Reason(Cause.OTHER, "its agent has not upgraded")
    if context.analysis.published is None:
        if can not in context.target.abilities:
            return Reason(Cause.OTHER, "the target's agent has not upgraded")
    elif len(hidden := np.flatnonzero(context.target.summary.usable & ~profile.summary.usable)):
        return Reason(
            Cause.SMALL_CELL,
            f"{context.design.features[hidden[0]]} has a cell of fewer than {context.plan.tuning.min_count} "
            "rows there, too few to balance on (rule min_count)",
        )
    return context.too_few_units(source)


def _estimate(context: StudyContext, sources: SourceChoice) -> Steps[MethodResult]:
    return sources.without_refusers(lambda names: _balance(context, names))


def _balance(context: StudyContext, names: list[str]) -> Steps[MethodResult]:
    table, equation = context.analysis.published, context.equation
    setting = setting_for(context, TILTED_FIT, names, context.target_moments)
    index = np.flatnonzero(setting.usable)
    if len(index) > MOST_TILTED:
        raise NoEstimateError(f"it matches at most {MOST_TILTED:,} columns, and there are {len(index):,}")
    means = context.target.summary.means[index]
    tilt, sums = yield from _find_weights(context, names, index)
    size = sums.effective_size
    if size < _LEAST_SIZE * equation.size:
        raise NoEstimateError(
            f"the weights that match the target's means are worth only {size:.1f} rows", Cause.NO_OVERLAP
        )
    masses: dict[str | None, float] = dict(zip(names, np.maximum(sums.masses, 1e-300).tolist(), strict=True))
    precision = sums.precision(sums.scales())

    regression = BalanceRegression(means, np.zeros((len(index), equation.size)), precision)
    yield from ask_all({s: m.SetTilt(tilt, mass, regression, context.start) for s, mass in masses.items()})
    solution = yield from solve(context, dict.fromkeys(names, (TILTED_FIT,)), context.start, {})
    sums = yield from _sums(context, names, tilt, solution.point)
    regression = replace(regression, slopes=precision @ _cross(sums))
    sites = masses if table else masses | {TARGET: 1.0}
    yield from ask_all({s: m.SetTilt(tilt, mass, regression, solution.point) for s, mass in sites.items()})
    solution = replace(solution, equations=dict.fromkeys(sites, m.Evaluate((TILTED_FIT,), solution.point)))

    joint, scale = (yield from joint_covariance([solution], context.variance)), equation.to_formula_scale
    dof = yield from joint.degrees_of_freedom(scale)
    found = Estimate(scale @ solution.value, scale @ joint.chosen @ scale.T, dof, joint.residual(scale, size))
    label, notes, comparison = Label(ENTROPY.name), list[str](), None
    if table is not None:
        setting = replace(setting, target_moments=published.completed_moments(context, index, sums))
        comparison = published.compare_sources(context, names, solution, regression, sums, joint)
        effects = regression.slopes @ (scale @ solution.bread).T
        found, notes = published.with_table_error(context, found, index, effects, sums.covariance)
    return MethodResult(
        {label: found},
        {label: _fit(context, names, setting, sums)},
        notes=notes,
        folded=joint.folded,
        comparison=comparison,
        shares=dict(zip(names, sums.masses.tolist(), strict=True)),
        target_moments=setting.target_moments if table else None,
        grams=dict(zip(names, _grams(sums), strict=True)) if table and equation.whitened else {},
    )


def _grams(sums: PooledSums) -> Floats:
    """Each source's Jacobian over that of all."""
    each = np.array([part.score.jacobian_for_variance for part in sums.parts if part.score])
    return np.asarray(np.linalg.pinv(np.tensordot(sums.masses, each, 1)) @ each)


def _sums(
    context: StudyContext, names: list[str], tilt: Tilt, point: Point | None = None
) -> Steps[PooledSums]:
    answers = yield from ask_all(dict.fromkeys(names, m.SumTilted(tilt, point)))
    return PooledSums.of(list(answers.values()), np.array([context.sources[s].summary.size for s in names]))


def _find_weights(context: StudyContext, names: list[str], index: Ints) -> Steps[tuple[Tilt, PooledSums]]:
    """A round for each step. A source may refuse weights that rest on few rows, and the step is shortened."""
    untilted = yield from _sums(context, names, Tilt(index, np.zeros(len(index))))
    if context.analysis.published:
        published.check_ranges(context, index, untilted)
    steps, refused = find_tilt(context.target.summary.means[index], untilted), 0
    try:
        values = next(steps)
        while True:
            try:
                trial = yield from _sums(context, names, Tilt(index, values))
            except RefusedError as error:
                trial, refused = None, refused + 1
                if error.cause is not Cause.FEW_ROWS or refused > _MOST_REFUSED_TRIALS:
                    raise
            values = steps.send(trial)
    except StopIteration as stop:
        return Tilt(index, stop.value[0]), stop.value[1]
    except UnmatchedError as error:
        order = np.argsort(-error.direction, kind="stable")[:6]
        at_fault = [
            context.design.features[j]
            for j in index[order[error.direction[order] >= 0.3 * error.direction.max()]]
        ]
        if context.analysis.published:
            raise published.unmatched(context.analysis.published, at_fault) from None
        raise NoEstimateError(
            f"no weights match all the target's means exactly, above all of {listed(at_fault)}",
            Cause.NO_OVERLAP,
        ) from None


def _cross(sums: PooledSums) -> Floats:
    """The covariance of the features with S, over all sources' weighted rows."""
    total = []
    for mass, part in zip(sums.masses, sums.parts, strict=True):
        assert part.cross is not None and part.score is not None
        total.append(mass * (part.cross + np.outer(part.means - sums.means, part.score.value)))
    return np.asarray(np.sum(total, axis=0))


def _fit(context: StudyContext, names: list[str], setting: m.FitModels, sums: PooledSums) -> Fit:
    """The weights, as the diagnostics take them. There are no working models."""
    size, means = context.equation.size, np.zeros(len(setting.usable))
    means[setting.usable] = sums.means
    calibration = m.Calibration(
        Projection(np.zeros((1, size)), np.zeros(0, dtype=np.int64), np.zeros((0, size))),
        m.Score(np.zeros(size), np.zeros((size, size)), None),
        EXACT_MEANS,
        0.0,
        0.0,
        sums.effective_size,
        means[: len(context.target.coordinates.layout.centre)],
        merged_weight_shares(sums, [context.sources[name].summary.rows for name in names]),
    )
    none = m.Models((), (), 0.0, ())
    return Fit(names[0] if len(names) == 1 else STACK, setting, none, calibration, dict.fromkeys(names, none))


ENTROPY = Method(
    name="entropy",
    description="exponential weights on all sources' rows that match the target's means exactly",
    estimate=_estimate,
    needs_of_target="means",
    objection=_objection,
    vectors=lambda _, terms: 3 + 3 * terms,
    own_rounds=True,
)
