"""What a study found. Coefficients are on the formula's own scale."""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.distributions import t_quantile
from mhdc_core.plan import Plan
from mhdc_core.sample import Layout

TEST_LEVEL = 0.05


@dataclass(frozen=True)
class Estimate:
    """`dof` holds each coefficient's degrees of freedom, infinite for normal quantiles."""

    coef: Floats
    vcov: Floats
    dof: Floats

    @property
    def se(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.vcov), 0.0))

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        half = t_quantile(self.dof, (1 + level) / 2) * self.se
        return self.coef - half, self.coef + half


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


@dataclass(frozen=True)
class ModelRecord:
    """Ratio or outcome model `number`, from 1. A user's learner has no coefficients."""

    source: str
    kind: str
    number: int
    link: str
    coefficients: dict[str, float]


@dataclass(frozen=True)
class Balance:
    """The covariates' means in their own units, before and after each weighting. NaN is withheld."""

    covariates: tuple[str, ...]
    target_mean: Floats
    target_sd: Floats
    before: dict[str, Floats]
    after: dict[str, Floats]


@dataclass(frozen=True)
class FitRecord:
    """The tuning that one calibration fit used, and where it ended."""

    rung: str
    effective_size: float
    deff: float
    tolerance: float
    projection_penalty: float
    ratio_penalty: tuple[float, ...]
    outcome_penalty: tuple[float, ...]
    relax: tuple[float, ...]
    weight_shares: tuple[float, ...]
    models: tuple[ModelRecord, ...]


@dataclass(frozen=True)
class SiteRecord:
    """`effective_size` is that of the source's `hdc` weights, or else of the design weights."""

    rows: int
    dropped: dict[str, int]
    effective_size: float


@dataclass(frozen=True)
class Findings:
    """`plan` has its covariates settled. `transport` is the headline, plus the spread between sources.

    `behind` lists the sources whose rows entered each estimate. `weights` holds, in pooled mode only, each
    method's weight for every input row of each source. `caveats` are those of the `warnings` that put the
    headline itself in doubt.
    """

    plan: Plan
    layout: Layout
    target: str
    terms: tuple[str, ...]
    methods: tuple[str, ...]
    variance: str
    headline: str
    estimates: dict[str, Estimate]
    behind: dict[str, tuple[str, ...]]
    transport: Estimate | None
    test: Agreement | None
    sites: dict[str, SiteRecord]
    excluded: dict[str, str]
    warnings: tuple[str, ...]
    caveats: tuple[str, ...]
    fits: dict[str, FitRecord]
    balance: Balance
    weights: dict[str, dict[str, Floats]]
    block_width: int
    bandwidth: float
