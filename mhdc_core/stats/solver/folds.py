"""The moments that cross-validation needs, shared between folds: each fold's are the total less its own."""

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.stats.features import Features
from mhdc_core.stats.solver.compiled import compiled

# A spread this small beside a column's size is rounding.
_CONSTANT = 1e-10


def _reciprocal_spread(mean: Floats, variance: Floats) -> Floats:
    """1/SD, or zero for a constant column."""
    return 1 / np.sqrt(np.where(variance > (_CONSTANT * mean) ** 2, variance, np.inf))


@compiled
def _absorb(
    products: Floats, first: int, means: Floats, shares: Floats, total: Floats, training: Floats
) -> None:
    """Extend the covariances, given each fold's own products of the columns from `first` on with all."""
    folds, count, width = products.shape
    for a in range(count):
        row = first + a
        for j in range(width):
            total[row, j] = 0.0
        for k in range(folds):
            for j in range(width):
                total[row, j] += products[k, a, j]
        for k in range(folds):
            inverse, mean = 1 / shares[k], means[k, row]
            for j in range(width):
                training[k, row, j] = (total[row, j] - products[k, a, j]) * inverse - mean * means[k, j]
    for j in range(first):
        for row in range(first, width):
            total[j, row] = total[row, j]
    for k in range(folds):
        for j in range(first):
            for row in range(first, width):
                training[k, j, row] = training[k, row, j]


def enlarged(array: Floats, capacity: int, axes: int) -> Floats:
    """A copy whose last `axes` axes are padded with zeros to `capacity`."""
    larger = np.zeros(array.shape[: array.ndim - axes] + (capacity,) * axes)
    larger[tuple(slice(length) for length in array.shape)] = array
    return larger


class FoldMoments:
    """Weighted moments of the standardised columns (y, X), overall and without each fold.

    `members` lists the columns held so far, y first. With many rows that is all of them, from one pass.
    With many columns it is a working set, which `admit` extends. `total` is their covariance, and
    `training[k]`, `means[k]` and `shares[k]` are the covariance, means and weight of the rows outside
    fold k. Arrays may have spare capacity beyond `len(members)`.
    """

    def __init__(
        self, features: Features, index: Ints, response: Floats, weights: Floats, folds: Ints
    ) -> None:
        weights = weights / weights.sum()
        held = np.bincount(folds, weights)
        self.shares: Floats = held.sum() - held
        self.count = len(held)
        self.columns = 1 + len(index)
        self.complete = len(index) <= 64 or len(response) >= 8 * len(index)
        if self.complete:
            self._scan(features, index, response, weights, folds)
        else:
            self._copy(features, index, response, weights, folds)

    def _scan(self, features: Features, index: Ints, response: Floats, weights: Floats, folds: Ints) -> None:
        self.centre = np.concatenate([[weights @ response], features.cross(weights)[index]])
        products = np.zeros((self.count, self.columns, self.columns))
        sums = np.zeros((self.count, self.columns))
        everything = np.array_equal(index, np.arange(features.shape[1]))
        for rows, block in features.blocks():
            order = np.argsort(folds[rows], kind="stable")
            root = np.sqrt(weights[rows][order])
            values = np.empty((self.columns, len(order)))
            values[0] = response[rows][order]
            np.take(block.T if everything else block.T[index], order, axis=1, out=values[1:], mode="clip")
            values -= self.centre[:, None]
            values *= root
            edges = np.searchsorted(folds[rows][order], np.arange(self.count + 1))
            for k in np.flatnonzero(np.diff(edges)):
                part = values[:, edges[k] : edges[k + 1]]
                products[k] += part @ part.T
                sums[k] += part @ root[edges[k] : edges[k + 1]]
        self.scale = _reciprocal_spread(self.centre, np.einsum("kjj->j", products))
        products *= np.outer(self.scale, self.scale)
        self.members = np.arange(self.columns)
        self.means = (sums.sum(axis=0) - sums) * self.scale / self.shares[:, None]
        self.total, self.training = np.empty(products.shape[1:]), np.empty_like(products)
        _absorb(products, 0, self.means, self.shares, self.total, self.training)
        self.correlations = self.total[0]

    def _copy(self, features: Features, index: Ints, response: Floats, weights: Floats, folds: Ints) -> None:
        order = np.argsort(folds, kind="stable")
        weights, folds = weights[order], folds[order]
        values = np.empty((self.columns, len(order)))
        values[0] = response[order]
        for first in range(0, len(index), 256):
            part = features.take(index[first : first + 256]).T
            np.take(part, order, axis=1, out=values[1 + first : 257 + first], mode="clip")
        self.centre = values @ weights
        values -= self.centre[:, None]
        values *= np.sqrt(weights)
        self.scale = _reciprocal_spread(self.centre, np.einsum("ji,ji->j", values, values))
        values *= self.scale[:, None]
        self._values, self._root = values, np.sqrt(weights)
        edges = np.searchsorted(folds, np.arange(self.count + 1)).tolist()
        self._runs = [slice(edges[k], edges[k + 1]) for k in range(self.count)]
        self._outside = (folds != np.arange(self.count)[:, None]) / self.shares[:, None]
        self.correlations = values @ values[0]
        self.members = np.empty(0, np.int64)
        self._held = np.empty((0, len(order)))
        self.means, self.total = np.empty((self.count, 0)), np.empty((0, 0))
        self.training = np.empty((self.count, 0, 0))
        self.admit(np.zeros(1, np.int64))

    def admit(self, columns: Ints) -> None:
        first, width = len(self.members), len(self.members) + len(columns)
        if width > len(self.total):
            capacity = min(self.columns, max(104, width + width // 2))
            self.means = enlarged(self.means, capacity, 1)
            self.total = enlarged(self.total, capacity, 2)
            self.training = enlarged(self.training, capacity, 2)
            self._held = np.concatenate([self._held[:first], np.empty((capacity - first, len(self._root)))])
        self.members = np.concatenate([self.members, columns])
        self._held[first:width] = new = self._values[columns]
        self.means[:, first:width] = (self._outside * self._root) @ new.T
        products = np.empty((self.count, len(columns), width))
        held = self._held[:width].T
        for k, run in enumerate(self._runs):
            np.matmul(new[:, run], held[run], out=products[k])
        _absorb(products, first, self.means, self.shares, self.total, self.training)

    def pulls(self, coefficients: Floats) -> Floats:
        """For each column not yet held, its largest |covariance| with a fold's training residuals.

        `coefficients` has a row for each fold, on `members`, with zero for y.
        """
        width = len(self.members)
        coefficients = coefficients[:, :width]
        intercepts = self.means[:, 0] - np.einsum("kj,kj->k", coefficients, self.means[:, :width])
        residuals = self._held[0] - coefficients @ self._held[:width] - intercepts[:, None] * self._root
        pulls: Floats = np.abs((residuals * self._outside) @ self._values.T).max(axis=0)
        pulls[self.members] = 0.0
        return pulls
