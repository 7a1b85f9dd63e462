"""The closed set of requests that a site answers, and their answers. None of them holds a row.

A site keeps what earlier requests of a run made, under the names that they gave. It is deterministic,
so replaying a run's requests in order rebuilds that state.

Sizes: P features, q terms, k parameters. A feature's index is its place in `Design.features`.
"""

from dataclasses import dataclass
from typing import TypeAlias

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.plan import Plan
from mhdc_core.sample import Catalog, Layout, Unit


@dataclass(frozen=True)
class Refusal:
    """A site's answer to any request that one of its rules forbids."""

    rule: str
    reason: str


@dataclass(frozen=True)
class ListColumns:
    """To any site; answered by a `Catalog`."""

    plan: Plan


# Opening a study


@dataclass(frozen=True)
class Frame:
    """The target's coordinates, which every source adopts.

    Z̃ = (Z − term_centre) · whitening has identity second moments on the target. Calendar block b
    starts at block_origin + b · block_width seconds. `cuts` holds the target's quantiles of each
    continuous covariate at `probabilities`, one row per covariate.
    """

    layout: Layout
    term_centre: Floats
    whitening: Floats
    block_origin: int
    block_width: int
    probabilities: Floats
    cuts: Floats


@dataclass(frozen=True)
class Census:
    """A site's rows: how many, Kish's size under the design weights, and the features' means.

    `usable` marks the features with no small cell, and `crossable` those that may also be multiplied
    by Z or enter a density ratio. Means are zero where a feature is not usable.
    `units` counts clusters or calendar blocks.
    """

    rows: int
    size: float
    units: int
    dropped: dict[str, int]
    notes: tuple[str, ...]
    usable: Flags
    crossable: Flags
    means: Floats


@dataclass(frozen=True)
class DescribeTarget:
    plan: Plan


@dataclass(frozen=True)
class TargetProfile:
    """`shares` is the least part of the target that each support cell for a level holds."""

    frame: Frame
    census: Census
    shares: Floats


@dataclass(frozen=True)
class Survey:
    plan: Plan
    frame: Frame


@dataclass(frozen=True)
class SourceProfile:
    """`empty` lists the support cells where the source has no row, and `scarce` the levels where it
    has some, but fewer than the minimum count.

    `own_fit` (k) and `own_jacobian` (k × k) belong to the source's own unweighted fit, and `spread`
    is the scale of the response about its own least squares. `failure` says why that fit does not
    exist, or is empty.
    """

    census: Census
    empty: Ints
    scarce: Ints
    deff: float
    own_fit: Floats
    own_jacobian: Floats
    spread: float
    failure: str
    units: tuple[Unit, ...] = ()


# Splitting the target


@dataclass(frozen=True)
class LinearIndex:
    """x ↦ intercept + Σ values · feature[index]."""

    intercept: float
    index: Ints
    values: Floats


@dataclass(frozen=True)
class SourceMeans:
    """A source as the target must see it to give it a share. `gaps` are support cells that it lacks."""

    size: float
    deff: float
    usable: Flags
    means: Floats
    gaps: Ints


@dataclass(frozen=True)
class SplitTarget:
    sources: tuple[SourceMeans, ...]


@dataclass(frozen=True)
class Claim:
    """log n_u r_u(x), a source's claim on a target row, which is void inside its `gaps`."""

    score: LinearIndex
    gaps: Ints


@dataclass(frozen=True)
class Split:
    claims: tuple[Claim, ...]


@dataclass(frozen=True)
class Share:
    """π_u(x): claim number `own` over the sum of all claims."""

    claims: tuple[Claim, ...]
    own: int


# One calibration fit


@dataclass(frozen=True)
class Moments:
    means: Floats
    variances: Floats


@dataclass(frozen=True)
class DescribeGoal:
    """To the target: its summaries under a share, or whole if there is none."""

    share: Share | None


@dataclass(frozen=True)
class Goal:
    """What a source is weighted towards.

    `mass` is the target's mean of the share and `size` is Kish's. `means` is (P + 1) × r: each
    feature, and then 1, times each of (1, the non-constant columns of Z̃); zero where withheld or not
    needed. `variances` has the same shape. It merely sets a scale, so only the whole target gives it.
    """

    mass: float
    size: float
    means: Floats
    variances: Floats | None


@dataclass(frozen=True)
class FitModels:
    """To a source: fit the working models for the fit called `fit`, on the features flagged."""

    fit: str
    goal: Goal
    share: Share | None
    usable: Flags
    crossable: Flags
    deff: float


@dataclass(frozen=True)
class RatioModel:
    """w(x) = share(x) · exp(score(x)), held within exp(±bound), for `Design.ratio[model]`."""

    model: int
    score: LinearIndex
    bound: float
    penalty: float


@dataclass(frozen=True)
class OutcomeModel:
    """m(x) = link⁻¹(score(x)), the score held within `lowest` and `highest`, for `Design.outcome[model]`.

    `spread` is the root mean square of its out-of-fold residuals.
    """

    model: int
    score: LinearIndex
    link: str
    lowest: float
    highest: float
    spread: float
    penalty: float
    relax: float


@dataclass(frozen=True)
class Models:
    """`centre` is the source's mean response."""

    ratio: tuple[RatioModel, ...]
    outcome: tuple[OutcomeModel, ...]
    centre: float
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Point:
    """Where an estimating equation is evaluated: its parameters, and a quantile's bandwidth."""

    beta: Floats
    bandwidth: float


@dataclass(frozen=True)
class DescribeModels:
    """To the target: summarise the columns that a source's models define."""

    fit: str
    share: Share | None
    usable: Flags
    crossable: Flags
    models: Models
    point: Point


@dataclass(frozen=True)
class ModelMoments:
    """The target's side of the constraints.

    `ratio_means` are the means of each 1/w_k. `soft` holds each 1/w_k, rescaled to mean one, and its
    products with that model's features. `proxy_means` is outcome models × k, for PMC.
    """

    ratio_means: Floats
    soft: Moments
    proxy_means: Floats


@dataclass(frozen=True)
class Calibrate:
    fit: str
    moments: ModelMoments
    point: Point


@dataclass(frozen=True)
class Projection:
    """θ'U for each of the k equations.

    `free` is (1 + outcome models) × k, for the intercept and each m·Z_j. `values` is len(index) × k,
    for the soft columns at `index`, centred at the target's means and not rescaled.
    """

    free: Floats
    index: Ints
    values: Floats


@dataclass(frozen=True)
class Score:
    """A site's part of an estimating equation (k), and its Jacobian (k × k).

    `smooth_jacobian` is a steadier estimate of it for the variance, where the equation has one.
    """

    value: Floats
    jacobian: Floats
    smooth_jacobian: Floats | None


@dataclass(frozen=True)
class Calibration:
    """`score` is Σ p_i (S_a − θ'U)_i at the request's point, times the goal's mass.

    `means` are the stored features' under the weights p. `weight_shares` is the weight in each of up to
    ten equal groups of rows, lightest first.
    """

    projection: Projection
    score: Score
    rung: str
    tolerance: float
    projection_penalty: float
    effective_size: float
    means: Floats
    weight_shares: Floats


@dataclass(frozen=True)
class Adopt:
    """To the target: take a source's projection as the target's part of `fit`. Answered by `Done`."""

    fit: str
    projection: Projection


@dataclass(frozen=True)
class Done:
    pass


# Estimates and their uncertainty


@dataclass(frozen=True)
class Evaluate:
    """A site's part of the equation that adds up `fits`; answered by a `Score`.

    With no fits, a source gives the sum of the whole of S over its own unweighted rows.
    """

    fits: tuple[str, ...]
    point: Point


@dataclass(frozen=True)
class SumInfluence:
    """Sums of ψ_i, a row's centred terms in each of `equations`, side by side."""

    equations: tuple[Evaluate, ...]
    variance: str


@dataclass(frozen=True)
class InfluenceSums:
    """`rows` is Σ ψ_i ψ_i'. The rest depends on the kind of variance.

    `adjusted` is the same sum over the site's `units`, rows or clusters, after the small-sample
    adjustment. For calendar blocks, `block_sums` has one row for each of `blocks` instead, and
    `folded` says whether any short block was joined to its neighbour.
    """

    rows: Floats
    units: int
    adjusted: Floats | None
    blocks: Ints | None
    block_sums: Floats | None
    folded: bool


@dataclass(frozen=True)
class SumPowers:
    """Fourth-order sums over units: Σ (Lψ)⁴ for each row of L = `linear`, and Σ (ψ'Qψ)² for `quadratic`."""

    influence: SumInfluence
    linear: Floats
    quadratic: Floats | None


@dataclass(frozen=True)
class PowerSums:
    linear: Floats
    quadratic: float


Request: TypeAlias = (
    ListColumns
    | DescribeTarget
    | Survey
    | SplitTarget
    | DescribeGoal
    | FitModels
    | DescribeModels
    | Calibrate
    | Adopt
    | Evaluate
    | SumInfluence
    | SumPowers
)
Answer: TypeAlias = (
    Refusal
    | Catalog
    | TargetProfile
    | SourceProfile
    | Split
    | Goal
    | Models
    | ModelMoments
    | Calibration
    | Done
    | Score
    | InfluenceSums
    | PowerSums
)
