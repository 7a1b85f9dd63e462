"""Calibration fits, and the root of the equation that some of them add up to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.errors import EstimationError
from mhdc_core.methods.context import StudyContext
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.rounds import TARGET, RefusedError, Steps, ask, ask_all, attempt, together
from mhdc_core.reasons import Cause, NoEstimateError
from mhdc_core.stats.calibration.models import Share
from mhdc_core.stats.newton import DivergenceError, NotFiniteError, balance, newton
from mhdc_core.stats.score import Point


@dataclass(frozen=True)
class Fit:
    """One source's calibration fit, as far as it has left the source.

    A fit on stacked rows has `borrowed` its models from the sources.
    """

    source: str
    setting: m.FitModels
    models: m.Models
    calibration: m.Calibration
    borrowed: dict[str, m.Models] | None = None


@dataclass(frozen=True)
class Solution:
    """An estimate, whose error is about `bread` times the sum of the rows' terms in `equations`."""

    value: Floats
    bread: Floats
    point: Point
    equations: dict[str | None, m.Evaluate]
    fits: tuple[Fit, ...]


def setting_for(
    context: StudyContext,
    fit: str,
    sources: list[str],
    target_moments: m.TargetMoments,
    share: Share | None = None,
) -> m.FitModels:
    """The request that starts a fit on the features that the target and `sources` all may use."""
    summaries = [context.target.summary, *(context.sources[name].summary for name in sources)]
    usable = np.logical_and.reduce([summary.usable for summary in summaries])
    crossable = np.logical_and.reduce([summary.crossable for summary in summaries])
    lacking = [summary.lacking for summary in summaries[1:] if summary.lacking is not None]
    if len(lacking) == len(sources):
        # Predictions from other features tell a working model nothing, and could mislead it.
        held = ~np.logical_and.reduce(lacking)
        usable, crossable = usable & held, crossable & held
    return m.FitModels(target_moments, share, usable, crossable, context.deff(sources), fit)


def calibrated_solution(context: StudyContext, settings: dict[str, m.FitModels]) -> Steps[Solution]:
    """Fit each source's models, calibrate, and solve the sum of the scores.

    Where S_a depends on β, the calibration is repeated at the first root.
    """
    models = yield from ask_all(settings)
    point = context.start
    for _ in range(2 if context.equation.moves else 1):
        fits = yield from _all_or_refusals(
            [_calibrate(name, setting, models[name], point) for name, setting in settings.items()]
        )
        equations: dict[str | None, tuple[str, ...]] = {fit.source: (fit.setting.fit,) for fit in fits}
        equations[TARGET] = tuple(_label(fit.source, fit.setting) for fit in fits)
        known = {fit.source: fit.calibration.score for fit in fits}
        solution = yield from solve(context, equations, point, known)
        point = solution.point
    return replace(solution, fits=tuple(fits))


def solve(
    context: StudyContext, fits: dict[str | None, tuple[str, ...]], start: Point, known: dict[str, m.Score]
) -> Steps[Solution]:
    """Newton's method on the sum of the sites' parts. `known` holds the sources' parts at `start`."""
    equation = context.equation
    steps = newton(start.beta, equation.affine, equation.whitened)
    beta = next(steps)
    while True:
        point = replace(start, beta=beta)
        requests = {site: m.Evaluate(names, point) for site, names in fits.items() if site not in known}
        try:
            trial = _add([*known.values(), *(yield from ask_all(requests)).values()])
        except RefusedError as error:
            if error.cause is not Cause.NOT_FINITE:
                raise
            if beta is start.beta:
                raise NotFiniteError(next(iter(error.refusals.values())).reason) from None
            trial = None
        known = {} if equation.moves else known
        try:
            beta = steps.send(trial)
        except DivergenceError as error:
            reason = equation.explain_divergence(error.direction)
            raise NoEstimateError(reason.text, reason.cause) from None
        except StopIteration as stop:
            beta, score = stop.value
            break
    point = replace(start, beta=beta)
    value, derivative = equation.report(beta)
    bread = -derivative @ _inverse(context, score.smooth_jacobian)
    return Solution(value, bread, point, {site: m.Evaluate(names, point) for site, names in fits.items()}, ())


def _calibrate(source: str, setting: m.FitModels, models: m.Models, point: Point) -> Steps[Fit]:
    label = _label(source, setting)
    describe = m.DescribeModels(label, setting.share, setting.usable, setting.crossable, models, point)
    moments = yield from ask(TARGET, describe)
    calibration = yield from ask(source, m.Calibrate(setting.fit, moments, point))
    yield from ask(TARGET, m.SetProjection(label, calibration.projection))
    return Fit(source, setting, models, calibration)


def _all_or_refusals(members: Sequence[Steps[Fit]]) -> Steps[list[Fit]]:
    results = yield from together([attempt(member) for member in members])
    refusals: dict[str | None, m.Refusal] = {}
    for result in results:
        if isinstance(result, RefusedError):
            refusals.update(result.refusals)
        elif isinstance(result, EstimationError):
            raise result
    if refusals:
        raise RefusedError(refusals)
    return [result for result in results if isinstance(result, Fit)]


def _label(source: str, setting: m.FitModels) -> str:
    """A fit's name at the target, which takes part in every source's."""
    return f"{setting.fit}:{source}"


def _add(parts: list[m.Score]) -> m.Score:
    return m.Score(
        np.sum([part.value for part in parts], axis=0),
        np.sum([part.jacobian for part in parts], axis=0),
        np.sum([part.jacobian_for_variance for part in parts], axis=0),
    )


def _inverse(context: StudyContext, jacobian: Floats) -> Floats:
    equation = context.equation
    rows, columns = (np.ones(equation.size),) * 2 if equation.whitened else balance(jacobian)
    left, singular, right = np.linalg.svd(jacobian / np.outer(rows, columns))
    if singular[-1] <= 1e-10 * singular[0]:
        raise NoEstimateError(
            f"the rows do not determine {equation.leading_term(right[-1])}", Cause.UNDETERMINED
        )
    return np.asarray((right.T / singular) @ left.T / np.outer(columns, rows))
