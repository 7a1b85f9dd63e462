"""The solver beside cvxpy, one product A'A, and scikit-learn's LassoCV, all on one thread.

python -m benchmarks.solver [reference] [large] [lasso]
"""

import argparse
from functools import partial

import cvxpy as cp
import numpy as np
from sklearn.linear_model import LassoCV
from threadpoolctl import threadpool_limits

from benchmarks.measure import best_time, duration, megabytes, peak_memory, print_table
from mhdc._calibrate import calibrate
from mhdc_core.arrays import Floats
from mhdc_core.features import Features
from mhdc_core.solver import relaxed_lasso


def shifted(rows: int, columns: int, moved: int, shift: float) -> tuple[Floats, Floats, float]:
    """Five exact columns, soft columns of which `moved` are off the target, and the fit's usual tolerance."""
    random = np.random.default_rng(0)
    exact = random.normal(0.1, 1, (rows, 5))
    soft = random.normal(size=(rows, columns))
    soft[:, :moved] += shift
    return exact, soft, float(np.sqrt(2 * np.log(2 * columns) / rows))


def binding(soft: Floats, weights: Floats, tolerance: float) -> int:
    return int((np.abs(weights @ soft) > tolerance * (1 - 1e-6)).sum())


def through_cvxpy(
    exact: Floats, soft: Floats, tolerance: float, solver: str, found: dict[str, Floats]
) -> None:
    """Build and solve the problem in cvxpy, and add the weights to `found`."""
    weights, means = cp.Variable(len(soft)), cp.Variable(soft.shape[1])
    # Naming the means puts the dense matrix in the problem once, which is over twice as quick as cp.abs.
    balance = [soft.T @ weights == means, means <= tolerance, means >= -tolerance, exact.T @ weights == 0]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(weights))), [cp.sum(weights) == 1, *balance])
    problem.solve(solver=solver)
    if problem.status != cp.OPTIMAL:
        raise RuntimeError(f"{solver} ended with status {problem.status}, so there is nothing to compare.")
    found[solver] = weights.value


def reference() -> None:
    solvers = [name for name in ("ECOS", "CLARABEL") if name in cp.installed_solvers()]
    table = []
    for rows, columns in ((160, 900), (400, 600)):
        exact, soft, tolerance = shifted(rows, columns, 10, 0.4)
        work = partial(calibrate, exact, soft, tolerance)
        weights, ours = work().weights, best_time(work)
        found: dict[str, Floats] = {}
        theirs = [
            best_time(partial(through_cvxpy, exact, soft, tolerance, name, found), repeats=2)
            for name in solvers
        ]
        table.append(
            [
                f"{rows} × {columns}",
                binding(soft, weights, tolerance),
                *map(duration, [ours, *theirs]),
                f"{min(theirs) / ours:,.0f}",
                " / ".join(f"{rows * np.abs(other - weights).max():.0e}" for other in found.values()),
            ]
        )
    print_table(["Problem", "Binding", "calibrate", *solvers, "Times as fast", "Their gaps in n·p"], table)


def large() -> None:
    table = []
    for moved, shift in ((10, 0.2), (50, 0.1), (200, 0.05)):
        exact, soft, tolerance = shifted(100_000, 200, moved, shift)
        work = partial(calibrate, exact, soft, tolerance)
        bound = binding(soft, work().weights, tolerance)
        # Taking turns gives both the same share of a busy machine.
        turns = [
            [best_time(job, repeats=1) for job in (work, partial(np.matmul, soft.T, soft))] for _ in range(5)
        ]
        ours, floor = np.min(turns, axis=0)
        memory = megabytes(peak_memory(work))
        table.append(["100,000 × 200", bound, duration(ours), duration(floor), f"{ours / floor:.1f}", memory])
    print_table(["Problem", "Binding", "calibrate", "A'A", "Times as long", "Peak memory"], table)


def lasso() -> None:
    table = []
    for rows, columns in ((80, 250), (200, 550), (2_000, 2_000), (100_000, 100)):
        random = np.random.default_rng(0)
        matrix = random.normal(size=(columns, rows)).T
        response = matrix[:, :10].sum(axis=1) + random.normal(size=rows)
        features, folds = Features([matrix], np.empty(0, np.int64)), np.arange(rows) % 10
        work = partial(
            relaxed_lasso, features, np.arange(columns), response, weights=np.ones(rows), folds=folds
        )
        ours, theirs = best_time(work), best_time(partial(LassoCV(cv=10).fit, matrix, response), repeats=1)
        memory = megabytes(peak_memory(work))
        table.append(
            [f"{rows:,} × {columns:,}", duration(ours), duration(theirs), f"{theirs / ours:.1f}", memory]
        )
    print_table(["Problem", "Relaxed lasso", "LassoCV(cv=10)", "Times as fast", "Peak memory"], table)


def main() -> None:
    parts = {part.__name__: part for part in (reference, large, lasso)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"there is no part called {', '.join(sorted(unknown))}")
    with threadpool_limits(1):
        for name in names:
            parts[name]()


if __name__ == "__main__":
    main()
