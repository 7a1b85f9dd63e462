"""Studies of any size, and what fitting one costs."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

import mhdc
from benchmarks.measure import Cost, cost_of


@dataclass(frozen=True)
class Size:
    """`rows` are split evenly among the sources, and the target has as many as one of them."""

    rows: int
    covariates: int
    sources: int = 4
    terms: int = 4

    def __str__(self) -> str:
        return f"{self.rows:,} × {self.covariates:,}"

    @property
    def names(self) -> list[str]:
        return [f"x{j}" for j in range(self.covariates)]

    @property
    def formula(self) -> str:
        return f"y ~ {' + '.join(self.names[: self.terms - 1]) or 1}"

    def frames(self) -> tuple[pl.DataFrame, dict[str, pl.DataFrame]]:
        """The target and the sources. Five covariates are shifted, and y depends on ten and a product."""
        random = np.random.default_rng(0)

        def site(shift: float) -> pl.DataFrame:
            x = random.standard_normal((self.covariates, self.rows // self.sources))
            x[:5] += shift
            y = 1 + np.linspace(1, 0.2, 10) @ x[:10] + 0.3 * x[3] * x[4] + random.standard_normal(x.shape[1])
            return pl.DataFrame(dict(zip(self.names, x, strict=True), y=y))

        return site(0), {f"s{k:02}": site(0.1 + 0.3 * (-1) ** k) for k in range(self.sources)}

    @property
    def bytes(self) -> int:
        """Of every site's covariates as float64."""
        return 8 * self.covariates * (self.rows + self.rows // self.sources)


def _fit(
    size: Size, target: pl.DataFrame, sources: dict[str, pl.DataFrame], jobs: int | None, method: str | None
) -> None:
    result = mhdc.fit(
        size.formula, target=target, sources=sources, covariates=size.names, methods=method, jobs=jobs
    )
    if result.excluded:
        raise RuntimeError(f"The fit at {size} did less than the whole work: {result.excluded}")


def fit_cost(size: Size, jobs: int | None, repeats: int, method: str | None = None) -> Cost:
    """A fit's least time, and the first one's memory. A small fit loads the code beforehand."""
    small = Size(800, 100)
    _fit(small, *small.frames(), jobs, method)
    work = partial(_fit, size, *size.frames(), jobs, method)
    costs = [cost_of(work) for _ in range(repeats)]
    return Cost(min(cost.seconds for cost in costs), costs[0].before, costs[0].peak)
