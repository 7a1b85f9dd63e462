"""What a study found. Coefficients are on the formula's own scale."""

from dataclasses import dataclass, field

from mhdc_core.arrays import Floats
from mhdc_core.methods.transport_record import ByTerm, TransportRecord
from mhdc_core.reasons import NoEstimateError, Reason, common_cause
from mhdc_core.stats.inference.estimates import Agreement, Estimate
from mhdc_core.stats.sample import Layout, Range
from mhdc_core.study.plan import Plan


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
    """The tuning that one calibration fit used, and where it ended. `rung` names its `Relaxation`."""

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
    dropped: int
    effective_size: float
    dropped_by_reason: dict[str, int]


@dataclass(frozen=True)
class Findings:
    """`plan` has its covariates settled.

    `behind` lists the sources whose rows entered each estimate. `weights` holds, in pooled mode only, each
    method's weight for every input row of each source. `caveats` are those of the `warnings` that put the
    headline itself in doubt, and `notes` call for no action. `failures` says why each method that was asked
    for has no estimate.

    `transport` is that method's estimate, asked for or not, and if it is None `transport_failure` says why.
    `with_labels` gives, for some counts of further labelled rows, the half-width of its 95% interval.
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
    failures: dict[str, Reason]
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
    filled: dict[str, dict[str, int]]
    binary_response: bool = False
    # The target's rows, or the sum of its design weights. None if it did not say.
    target_size: float | None = None
    transport_model: TransportRecord | None = None
    transport_failure: Reason | None = None
    with_labels: dict[int, ByTerm] | None = None
    ranges: tuple[Range, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Forecast:
    """What a fit would do. `used` are the sources that some method takes, and `obstacle` would stop it."""

    excluded: dict[str, str] = field(default_factory=dict)
    used: frozenset[str] = frozenset()
    warnings: tuple[str, ...] = ()
    obstacle: str = ""
    notes: tuple[str, ...] = ()


class NoValidEstimateError(NoEstimateError):
    """Every method that calibrates has failed. `detail` says why, and what to do."""

    def __init__(self, failures: dict[str, Reason], described: str) -> None:
        self.detail = f"{described} Simplify the formula, or add sources that are more like the target."
        super().__init__(f"No valid estimate. {self.detail}", common_cause(failures.values()))
