"""The projection θ'U of each S_aj on the constraints' columns."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.calibration.product_columns import ProductColumns
from mhdc_core.messages import Projection
from mhdc_core.plan import Tuning
from mhdc_core.solver import weighted_lasso

_PLUG_IN_STEPS = 3
_EXACT = 1e-10


@dataclass(frozen=True)
class Projected:
    """`soft_part` (n × k) is the penalised columns' part of θ'U, whose mean on the goal is zero."""

    projection: Projection
    soft_part: Floats
    leverage: Floats
    penalty: float


def plug_in_penalty(columns: int, size: float, deff: float) -> float:
    """1.1 Φ⁻¹(1 − 0.1 / (2m log n₁)) √(deff / n₁)."""
    tail = 0.1 / (2 * max(columns, 1) * math.log(max(size, math.e)))
    return -1.1 * NormalDist().inv_cdf(tail) * math.sqrt(deff / size)


def project(
    responses: Floats,
    proxies: Floats,
    soft: ProductColumns,
    initial: Floats,
    size: float,
    deff: float,
    tuning: Tuning,
) -> Projected:
    """A lasso of each column of `responses`, with the `initial` weights squared as row weights.

    A column's penalty is the level times the root mean square of its term in the gradient. The
    intercept and the equation's own proxies are not penalised.
    """
    count, equations = responses.shape
    level = tuning.projection_penalty
    if level is None:
        level = plug_in_penalty(soft.live, size, deff)
    weights = initial**2 / (initial @ initial)
    root = np.sqrt(weights)
    free = np.zeros((1 + len(proxies), equations))
    coefficients = np.zeros((soft.shape[1], equations))
    leverage = np.zeros((count, equations))
    for j, response in enumerate(responses.T):
        unpenalised = np.column_stack([np.ones(count), proxies[:, :, j].T])
        scale = math.sqrt(weights @ response**2)
        free[:, j], leverage[:, j] = _least_squares(unpenalised, response, root)
        residuals, fit = response - unpenalised @ free[:, j], None
        for _ in range(_PLUG_IN_STEPS):
            if not soft.live or math.sqrt(weights @ residuals**2) <= _EXACT * scale:
                break
            penalties = level * np.sqrt(size * soft.cross_squares((weights * residuals / scale) ** 2))
            penalties[soft.factor == 0] = np.inf
            fit = weighted_lasso(
                soft,
                response / scale,
                penalties,
                weights=weights,
                free=unpenalised,
                start=fit,
                backend=tuning.solver,
            )
            if not fit.coefficients.any() and not coefficients[:, j].any():
                break
            free[:, j], coefficients[:, j] = fit.free * scale, fit.coefficients * scale
            residuals = fit.residuals * scale
        active = np.flatnonzero(coefficients[:, j])
        if len(active):
            leverage[:, j] = _least_squares(np.hstack([unpenalised, soft.take(active)]), response, root)[1]
    index = np.flatnonzero(coefficients.any(axis=1))
    projection = Projection(free, index, coefficients[index] * soft.factor[index, None])
    return Projected(projection, soft.take(index) @ coefficients[index], leverage, level)


def _least_squares(columns: Floats, response: Floats, root: Floats) -> tuple[Floats, Floats]:
    """Minimum-norm coefficients under the weights root², and each row's leverage."""
    weighted = columns * root[:, None]
    gram = weighted.T @ weighted
    norms = np.sqrt(np.diag(gram))
    norms[norms == 0] = 1.0
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    kept = values > 1e-12 * values[-1]
    inverse_root = vectors[:, kept] / np.sqrt(values[kept]) / norms[:, None]
    basis = weighted @ inverse_root
    return inverse_root @ (basis.T @ (response * root)), np.einsum("ij,ij->i", basis, basis)
