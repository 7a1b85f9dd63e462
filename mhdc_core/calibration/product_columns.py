"""Columns that are a feature times a multiplier, which are never formed all at once."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.features import Features
from mhdc_core.messages import Moments
from mhdc_core.summaries import varies


@dataclass(frozen=True)
class ProductColumns:
    """Column j is (features[:, feature[j]] · multipliers[:, multiplier[j]] − centre[j]) · factor[j].

    Feature number P, one past the last, is the constant 1. A factor of zero turns a column off.
    """

    features: Features
    multipliers: Floats
    feature: Ints
    multiplier: Ints
    centre: Floats
    factor: Floats

    @staticmethod
    def of(features: Features, multipliers: Floats, feature: Ints, multiplier: Ints) -> "ProductColumns":
        count = len(feature)
        return ProductColumns(features, multipliers, feature, multiplier, np.zeros(count), np.ones(count))

    @staticmethod
    def plain(features: Features, index: Ints) -> "ProductColumns":
        return ProductColumns.of(features, np.ones((features.shape[0], 1)), index, np.zeros_like(index))

    @property
    def shape(self) -> tuple[int, int]:
        return self.features.shape[0], len(self.feature)

    @property
    def live(self) -> int:
        return int(np.count_nonzero(self.factor))

    def cross(self, values: Floats) -> Floats:
        """A'v."""
        return (self._sums(values) - self.centre * float(values.sum())) * self.factor

    def cross_squares(self, values: Floats) -> Floats:
        """(A∘A)'v, for v ≥ 0."""
        total = self._square_sums(values) - self.centre * (
            2 * self._sums(values) - self.centre * values.sum()
        )
        return np.asarray(np.maximum(total, 0.0) * self.factor**2)

    def take(self, index: Ints) -> Floats:
        feature = self.feature[index]
        constant = feature == self.features.shape[1]
        taken = self.features.take(np.where(constant, 0, feature)) if not constant.all() else None
        if taken is None:
            taken = np.empty((self.shape[0], len(index)), order="F")
        taken[:, constant] = 1.0
        taken *= self.multipliers[:, self.multiplier[index]]
        taken -= self.centre[index]
        taken *= self.factor[index]
        return taken

    def moments(self, weights: Floats) -> Moments:
        """Of the products before centring and scaling, under weights that sum to one."""
        means = self._sums(weights)
        return Moments(means, np.maximum(self._square_sums(weights) - means**2, 0.0))

    def against(self, weights: Floats, size: float, goal: Moments, goal_size: float) -> "ProductColumns":
        """Centred at the goal's means, and scaled by √((n₀ var_own + n₁ var_goal) / (n₀ + n₁)).

        No weighting of these rows can move a column that is constant on them, so it is turned off.
        """
        own = self.moments(weights)
        variance = (goal_size * own.variances + size * goal.variances) / (goal_size + size)
        live = varies(own.means, own.variances)
        factor = np.zeros(len(variance))
        factor[live] = variance[live] ** -0.5
        return replace(self, centre=goal.means, factor=factor)

    def _sums(self, values: Floats) -> Floats:
        weighted = self.multipliers * values[:, None]
        return self._pick(self.features.cross(weighted), weighted)

    def _square_sums(self, values: Floats) -> Floats:
        weighted = self.multipliers**2 * values[:, None]
        return self._pick(self.features.cross_squares(weighted), weighted)

    def _pick(self, table: Floats, weighted: Floats) -> Floats:
        return np.concatenate([table.ravel(), weighted.sum(axis=0)]).take(self._place)

    @cached_property
    def _place(self) -> Ints:
        return np.asarray(self.feature * self.multipliers.shape[1] + self.multiplier)


def chance_imbalance(columns: int, size: float, goal_size: float, deff: float) -> float:
    """ω = √(2 log(2m) (1/n₁ + 1/n₀) deff): the largest of m differences in means that chance gives."""
    return math.sqrt(2 * math.log(2 * max(columns, 1)) * (1 / size + 1 / goal_size) * deff)
