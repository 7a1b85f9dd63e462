"""One simulated draw of every estimator that it suits beside one cvxpy solve, and a worker's peak memory."""

from collections.abc import Iterator

from threadpoolctl import threadpool_limits

from benchmarks.measure import Cost, Figure, cost_of, duration, isolated
from mhdc._simulate.catalog import find_designs
from mhdc._simulate.draw import run_draw
from mhdc_core.methods.registry import METHODS

_CELLS = ("n100-p500-q1-mean-right", "n100-p500-q10-mean-cov-right", "n100-p500-q10-mean-cov-wrong")
_DRAWS = 5
# The others need more rows than columns, or three sources.
_METHODS = tuple(name for name in METHODS if name not in ("entropy", "transport"))


def _draws(name: str) -> Cost:
    """Of several draws on one thread, after one that warms up."""
    (design,) = find_designs([name], _METHODS)

    def draw(number: int) -> None:
        if failures := run_draw((design, number)).failures:
            raise RuntimeError(f"Draw {number} of {name} is incomplete: {failures}")

    with threadpool_limits(1):
        draw(_DRAWS)
        return cost_of(lambda: [draw(number) for number in range(_DRAWS)])


def figures() -> Iterator[Figure]:
    # Not at the top, or cvxpy would count in the workers' memory.
    from benchmarks.solver import peer_times, shifted

    with threadpool_limits(1):
        peer, solve = next(iter(peer_times(*shifted(160, 900, 10, 0.4)).items()))
    for name in _CELLS:
        cost = isolated(_draws, name)
        yield Figure(
            f"A draw of `{name}`: {duration(cost.seconds / _DRAWS)}",
            f"{peer} at 160 × 900: {duration(solve)}",
            cost.seconds / _DRAWS / solve,
            most=1,
            memory=cost.peak,
        )
