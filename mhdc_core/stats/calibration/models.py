"""The working models and the summaries that make up a calibration fit. None of them holds a row."""

from dataclasses import dataclass

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.stats.score import Score


@dataclass(frozen=True)
class LinearIndex:
    """x ↦ intercept + Σ values · feature[index]."""

    intercept: float
    index: Ints
    values: Floats


@dataclass(frozen=True)
class Moments:
    means: Floats
    variances: Floats


@dataclass(frozen=True)
class SourceMeans:
    """A source as the target must see it to give it a share. `gaps` are support cells that it lacks."""

    size: float
    deff: float
    usable: Flags
    means: Floats
    gaps: Ints


@dataclass(frozen=True)
class MixtureComponent:
    """log n_u r_u(x): source u's part of the mixture that models the target. It is zero inside `gaps`."""

    score: LinearIndex
    gaps: Ints


@dataclass(frozen=True)
class Share:
    """π_u(x): component number `own` over the sum of all components."""

    components: tuple[MixtureComponent, ...]
    own: int


@dataclass(frozen=True)
class TargetMoments:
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
class FitSetting:
    """What one fit is weighted towards, the features that it may use, and its sources' design effect."""

    target_moments: TargetMoments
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
class ModelMoments:
    """The target's side of the constraints.

    `ratio_means` are the means of each 1/w_k. `soft` holds each 1/w_k, rescaled to mean one, and its
    products with that model's features. `proxy_means` is outcome models × k, for PMC.
    """

    ratio_means: Floats
    soft: Moments
    proxy_means: Floats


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
class Calibration:
    """`score` is Σ p_i (S_a − θ'U)_i at the request's point, times the target's mass.

    `means` are the stored features' under the weights p. `weight_shares` is the weight in each of up to
    ten equal groups of rows, lightest first. `relaxation` names the constraints that they meet.
    """

    projection: Projection
    score: Score
    relaxation: str
    tolerance: float
    projection_penalty: float
    effective_size: float
    means: Floats
    weight_shares: Floats
