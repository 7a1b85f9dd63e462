"""The projection θ'U of each S_aj on the constraints' columns."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.runtime.threads import parallel_map
from mhdc_core.stats.calibration.models import Projection
from mhdc_core.stats.calibration.product_columns import ProductColumns
from mhdc_core.stats.solver import weighted_lasso
from mhdc_core.stats.solver.columns import row_blocks
from mhdc_core.stats.tuning import Tuning

_PLUG_IN_STEPS = 3
_EXACT = 1e-10
_WORTH_THREADS = 2_000_000


@dataclass(frozen=True)
class Projected:
    """`soft_part` (n × k) is the penalised columns' part of θ'U, whose mean on the target is zero."""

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
    repeats: Floats | None = None,
) -> Projected:
    """A lasso of each column of `responses`, with the `initial` weights squared as row weights.

    A column's penalty is the level times the root mean square of its term in the gradient. The
    intercept and the equation's own proxies are not penalised.
    """
    count, equations = responses.shape
    fixed = tuning.projection_penalty
    level = plug_in_penalty(soft.live, size, deff) if fixed is None else fixed
    root = 1.0 if repeats is None else np.sqrt(repeats)
    initial = initial / root
    weights = initial**2 / (initial @ initial)
    free = np.zeros((1 + len(proxies), equations))
    coefficients = np.zeros((soft.shape[1], equations))
    soft_part, leverage = np.zeros((count, equations), order="F"), np.zeros((count, equations), order="F")

    def project_one(j: int) -> None:
        response, unpenalised = responses[:, j], np.ones((count, len(free)), order="F")
        unpenalised[:, 1:] = proxies[:, :, j].T
        scale = math.sqrt(weights @ response**2)
        free[:, j], leverage[:, j] = _least_squares([unpenalised], response, weights)
        residuals, fit = response - unpenalised @ free[:, j], None
        for _ in range(_PLUG_IN_STEPS):
            if not soft.live or math.sqrt(weights @ residuals**2) <= _EXACT * scale:
                break
            penalties = level * np.sqrt(size * soft.cross_squares((weights * residuals / scale / root) ** 2))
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
        del residuals, fit
        active = np.flatnonzero(coefficients[:, j])
        if len(active):
            columns = soft.take(active)
            soft_part[:, j] = columns @ coefficients[active, j]
            leverage[:, j] = _least_squares([unpenalised, columns], response, weights)[1]

    parallel_map(project_one, range(equations), worthwhile=count * soft.shape[1] >= _WORTH_THREADS)
    index = np.flatnonzero(coefficients.any(axis=1))
    projection = Projection(free, index, coefficients[index] * soft.factor[index, None])
    return Projected(projection, soft_part, leverage, level)


def _least_squares(parts: list[Floats], response: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Minimum-norm coefficients on the `parts` side by side, and each row's leverage."""
    width, root = sum(part.shape[1] for part in parts), np.sqrt(weights)
    runs = row_blocks(len(response), width)

    def weighted(run: slice) -> Floats:
        return np.hstack([part[run] for part in parts]) * root[run, None]

    gram, pull = np.zeros((width, width)), np.zeros(width)
    for run in runs:
        block = weighted(run)
        gram += block.T @ block
        pull += (response[run] * root[run]) @ block
    norms = np.sqrt(np.diag(gram))
    norms[norms == 0] = 1.0
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    kept = values > 1e-12 * values[-1]
    inverse_root = vectors[:, kept] / np.sqrt(values[kept]) / norms[:, None]
    leverage = np.concatenate([((weighted(run) @ inverse_root) ** 2).sum(axis=1) for run in runs])
    return inverse_root @ (pull @ inverse_root), leverage
