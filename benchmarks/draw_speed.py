"""One simulated draw of every estimator beside one ECOS solve, and a worker's peak memory.

python -m benchmarks.draw_speed
"""

import resource
import sys
import time
from functools import partial
from statistics import fmean

from threadpoolctl import threadpool_limits

from benchmarks.measure import best_time, duration, megabytes, print_table
from mhdc._simulate.catalog import find_designs
from mhdc._simulate.draw import run_draw
from mhdc._workers import run_each
from mhdc_core.study import METHODS

_CELLS = ("n100-p500-q1-mean-right", "n100-p500-q10-mean-cov-right", "n100-p500-q10-mean-cov-wrong")
_DRAWS = 5


def time_draws(name: str) -> tuple[float, int]:
    """The mean processor time of a draw, after one that warms up, and this process's peak resident bytes."""
    (design,) = find_designs([name], METHODS)
    seconds = []
    for number in range(_DRAWS + 1):
        start = time.process_time()
        outcome = run_draw((design, number))
        seconds.append(time.process_time() - start)
        if outcome.failures:
            raise RuntimeError(f"Draw {number} of {name} is incomplete: {outcome.failures}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return fmean(seconds[1:]), peak * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    # By name, so that the workers import this module and not the peers below.
    from benchmarks.draw_speed import time_draws

    measured = dict(run_each(time_draws, _CELLS, jobs=2))

    import cvxpy

    from benchmarks.solver import shifted, through_cvxpy

    solver = "ECOS" if "ECOS" in cvxpy.installed_solvers() else "CLARABEL"
    with threadpool_limits(limits=1):
        solve = best_time(partial(through_cvxpy, *shifted(160, 900, 10, 0.4), solver, {}), repeats=2)
    rows = [
        [_CELLS[place], duration(seconds), duration(solve), f"{seconds / solve:.2f}", megabytes(peak)]
        for place, (seconds, peak) in sorted(measured.items())
    ]
    print_table(["Design", "One draw", f"{solver} at 160 × 900", "Ratio", "Worker's peak memory"], rows)


if __name__ == "__main__":
    main()
