"""A site's rows as numbers: where tables and formulas end and estimation begins."""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.reasons import DropReason
from mhdc_core.stats.features import Features
from mhdc_core.stats.filling import FeatureMoments, Filled


@dataclass(frozen=True)
class Category:
    """A categorical variable and the levels that the target has, the reference first."""

    name: str
    levels: tuple[str, ...]


@dataclass(frozen=True)
class Scaling:
    """The target's mean and SD behind one `scale()` in a formula."""

    name: str
    mean: float
    sd: float


@dataclass(frozen=True)
class Curve:
    """The target's knots for one `ns()` in a formula, or its recurrence for one `poly()`."""

    name: str
    numbers: tuple[float, ...]


@dataclass(frozen=True)
class Range:
    """Where the target's values of a variable lie, but for its most extreme rows."""

    name: str
    low: float
    high: float


@dataclass(frozen=True)
class Unit:
    """The unit that a site's header gives for a column."""

    column: str
    unit: str


@dataclass(frozen=True)
class Layout:
    """All that a source must know of the target to build the same columns from the same plan.

    Stored feature j is (value − centre[j]) / scale[j]: by the target's mean and SD, except where
    `indicator[j]`. That marks a level of a category, or a number with at most two values at the
    target, which become 0 and 1 (a constant becomes 0). An indicator's mean is a count, so it is not
    given away here. `step` is the target's time grid in seconds, or 0.
    """

    step: int
    categories: tuple[Category, ...]
    scalings: tuple[Scaling, ...]
    centre: Floats
    scale: Floats
    indicator: Flags
    units: tuple[Unit, ...] = ()
    curves: tuple[Curve, ...] = ()


@dataclass(frozen=True)
class TargetCoordinates:
    """The target's coordinates, which every source adopts.

    Z̃ = (Z − term_centre) · whitening has identity second moments on the target. Calendar block b
    starts at block_origin + b · block_width seconds. `cuts` holds the target's quantiles of each
    continuous covariate at `probabilities`, one row per covariate. With `[missing] keep`, a source
    predicts the features that it lacks from `moments`.
    """

    layout: Layout
    term_centre: Floats
    whitening: Floats
    block_origin: int
    block_width: int
    probabilities: Floats
    cuts: Floats
    moments: FeatureMoments | None = None


@dataclass(frozen=True)
class Covariate:
    """A variable on which the sites must overlap.

    A number has one stored feature and no levels. A category has one indicator for each of its
    levels, in order; with two levels, only the second has one, and with one level, none has.
    """

    name: str
    features: Ints
    levels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Design:
    """The columns that a plan and a layout define. Every site derives it for itself.

    `terms` names the columns of Z, with "Intercept" first if `intercept`. `features` names all P
    features, the stored ones and then the squares. `ratio`, `outcome` and `basis` index into them.
    `squared` gives the stored feature behind each square. `term_categories` names, for each term that is
    one level's indicator or a multiple of it, the term without the level.
    With `arms`, each outcome model comes once for each arm, so model k is fitted on arm k mod their count.
    """

    response: str
    terms: tuple[str, ...]
    intercept: bool
    features: tuple[str, ...]
    covariates: tuple[Covariate, ...]
    ratio: tuple[Ints, ...]
    outcome: tuple[Ints, ...]
    basis: Ints
    squared: tuple[int, ...] = ()
    term_categories: tuple[str | None, ...] = ()
    arms: tuple[str, ...] = ()


@dataclass(frozen=True)
class Sample:
    """The n rows that a site contributes, in a canonical order.

    The order depends on the values alone, and not on their units: by time where there is a clock.

    response: n, or None at the target.
    terms: Z, n × q, on the formula's own scale.
    weights: design weights, positive and summing to one; all equal if the study has none.
    cluster: codes 0, 1, ... in order of first appearance, or None.
    time: seconds since 1970 at the start of each row's interval, or None.
    position: each row's index in the input, of `input_rows`.
    drops: rows of the study's period that were not used, counted by reason.
    notes: warnings for the analyst. They name the site and quote no cell.
    units: of the columns that state one.
    filled: which features were missing, and where, if any was.
    index_offset: the formula's offset, under a link. With no link, `response` is already less it.
    arm: with a treatment, each row's place in `Design.arms`.
    under_arms: n × arms, from `responses_under_arms`, which the equation takes in place of the response.
    repeats: how many equal rows each stands for, where counts are too large to write out; or None. Its
        weight is that of them all.
    cluster_repeats: the same for each cluster, where such rows are clusters of their own.
    weight_total: the sum of the design weights as they were given, if there are any.
    """

    response: Floats | None
    terms: Floats
    features: Features
    weights: Floats
    cluster: Ints | None
    time: Ints | None
    position: Ints
    input_rows: int
    drops: dict[DropReason, int]
    notes: tuple[str, ...]
    units: tuple[Unit, ...] = ()
    filled: Filled | None = None
    index_offset: Floats | None = None
    arm: Ints | None = None
    under_arms: Floats | None = None
    repeats: Floats | None = None
    cluster_repeats: Floats | None = None
    weight_total: float | None = None

    @property
    def stands_for(self) -> Floats:
        return np.ones(len(self.weights)) if self.repeats is None else self.repeats

    @property
    def rows(self) -> int:
        """How many rows the sample stands for."""
        return len(self.weights) if self.repeats is None else round(float(self.repeats.sum()))

    @property
    def clusters_stand_for(self) -> Floats:
        assert self.cluster is not None
        return np.ones(self.cluster.max() + 1) if self.cluster_repeats is None else self.cluster_repeats

    @property
    def dropped(self) -> dict[str, int]:
        return {reason.text: count for reason, count in self.drops.items()}


def base_pairs(design: Design, usable: Flags, crossable: Flags) -> tuple[Ints, Ints]:
    """Features and multipliers of the soft columns that need no model: the basis, and features × Z̃."""
    constant = len(design.features)
    outcome = np.unique(np.concatenate([*design.outcome, np.zeros(0, dtype=np.int64)]))
    basis = np.union1d(design.basis, outcome) if design.intercept else design.basis
    basis = basis[usable[basis]]
    crossed = np.append(outcome[crossable[outcome]], constant)
    terms = np.arange(1, len(design.terms) + (not design.intercept))
    return (
        np.concatenate([basis, np.tile(crossed, len(terms))]),
        np.concatenate([np.zeros_like(basis), np.repeat(terms, len(crossed))]),
    )
