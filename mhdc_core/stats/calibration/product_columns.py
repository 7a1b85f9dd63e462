"""Columns that are a feature times a multiplier, which are never formed all at once."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.stats.calibration.models import Moments
from mhdc_core.stats.calibration.product_sums import product_sums
from mhdc_core.stats.features import LONG_COLUMN, Features
from mhdc_core.stats.summaries import varies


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
        sums: Floats = self._sums(values)[0]
        return (sums - self.centre * float(values.sum())) * self.factor

    def cross_squares(self, values: Floats) -> Floats:
        """(A∘A)'v, for v ≥ 0."""
        sums, squares = self._sums(values, squares=True)
        total = squares - self.centre * (2 * sums - self.centre * values.sum())
        return np.asarray(np.maximum(total, 0.0) * self.factor**2)

    def take(self, index: Ints, out: Floats | None = None) -> Floats:
        feature = self.feature[index]
        constant = feature == self.features.shape[1]
        if constant.all():
            taken = np.empty((self.shape[0], len(index)), order="F") if out is None else out
        else:
            taken = self.features.take(np.where(constant, 0, feature), out)
        taken[:, constant] = 1.0
        for run in range(len(index)) if len(taken) >= LONG_COLUMN else [slice(None)]:
            block, chosen = taken[:, run], index[run]
            block *= self.multipliers[:, self.multiplier[chosen]]
            block -= self.centre[chosen]
            block *= self.factor[chosen]
        return taken

    def moments(self, weights: Floats) -> Moments:
        """Of the products before centring and scaling, under weights that sum to one."""
        means, squares = self._sums(weights, squares=True)
        return Moments(means, np.maximum(squares - means**2, 0.0))

    def against(
        self, weights: Floats, size: float, target_moments: Moments, target_size: float
    ) -> "ProductColumns":
        """Centred at the target's means, and scaled by √((n₀ var_own + n₁ var_goal) / (n₀ + n₁)).

        No weighting of these rows can move a column that is constant on them, so it is turned off.
        """
        own = self.moments(weights)
        variance = (target_size * own.variances + size * target_moments.variances) / (target_size + size)
        live = varies(own.means, own.variances)
        factor = np.zeros(len(variance))
        factor[live] = variance[live] ** -0.5
        return replace(self, centre=target_moments.means, factor=factor)

    def _sums(self, values: Floats, squares: bool = False) -> Floats:
        """Σ v·product, and with `squares` Σ v·product² under it, in one pass over the rows."""
        tables = product_sums(self.features, self.multipliers, values, squares)
        return tables.reshape(len(tables), -1).take(self._place, axis=1)

    @cached_property
    def _place(self) -> Ints:
        return np.asarray(self.feature * self.multipliers.shape[1] + self.multiplier)


def chance_imbalance(columns: int, size: float, target_size: float, deff: float) -> float:
    """ω = √(2 log(2m) (1/n₁ + 1/n₀) deff): the largest of m differences in means that chance gives."""
    return math.sqrt(2 * math.log(2 * max(columns, 1)) * (1 / size + 1 / target_size) * deff)
