"""The source's side of one calibration fit, from its working models to its weighted score."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.errors import InfeasibleError
from mhdc_core.stats.calibration.constraints import Constraints, build_constraints
from mhdc_core.stats.calibration.density_ratio import inverse_ratios
from mhdc_core.stats.calibration.diagnostics import weight_shares, weighted_means
from mhdc_core.stats.calibration.models import (
    Calibration,
    FitSetting,
    ModelMoments,
    Models,
    Moments,
    Projection,
)
from mhdc_core.stats.calibration.product_columns import ProductColumns, chance_imbalance
from mhdc_core.stats.calibration.projection import project
from mhdc_core.stats.calibration.relaxations import RELAXATIONS, Relaxation
from mhdc_core.stats.calibration.weighting import Weighting
from mhdc_core.stats.score import Point
from mhdc_core.stats.site_rows import LocalModel, SiteRows
from mhdc_core.stats.solver import DenseColumns, calibration_weights
from mhdc_core.stats.whitening import leading_term

_LEAST_PART = 0.05
_LEAST_CAP = 4.0
_LEAST_SPREAD = 0.2


@dataclass(frozen=True)
class WorkingModels:
    """A source's models, with each outcome model's predictions for the source's own rows."""

    setting: FitSetting
    models: Models
    predictions: list[Floats]


def calibrate_source(
    rows: SiteRows,
    working: WorkingModels,
    moments: ModelMoments,
    point: Point,
    relaxations: tuple[Relaxation, ...] = RELAXATIONS,
) -> tuple[Calibration, Weighting]:
    """Soft columns, initial weights, projection, final weights and score.

    Among `relaxations` without PC, the score is the plain Σ p_i S_a, which the projection does not debias.
    """
    setting, tuning = working.setting, rows.tuning
    target_moments = setting.target_moments
    assert target_moments.variances is not None
    inverse = inverse_ratios(rows, working.models.ratio, setting.share) / moments.ratio_means
    built = build_constraints(
        rows, working.models, inverse, working.predictions, setting.usable, setting.crossable, point
    )
    base = built.soft.feature[: built.base], built.soft.multiplier[: built.base]
    soft_target = Moments(
        np.concatenate([target_moments.means[base], moments.soft.means]),
        np.concatenate([target_moments.variances[base], moments.soft.variances]),
    )
    soft = built.soft.against(rows.weights, rows.size, soft_target, target_moments.size)
    tolerance = tuning.tolerance
    if tolerance is None:
        tolerance = chance_imbalance(soft.live, rows.size, target_moments.size, setting.deff)
    min_size = max(_LEAST_PART * rows.size, tuning.min_count)

    exact = {kind: built.exact[:, span] for kind, span in built.spans.items()}
    exact["IBC"][:] = inverse
    del inverse
    _centre(exact["IBC"], np.ones(len(working.models.ratio)), rows.weights)
    initial = _initial_weights(rows, exact["IBC"], min_size)
    # The projection squares these weights, so a few large ones would leave it resting on a handful of rows.
    initial = np.minimum(initial, max(_LEAST_CAP, (rows.size / setting.deff) ** 0.25) * rows.weights)
    responses = built.to_axes(rows.equation.source(rows.responses, rows.z, point) - built.offset)
    projected = project(
        responses, built.proxies, soft, initial, rows.size, setting.deff, tuning, rows.sample.repeats
    )
    del responses, initial

    free, fitted = projected.projection.free, projected.soft_part
    fitted += built.free_part(free)
    exact["PC"][:] = fitted
    _centre(exact["PC"], free[0] + (free[1:] * moments.proxy_means).sum(axis=0), rows.weights)
    _centre(exact["PMC"], moments.proxy_means.ravel(), rows.weights)
    weights, relaxation = _first_feasible(
        rows, relaxations, built, soft, tolerance, _bases(rows, working.models), min_size
    )

    gram_correction = gram_correction_of(rows, weights, setting)
    if "PC" not in relaxations[0].exact:
        fitted -= weights @ exact["PC"]
    fitted = built.from_axes(fitted)
    fitted += built.offset
    # Each equation draws on every axis, so a row counts with its largest leverage on any.
    leverage = projected.leverage if built.axes is None else projected.leverage.max(axis=1, keepdims=True)
    weighting = Weighting(weights, target_moments.mass, fitted, leverage, gram_correction)
    calibration = summarise(
        rows, weighting, setting, point, projected.projection, relaxation.name, tolerance, projected.penalty
    )
    return calibration, weighting


def _first_feasible(
    rows: SiteRows,
    relaxations: tuple[Relaxation, ...],
    built: Constraints,
    soft: ProductColumns,
    tolerance: float,
    bases: Iterator[Floats],
    min_size: float,
) -> tuple[Floats, Relaxation]:
    """The weights of the first relaxation that has a solution with an effective size of `min_size`.

    All relaxations are tried from one of the `bases` before the next.
    """
    for base, relaxation in ((base, relaxation) for base in bases for relaxation in relaxations):
        # Every relaxation's kinds lie side by side.
        spans = [built.spans[kind] for kind in relaxation.exact] or [slice(0, 0)]
        columns = built.exact[:, min(span.start for span in spans) : max(span.stop for span in spans)]
        try:
            return _solve(rows, columns, soft, tolerance * relaxation.multiple, base, min_size), relaxation
        except InfeasibleError:
            continue
    raise InfeasibleError(
        f"no weights with an effective size of {min_size:.0f} rows bring it near the target, "
        "even with the constraints relaxed"
    )


def _solve(
    rows: SiteRows,
    exact: Floats,
    soft: ProductColumns | DenseColumns,
    tolerance: float,
    base: Floats,
    min_size: float,
) -> Floats:
    repeats, backend = rows.sample.repeats, rows.tuning.solver
    return calibration_weights(
        exact, soft, tolerance, base=base, min_size=min_size, repeats=repeats, backend=backend
    ).weights


def summarise(
    rows: SiteRows,
    weighting: Weighting,
    setting: FitSetting,
    point: Point,
    projection: Projection,
    relaxation: str = "",
    tolerance: float = 0.0,
    penalty: float = 0.0,
) -> Calibration:
    weights = weighting.weights
    return Calibration(
        projection,
        weighting.score(rows, point),
        relaxation,
        tolerance,
        penalty,
        rows.size_under(weights),
        weighted_means(rows, weights, setting.usable),
        weight_shares(weights, rows.tuning.min_count, rows.sample.repeats),
    )


def gram_correction_of(rows: SiteRows, weights: Floats, setting: FitSetting) -> Floats | None:
    """`Weighting.gram_correction`, or None under a share, whose own G is unknown, and for a user's equation.

    Raises if the weighted rows hardly vary in some combination of the terms in which the target does:
    its coefficient would come from the outcome model alone.
    """
    whole = setting.share is None or len(setting.share.components) == 1
    values, vectors = rows.term_spread(weights)
    part = len(values) * setting.deff / np.array([rows.size_under(weights), setting.target_moments.size])
    by_chance = (max(1 - np.sqrt(part[0]), 0.1) / (1 + np.sqrt(part[1]))) ** 2
    if values[0] < _LEAST_SPREAD * by_chance / (1 if whole else 2):
        term = leading_term(rows.design.terms, rows.coordinates, vectors[:, 0])
        raise InfeasibleError(
            f"given the other terms, {term} varies far less in its rows than in the target's, so they do "
            "not determine its coefficient"
        )
    factors = np.sqrt(np.maximum(values, 1) if rows.equation.smoothed else 1 / values)
    return (vectors * factors) @ vectors.T if whole and rows.equation.whitened else None


def _bases(rows: SiteRows, models: Models) -> Iterator[Floats]:
    """The weights that the final ones stay near: the design's, and failing that each mixed ratio's.

    With few constraints and a distant target, empirical likelihood may pile its weight on a few extreme rows.
    """
    yield rows.weights
    for model in models.ratio:
        if isinstance(model, LocalModel):
            weights = rows.weights * np.exp(model.evaluate(rows))
            yield weights / weights.sum()


def _initial_weights(rows: SiteRows, ratios: Floats, min_size: float) -> Floats:
    """Empirical likelihood under IBC alone, or the design weights where that has no solution."""
    if not ratios.any():
        return rows.weights
    nothing = DenseColumns(np.zeros((rows.count, 0)))
    try:
        return _solve(rows, ratios, nothing, 0.0, rows.weights, min_size)
    except InfeasibleError:
        return rows.weights


def _centre(columns: Floats, means: Floats, weights: Floats) -> None:
    """Take the target's means from the columns, and zero those where only rounding noise is left."""
    columns -= means
    sizes = np.sqrt(np.einsum("ij,ij,i->j", columns, columns, weights))
    columns[:, sizes <= 1e-9 * np.abs(means)] = 0.0
