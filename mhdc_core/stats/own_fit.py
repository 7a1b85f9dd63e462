"""A source's own regression, with no weighting towards the target."""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.reasons import Cause, Reason
from mhdc_core.stats.newton import DivergenceError, find_root
from mhdc_core.stats.sample import Design
from mhdc_core.stats.score import Point, Score
from mhdc_core.stats.site_rows import SiteRows
from mhdc_core.stats.whitening import leading_term


@dataclass(frozen=True)
class OwnFit:
    """Where the fit does not exist, `failure` says why and `beta` is only a starting point."""

    beta: Floats
    jacobian: Floats
    spread: float
    deff: float
    failure: Reason | None


def own_values(rows: SiteRows, point: Point) -> Floats:
    """S at each row."""
    return rows.equation.source(rows.responses, rows.z, point) + rows.equation.target(rows.z, point)


def own_score(rows: SiteRows, point: Point, weights: Floats | None = None) -> Score:
    """Σ S over the rows, with these weights, or else design weights that add up to the effective size."""
    equation, weights = rows.equation, rows.weights * rows.size if weights is None else weights
    target = equation.target_jacobian(rows.z, point, weights)
    smooth = equation.smooth_jacobian(rows.responses, rows.z, point, weights)
    return Score(
        weights @ own_values(rows, point),
        equation.source_jacobian(rows.responses, rows.z, point, weights) + target,
        None if smooth is None else smooth + target,
    )


def fit_own(rows: SiteRows) -> OwnFit:
    equation = rows.equation
    spread = max(equation.spread(rows.y, rows.multipliers, rows.weights), 1e-9 * float(rows.y.std()))
    bandwidth = rows.tuning.bandwidth or equation.bandwidth(spread, rows.size)
    beta, failure = equation.start(rows.responses, rows.z, rows.weights), None
    try:
        beta, score = find_root(
            lambda at: own_score(rows, Point(at, bandwidth)), beta, equation.affine, equation.whitened
        )
    except DivergenceError as error:
        score = own_score(rows, Point(beta, bandwidth))
        failure = equation.explain_divergence(error.direction)
    failure = constant_response(rows.design) if rows.constant_response else _undetermined(rows) or failure
    return OwnFit(beta, score.jacobian, spread, _design_effect(rows, Point(beta, bandwidth)), failure)


def constant_response(design: Design) -> Reason:
    return Reason(Cause.CONSTANT_RESPONSE, f"its response {design.response} is constant")


def _undetermined(rows: SiteRows) -> Reason | None:
    """The target's Jacobian would not show that these rows say nothing about some coefficient."""
    values, vectors = rows.term_spread(rows.weights)
    if values[0] > 1e-10 * values[-1]:
        return None
    term = leading_term(rows.design.terms, rows.coordinates, vectors[:, 0])
    return Reason(Cause.UNDETERMINED, f"its rows do not determine {term}")


def _design_effect(rows: SiteRows, point: Point) -> float:
    """The ratio of the block or cluster variance of the rows' scores to their row variance."""
    if rows.groups is None:
        return 1.0
    values = own_values(rows, point)
    terms = rows.weights[:, None] * (values - rows.weights @ values)
    group = np.unique(rows.groups, return_inverse=True)[1]
    sample = rows.sample
    count, by_row = group.max() + 1, (terms**2 / sample.stands_for[:, None]).sum(axis=0)
    shared = 1.0 if sample.cluster_repeats is None else sample.cluster_repeats
    size = (rows.weights**2 / sample.stands_for) @ rows.equation.source(rows.responses, rows.z, point) ** 2
    varying = np.flatnonzero(by_row > 1e-20 * size)
    if count < 2 or not len(varying):
        return 1.0
    ratios = [(np.bincount(group, weights=terms[:, j]) ** 2 / shared).sum() / by_row[j] for j in varying]
    return max(1.0, float(np.mean(ratios) * count / (count - 1)))
