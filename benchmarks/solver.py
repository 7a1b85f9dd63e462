"""`calibrate` beside cvxpy and one product A'A, on one thread."""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import Figure, best_time, duration, peak_memory
from mhdc._calibrate import calibrate
from mhdc_core.arrays import Floats

# The most by which a peer's weights may differ from ours, as a share of the mean weight.
_SAME_WEIGHTS = 0.01


def shifted(rows: int, columns: int, moved: int, shift: float) -> tuple[Floats, Floats, float]:
    """Five exact columns, soft columns of which `moved` are off the target, and the fit's usual tolerance."""
    random = np.random.default_rng(0)
    exact = random.normal(0.1, 1, (rows, 5))
    soft = random.normal(size=(rows, columns))
    soft[:, :moved] += shift
    return exact, soft, float(np.sqrt(2 * np.log(2 * columns) / rows))


def binding(soft: Floats, weights: Floats, tolerance: float) -> int:
    return int((np.abs(weights @ soft) > tolerance * (1 - 1e-6)).sum())


def through_cvxpy(exact: Floats, soft: Floats, tolerance: float, solver: str, expected: Floats) -> None:
    """Build and solve the problem in cvxpy, and check that it comes to the `expected` weights."""
    weights, means = cp.Variable(len(soft)), cp.Variable(soft.shape[1])
    # Naming the means puts the dense matrix in the problem once, which is over twice as quick as cp.abs.
    balance = [soft.T @ weights == means, means <= tolerance, means >= -tolerance, exact.T @ weights == 0]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(weights))), [cp.sum(weights) == 1, *balance])
    problem.solve(solver=solver)
    if problem.status != cp.OPTIMAL:
        raise RuntimeError(f"{solver} ended with status {problem.status}, so there is nothing to compare.")
    if (gap := len(soft) * np.abs(weights.value - expected).max()) > _SAME_WEIGHTS:
        raise RuntimeError(f"{solver}'s weights differ from calibrate's by {gap:.1e} of their mean.")


def peer_times(exact: Floats, soft: Floats, tolerance: float) -> dict[str, float]:
    weights = calibrate(exact, soft, tolerance).weights
    return {
        name: best_time(partial(through_cvxpy, exact, soft, tolerance, name.upper(), weights), repeats=2)
        for name in ("ECOS", "Clarabel")
        if name.upper() in cp.installed_solvers()
    }


def _small(rows: int, columns: int) -> Figure:
    exact, soft, tolerance = shifted(rows, columns, 10, 0.4)
    work = partial(calibrate, exact, soft, tolerance)
    bound, ours = binding(soft, work().weights, tolerance), best_time(work)
    theirs, peer = min((seconds, name) for name, seconds in peer_times(exact, soft, tolerance).items())
    return Figure(
        f"`calibrate`, {rows} × {columns}, {bound} binding: {duration(ours)}",
        f"{peer} through cvxpy: {duration(theirs)}",
        theirs / ours,
        least=1000,
        memory=peak_memory(work),
    )


def _large(moved: int, shift: float, held: float) -> Figure:
    exact, soft, tolerance = shifted(100_000, 200, moved, shift)
    work = partial(calibrate, exact, soft, tolerance)
    bound = binding(soft, work().weights, tolerance)
    # Taking turns gives both the same share of a busy machine.
    turns = [
        [best_time(job, repeats=1) for job in (work, partial(np.matmul, soft.T, soft))] for _ in range(3)
    ]
    ours, floor = np.min(turns, axis=0)
    return Figure(
        f"`calibrate`, 100,000 × 200, {bound} binding: {duration(ours)}",
        f"One A'A: {duration(floor)}",
        ours / floor,
        held=held,
        memory=peak_memory(work),
    )


def figures() -> Iterator[Figure]:
    with threadpool_limits(1):
        yield from (_small(*shape) for shape in ((160, 900), (400, 600)))
        yield from (_large(*case) for case in ((10, 0.2, 5.02), (50, 0.1, 5.58), (200, 0.05, 9.82)))
