"""An estimate with its uncertainty, and the test that the sources agree."""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.stats.inference.distributions import t_quantile

TEST_LEVEL = 0.05


@dataclass(frozen=True)
class ResidualVariance:
    """The part of an estimate's covariance that comes from the sources' rows.

    `size` is the effective number of those rows, and `per_row` what one independent row would give.
    """

    vcov: Floats
    per_row: Floats
    size: float


@dataclass(frozen=True)
class Estimate:
    """`dof` holds each coefficient's degrees of freedom, infinite for normal quantiles.

    A coefficient that `is_ratio` gets its interval and its test on the log scale.
    """

    coef: Floats
    vcov: Floats
    dof: Floats
    residual: ResidualVariance | None = None
    is_ratio: Flags | None = None

    @property
    def se(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.vcov), 0.0))

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        half = t_quantile(self.dof, (1 + level) / 2) * self.se
        lower, upper = self.coef - half, self.coef + half
        if (ratio := self.is_ratio) is not None:
            factor = np.exp(np.minimum(half[ratio] / self.coef[ratio], 300))
            lower[ratio], upper[ratio] = self.coef[ratio] / factor, self.coef[ratio] * factor
        return lower, upper

    @property
    def statistics(self) -> Floats:
        """Each coefficient's distance from zero, or a ratio's from one, in standard errors."""
        distance = self.coef.copy()
        if (ratio := self.is_ratio) is not None:
            distance[ratio] *= np.log(distance[ratio])
        with np.errstate(divide="ignore", invalid="ignore"):
            return distance / self.se


@dataclass(frozen=True)
class Driver:
    """One source's coefficient less the mean of the other sources'. `p_value` has Holm's correction."""

    source: str
    term: str
    difference: float
    se: float
    p_value: float


@dataclass(frozen=True)
class Agreement:
    """The specification test. Without a `statistic`, `p_value` is the least of the drivers'.

    With an `f_statistic`, `p_value` is its tail on `df` and `denominator_df` degrees of freedom.
    """

    statistic: float | None
    df: int
    p_value: float
    p_value_chi2: float | None
    drivers: tuple[Driver, ...]
    f_statistic: float | None = None
    denominator_df: float | None = None

    @property
    def rejects(self) -> bool:
        return self.p_value < TEST_LEVEL
