"""A site's own fit of the equation, beside the fit that a shared outcome model predicts for its rows."""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.stats.inference.influence import RowTerms, sum_influence
from mhdc_core.stats.newton import balance, find_root
from mhdc_core.stats.own_fit import own_score, own_values
from mhdc_core.stats.score import Point, Score
from mhdc_core.stats.site_rows import SiteRows
from mhdc_core.stats.summaries import effective_size

# On a link's scale, the own fit is linearised where a prior with an SD of ½ would put it.
_LINK_PENALTY = 4.0
_FLAT = 1e-9


@dataclass(frozen=True)
class OwnValue:
    """The own fit, and the variance of each of its entries given the covariates.

    `row_variance` takes rows as independent, and `unit_variance` is of the study's kind. For calendar
    blocks, `block_sums` holds the part of its error that falls in each of `blocks`.
    """

    value: Floats
    row_variance: Floats
    unit_variance: Floats
    blocks: Ints | None
    block_sums: Floats | None


@dataclass(frozen=True)
class ModelComparison:
    """Values are the equation's reported ones, before `to_formula_scale`.

    modelled: the fit to the model's predictions.
    design: the own fit's covariance if rows were independent with a dispersion of one. It is very large
        in directions that the rows do not determine.
    unit_size: Kish's number of clusters or blocks, or else of rows.
    own: None for rows without a response.
    """

    modelled: Floats
    design: Floats
    unit_size: float
    own: OwnValue | None


def compare_with_model(
    rows: SiteRows, mean: Floats, spread: float, start: Point, variance: str, min_count: int
) -> ModelComparison:
    """`mean` is the model's prediction for each row, and `spread` the scale of its errors."""
    equation, weights = rows.equation, rows.weights * rows.size

    def predicted(point: Point) -> Floats:
        return equation.expected(mean, spread, rows.z, point) + equation.target(rows.z, point)

    def predicted_score(beta: Floats) -> Score:
        point = Point(beta, start.bandwidth)
        jacobian = equation.expected_jacobian(mean, spread, rows.z, point, weights)
        return Score(
            weights @ predicted(point), jacobian + equation.target_jacobian(rows.z, point, weights), None
        )

    first = equation.start(mean, rows.z, rows.weights) if equation.whitened else start.beta
    modelled, score = find_root(predicted_score, first, equation.affine, equation.whitened)
    value = equation.report(modelled)[0]
    groups = {"cluster": rows.sample.cluster, "block": rows.block}.get(variance)
    unit_size = rows.size
    if groups is not None:
        totals = np.asarray(np.bincount(groups - groups.min(), weights=rows.weights), dtype=np.float64)
        unit_size = effective_size(totals, rows.sample.cluster_repeats if variance == "cluster" else None)
    if rows.sample.response is None:
        return ModelComparison(value, _design(rows, score.jacobian, len(value)), unit_size, None)

    point, score = own_point(rows, modelled, spread)
    inverse = _inverse(score.jacobian_for_variance)
    own, derivative = equation.report(point.beta)
    bread = -derivative @ inverse
    residuals = own_values(rows, point) - predicted(Point(modelled, start.bandwidth))
    leverage = np.array([equation.size / rows.sample.rows])
    sums = sum_influence(rows, [RowTerms(weights, residuals, leverage)], variance, min_count)
    by_rows = np.einsum("ij,jk,ik->i", bread, sums.rows, bread) / max(1 - leverage[0], 0.05)
    by_units, block_sums = by_rows, None
    if sums.block_sums is not None:
        block_sums = sums.block_sums @ bread.T
        by_units = (block_sums**2).sum(axis=0) * sums.units / max(sums.units - 1, 1)
    elif variance == "cluster" and sums.adjusted is not None:
        by_units = np.einsum("ij,jk,ik->i", bread, sums.adjusted, bread)
    if not equation.affine and equation.link != "identity":
        own = own + bread @ score.value
    found = OwnValue(own, np.maximum(by_rows, 0), np.maximum(by_units, 0), sums.blocks, block_sums)
    return ModelComparison(value, _design(rows, score.jacobian, len(value)), unit_size, found)


def own_point(rows: SiteRows, modelled: Floats, spread: float) -> tuple[Point, Score]:
    """The own fit, with the score there. Under a link it is drawn towards `modelled`, so it always exists."""
    equation = rows.equation
    bandwidth = rows.tuning.bandwidth or equation.bandwidth(spread, rows.size)
    penalty = 0.0 if equation.affine or equation.link == "identity" else _LINK_PENALTY

    def penalised(beta: Floats) -> Score:
        score = own_score(rows, Point(beta, bandwidth))
        return Score(
            score.value - penalty * (beta - modelled), score.jacobian - penalty * np.eye(len(beta)), None
        )

    start = modelled if penalty else equation.start(rows.responses, rows.z, rows.weights)
    point = Point(find_root(penalised, start, equation.affine, equation.whitened)[0], bandwidth)
    return point, own_score(rows, point)


def _design(rows: SiteRows, jacobian: Floats, width: int) -> Floats:
    equation = rows.equation
    if not equation.whitened:
        return np.eye(width) / rows.size
    information = (
        (rows.z.T * (rows.weights * rows.size)) @ rows.z if equation.link == "identity" else -jacobian
    )
    values, vectors = np.linalg.eigh(information)
    return np.asarray((vectors / np.maximum(values, _FLAT * values[-1])) @ vectors.T)


def _inverse(jacobian: Floats) -> Floats:
    """Zero in the directions that the rows do not determine."""
    flat = np.abs(jacobian) <= _FLAT**2 * np.abs(jacobian).max()
    rows, columns = balance(np.where(flat, 0.0, jacobian))
    return np.asarray(np.linalg.pinv(jacobian / np.outer(rows, columns), _FLAT) / np.outer(columns, rows))
