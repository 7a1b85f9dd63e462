"""A whole fit beside scikit-learn's LassoCV on the stacked sources, each on one core."""

from collections.abc import Iterator
from functools import partial

import polars as pl
from sklearn.linear_model import LassoCV
from threadpoolctl import threadpool_limits

from benchmarks.measure import Figure, best_time, duration, isolated
from benchmarks.synthetic import Size, fit_cost


def figures() -> Iterator[Figure]:
    for size in (Size(2_000, 2_000), Size(100_000, 100)):
        cost = isolated(fit_cost, size, 1, 2)
        stacked = pl.concat(size.frames()[1].values())
        lasso = partial(LassoCV(cv=10).fit, stacked[size.names].to_numpy(), stacked["y"].to_numpy())
        with threadpool_limits(1):
            peer = best_time(lasso, repeats=1, at_least=3)
        yield Figure(
            f"A whole fit, {size}: {duration(cost.seconds)}",
            f"`LassoCV(cv=10)`: {duration(peer)}",
            cost.seconds / peer,
            most=2,
            memory=cost.added,
        )
