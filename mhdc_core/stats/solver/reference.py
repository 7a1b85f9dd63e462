"""The same problems through cvxpy, on dense matrices: slow, and there for checking the native solver."""

import warnings
from typing import Any

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.errors import InputError, SolverError
from mhdc_core.stats.solver import losses
from mhdc_core.stats.solver.newton import Problem, Solution, infeasible


def is_chosen(backend: str) -> bool:
    if backend not in ("native", "cvxpy"):
        raise InputError(f'There is no solver {backend!r}. Choose "native" or "cvxpy".')
    return backend == "cvxpy"


def _cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError as error:
        raise InputError(
            'The solver "cvxpy" is not installed. Install mhdc with its extra `reference`, '
            'or choose the solver "native".'
        ) from error
    return cvxpy


def _run(program: Any) -> int:
    """Solve a cvxpy problem to optimality or raise. Returns the number of iterations."""
    cp = _cvxpy()
    if "ECOS" in cp.installed_solvers():
        name, keys = "ECOS", ("abstol", "reltol", "feastol")
    else:
        name, keys = "CLARABEL", ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    status = "failed"
    # The error in a solution is about the root of the gap, so ask for more than the default first.
    for accuracy in (1e-11, 1e-8):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                program.solve(solver=name, **dict.fromkeys(keys, accuracy))
        except cp.SolverError:
            continue
        status = program.status
        if status == cp.OPTIMAL:
            return int(program.solver_stats.num_iters)
        if status in (cp.INFEASIBLE, cp.UNBOUNDED):
            raise infeasible()
    raise SolverError(
        f"The reference solver, {name} through cvxpy, stopped without an answer (status: {status}). "
        'Choose the solver "native".'
    )


def _sparse(x: Floats, gradient: Floats, penalty: Floats) -> Floats:
    """An interior point has no exact zeros: restore them where the slack is larger than the coefficient."""
    return np.where(np.abs(x) > np.maximum(penalty - np.abs(gradient), 1e-9), x, 0.0)


def minimise(problem: Problem) -> Solution:
    """What `newton.minimise` computes."""
    cp = _cvxpy()
    base, fixed, rows = problem.base, len(problem.free), len(problem.base)
    index = np.flatnonzero(np.isfinite(problem.penalties))
    design = problem.free.T
    if len(index):
        design = np.concatenate([design, problem.columns.take(index)], axis=1)
    sizes = np.sqrt(base @ design**2)
    sizes[sizes == 0] = 1.0
    design = design / sizes
    penalty = np.concatenate([np.zeros(fixed), problem.penalties[index]]) / sizes
    pull = np.zeros(len(sizes))
    pull[:1] = problem.loss != losses.SQUARE

    if problem.loss == losses.SQUARE:
        point = cp.Variable(len(sizes))
        fit = cp.sum_squares(cp.multiply(np.sqrt(base), problem.offset + design @ point)) / 2
        iterations = _run(cp.Problem(cp.Minimize(fit + penalty @ cp.abs(point))))
        x = point.value
        z = problem.offset + design @ x
        slope = base * z
    else:
        # The dual, in the ratios p/d: interior-point solvers certify its infeasibility more reliably.
        ratio = cp.Variable(rows)
        means = (design.T * base) @ ratio - pull
        constraints = [means[:fixed] == 0]
        if len(index):
            # Naming the soft means puts their dense matrix in the problem once.
            soft = cp.Variable(len(index))
            constraints += [means[fixed:] == soft, cp.abs(soft) <= penalty[fixed:]]
        gain = cp.log(ratio) if problem.loss == losses.LOGARITHM else cp.entr(ratio) + ratio
        iterations = _run(cp.Problem(cp.Maximize(base @ gain), constraints))
        x = np.atleast_1d(constraints[0].dual_value)
        if len(index):
            x = np.concatenate([x, constraints[1].dual_value])
        z = 1 / ratio.value if problem.loss == losses.LOGARITHM else design @ x
        slope = -base * ratio.value

    gradient = slope @ design + pull
    x[fixed:] = _sparse(x, gradient, penalty)[fixed:]
    excess = np.where(x != 0, np.abs(gradient + penalty * np.sign(x)), np.abs(gradient) - penalty)
    x = x / sizes
    coefficients = np.zeros(len(problem.penalties))
    coefficients[index] = x[fixed:]
    return Solution(x[:fixed], coefficients, z, iterations, float(excess.max(initial=0.0)))


def minimise_quadratic(hessian: Floats, linear: Floats, penalty: float) -> Floats:
    """The minimiser of ½x'Hx − c'x + penalty·|x|₁, for c in the range of H."""
    cp = _cvxpy()
    squares, directions = np.linalg.eigh(hessian)
    kept = squares > 1e-12 * squares[-1]
    if np.abs(linear).max() <= penalty or not kept.any():
        return np.zeros(len(linear))
    root = (directions[:, kept] * np.sqrt(squares[kept])).T
    response = linear @ directions[:, kept] / np.sqrt(squares[kept])
    point = cp.Variable(len(linear))
    _run(cp.Problem(cp.Minimize(cp.sum_squares(root @ point - response) / 2 + penalty * cp.norm1(point))))
    return _sparse(point.value, hessian @ point.value - linear, np.full(len(linear), penalty))
