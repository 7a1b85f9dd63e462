"""Weights, tilts and lassos, each stated as a loss for the one solver.

Every function raises `InfeasibleError` if its objective falls without bound, and `SolverError` if the
solver stops early. `base` is positive row weights d that sum to one, and `backend` is "native" or "cvxpy".
"""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.errors import InfeasibleError
from mhdc_core.stats.solver import losses, newton, reference
from mhdc_core.stats.solver.columns import Columns, whitening
from mhdc_core.stats.solver.newton import Problem, Solution
from mhdc_core.stats.solver.working_set import with_room


@dataclass(frozen=True)
class Weights:
    """Weights p that sum to one, Kish's size 1/Σp², and the soft constraints' multipliers.

    A multiplier is positive where its constraint binds above, and negative where it binds below.
    """

    weights: Floats
    multipliers: Floats
    effective_size: float
    iterations: int
    violation: float


@dataclass(frozen=True)
class Fit:
    """The tilt exp(intercept + a'coefficients)."""

    intercept: float
    coefficients: Floats
    iterations: int
    violation: float


@dataclass(frozen=True)
class Lasso:
    """The unpenalised coefficients α, the penalised ones θ, and y − free·α − Aθ."""

    free: Floats
    coefficients: Floats
    residuals: Floats
    iterations: int
    violation: float


def _solve(problem: Problem, backend: str, start: Floats | None = None) -> Solution:
    return reference.minimise(problem) if reference.is_chosen(backend) else newton.minimise(problem, start)


def calibration_weights(
    exact: Floats,
    soft: Columns,
    tolerance: float | Floats,
    *,
    base: Floats | None = None,
    start: Weights | None = None,
    min_size: float = 0,
    repeats: Floats | None = None,
    backend: str = "native",
) -> Weights:
    """Maximise Σ d_i log p_i subject to Σp = 1, exact'p = 0 and |soft'p| ≤ tolerance.

    `exact` is n × e, of any rank. An effective size under `min_size` counts as infeasible, where
    each row stands for its `repeats`. `start` is
    a solution on the same rows and soft columns.
    """
    rows = len(exact)
    base = np.full(rows, 1 / rows) if base is None else np.ascontiguousarray(base)
    transform = whitening(exact, base)
    free = with_room(1 + transform.shape[1], rows)
    free[0] = 1.0
    np.matmul(transform.T, exact.T, out=free[1:])
    penalties = np.full(soft.shape[1], tolerance, dtype=np.float64)
    problem = Problem(losses.LOGARITHM, base, free, soft, penalties, np.zeros(rows))
    solution = _solve(problem, backend, None if start is None else start.multipliers)
    weights = base / solution.predictor
    weights /= weights.sum()
    size = float(1 / (weights @ (weights if repeats is None else weights / repeats)))
    if size < min_size:
        raise InfeasibleError(
            f"The weights rest on {size:.1f} effective rows of {rows}, and {min_size:.1f} are needed. "
            "Widen the tolerance, or drop the columns on which the rows do not cover the target."
        )
    return Weights(weights, solution.coefficients, size, solution.iterations, solution.violation)


def exponential_tilt(
    columns: Columns, penalty: float, *, base: Floats | None = None, backend: str = "native"
) -> Fit:
    """Minimise Σ d_i exp(c + a_i'γ) − c + penalty·|γ|₁, for columns centred at the goal's means."""
    rows, width = columns.shape
    base = np.full(rows, 1 / rows) if base is None else np.ascontiguousarray(base)
    penalties = np.full(width, penalty, dtype=np.float64)
    problem = Problem(losses.EXPONENTIAL, base, np.ones((1, rows)), columns, penalties, np.zeros(rows))
    solution = _solve(problem, backend)
    return Fit(-float(solution.free[0]), 0.0 - solution.coefficients, solution.iterations, solution.violation)


def weighted_lasso(
    columns: Columns,
    response: Floats,
    penalties: Floats,
    *,
    weights: Floats,
    free: Floats,
    start: Lasso | None = None,
    backend: str = "native",
) -> Lasso:
    """Minimise ½ Σ w_i (y_i − free_i'α − a_i'θ)² + Σ penalties_j |θ_j|. An infinite penalty means θ_j = 0.

    If `free` is rank-deficient, α is the shortest solution once its columns are scaled to one size.
    """
    total = weights.sum()
    base = weights / total
    transform = whitening(free, base)
    basis = np.matmul(transform.T, free.T, out=with_room(transform.shape[1], len(free)))
    projection = basis @ (base * response)
    remainder = response - projection @ basis
    # The floor keeps the solver from fitting rounding noise when the free columns explain everything.
    unit = float(np.sqrt(max(base @ remainder**2, 1e-8 * (projection @ projection)))) or 1.0
    remainder /= -unit
    problem = Problem(losses.SQUARE, base, basis, columns, penalties / (total * unit), remainder)
    solution = _solve(problem, backend, None if start is None else start.coefficients / unit)
    return Lasso(
        transform @ (projection + unit * solution.free),
        unit * solution.coefficients,
        -unit * solution.predictor,
        solution.iterations,
        solution.violation,
    )
