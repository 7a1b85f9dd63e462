"""A site's sample in the target's coordinates."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.stats.calibration.models import LinearIndex
from mhdc_core.stats.equations.base import Equation
from mhdc_core.stats.features import Features
from mhdc_core.stats.filling import fill_error
from mhdc_core.stats.sample import Design, Sample, TargetCoordinates
from mhdc_core.stats.summaries import effective_size
from mhdc_core.stats.support import SupportCells
from mhdc_core.stats.tuning import ModelOptions, Tuning
from mhdc_core.stats.whitening import whiten


class SiteRows:
    """`z` is what the equation takes. `multipliers` is (1, the non-constant columns of Z̃).

    `strata` are the runs of rows that come from one site: several only where sources are stacked.
    """

    def __init__(
        self,
        tuning: Tuning,
        options: ModelOptions,
        design: Design,
        coordinates: TargetCoordinates,
        equation: Equation,
        sample: Sample,
        strata: Sequence[slice] = (slice(None),),
    ) -> None:
        self.tuning, self.options = tuning, options
        self.design, self.coordinates = design, coordinates
        self.equation = equation.with_index_offset(sample.index_offset)
        self.sample, self.strata = sample, strata
        self.features, self.weights = sample.features, sample.weights
        self.count = len(sample.weights)
        self.size = self.size_under(sample.weights)
        # Each row's block in the sums that leave the site, if that may differ from `block`.
        self.joined_block: Ints | None = None

    def size_under(self, weights: Floats) -> float:
        return effective_size(weights, self.sample.repeats)

    @cached_property
    def multipliers(self) -> Floats:
        whitened = whiten(self.sample.terms, self.coordinates)[:, int(self.design.intercept) :]
        multipliers = np.ones((self.count, 1 + whitened.shape[1]), order="F")
        multipliers[:, 1:] = whitened
        return multipliers

    @property
    def whitened(self) -> Floats:
        """Z̃."""
        return self.multipliers[:, int(not self.design.intercept) :]

    @property
    def z(self) -> Floats:
        return self.whitened if self.equation.whitened else self.sample.terms

    @property
    def y(self) -> Floats:
        assert self.sample.response is not None
        return self.sample.response

    @property
    def responses(self) -> Floats:
        """What the equation takes as y."""
        return self.y if self.sample.under_arms is None else self.sample.under_arms

    def in_arm(self, arm: int) -> Flags:
        return np.asarray(self.sample.arm == arm)

    def subset(self, kept: Flags) -> "SiteRows":
        """A copy of some of the rows, with weights that add up to one."""
        sample, features = self.sample, self.features
        by_row = {
            k: v[kept] for k, v in vars(sample).items() if isinstance(v, np.ndarray) and len(v) == self.count
        }
        by_row["weights"] /= by_row["weights"].sum()
        if sample.cluster is not None:
            by_row["cluster"] = np.unique(by_row["cluster"], return_inverse=True)[1]
        stored = np.asfortranarray(np.concatenate(features.parts)[kept])
        sample = replace(sample, features=Features([stored], features.squared), filled=None, **by_row)  # type: ignore[arg-type]
        return SiteRows(self.tuning, self.options, self.design, self.coordinates, self.equation, sample)

    @cached_property
    def constant_response(self) -> bool:
        return bool(np.ptp(self.y) <= 1e-13 * np.abs(self.y).max())

    @cached_property
    def cells(self) -> SupportCells:
        return SupportCells(self.design, self.coordinates)

    @cached_property
    def block(self) -> Ints | None:
        """Each row's calendar block."""
        if self.sample.time is None:
            return None
        return (self.sample.time - self.coordinates.block_origin) // self.coordinates.block_width

    @property
    def groups(self) -> Ints | None:
        """The labels of rows that depend on each other: clusters, or else calendar blocks."""
        return self.block if self.sample.cluster is None else self.sample.cluster

    def term_spread(self, weights: Floats) -> tuple[Floats, Floats]:
        """The eigenvalues, least first, and the eigenvectors of Σ weights_i Z̃_i Z̃_i'."""
        return np.linalg.eigh((self.whitened.T * weights) @ self.whitened)

    def fill_terms(self, weights: Floats, values: Floats) -> Floats:
        """What each row adds to its own `values`, under these `weights`, by its part in filling others."""
        holes = self.sample.filled.holes if self.sample.filled else ()
        error = fill_error(holes, self.features, self.multipliers, self.weights, weights, values)
        return np.divide(error, weights[:, None], out=np.zeros_like(error), where=weights[:, None] != 0)

    def by_input_row(self, values: Floats) -> Floats:
        """`values` in the order of the site's input, with zero for the rows that were not used."""
        return np.asarray(np.bincount(self.sample.position, values, self.sample.input_rows), dtype=np.float64)

    def evaluate(self, score: LinearIndex) -> Floats:
        if len(score.index) * self.count <= 1 << 18:
            return score.intercept + self.features.take(score.index) @ score.values
        coefficients = np.zeros(self.features.shape[1])
        coefficients[score.index] = score.values
        return score.intercept + self.features.times(coefficients)


class LocalModel(ABC):
    """A working model that is not a linear index. No message can carry it, so it is for pooled mode only."""

    @abstractmethod
    def evaluate(self, rows: SiteRows) -> Floats:
        """m(x) for an outcome model, and log w(x) for a ratio model."""


def stack_rows(members: Sequence[SiteRows]) -> SiteRows:
    """The rows of several sources as one. Each keeps the weight of its effective size."""
    first, samples = members[0], [member.sample for member in members]
    ends = np.cumsum([member.count for member in members])
    weights = np.concatenate([member.weights * member.size for member in members])
    clusters = [sample.cluster for sample in samples if sample.cluster is not None]
    offsets = np.cumsum([0, *(codes.max() + 1 for codes in clusters)])
    times = [sample.time for sample in samples if sample.time is not None]
    index_offsets = [sample.index_offset for sample in samples if sample.index_offset is not None]
    sample = replace(
        first.sample,
        response=np.concatenate([member.y for member in members]),
        terms=np.concatenate([sample.terms for sample in samples]),
        features=Features.stack([sample.features for sample in samples]),
        weights=weights / weights.sum(),
        cluster=np.concatenate([c + o for c, o in zip(clusters, offsets, strict=False)])
        if clusters
        else None,
        time=np.concatenate(times) if times else None,
        index_offset=np.concatenate(index_offsets) if index_offsets else None,
        position=np.concatenate([sample.position for sample in samples]),
        filled=None,
    )
    if first.design.arms:
        arm = np.concatenate([each.arm for each in samples if each.arm is not None])
        sample = replace(sample, arm=arm, under_arms=np.concatenate([member.responses for member in members]))
    if any(each.repeats is not None for each in samples):
        by_cluster = np.concatenate([each.clusters_stand_for for each in samples]) if clusters else None
        repeats = np.concatenate([each.stands_for for each in samples])
        sample = replace(sample, repeats=repeats, cluster_repeats=by_cluster)
    options = replace(first.options, weighted=any(member.options.weighted for member in members))
    strata = [slice(end - member.count, end) for member, end in zip(members, ends, strict=True)]
    return SiteRows(first.tuning, options, first.design, first.coordinates, first.equation, sample, strata)


def sparse_index(intercept: float, index: Ints, values: Floats) -> LinearIndex:
    kept = values != 0
    return LinearIndex(float(intercept), index[kept], values[kept])
