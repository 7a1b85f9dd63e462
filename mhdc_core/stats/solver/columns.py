"""Matrices as the solver sees them, and the orthonormal basis of a rank-deficient one."""

from typing import Protocol

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.runtime.threads import sum_over_rows

RANK_CUT = 1e-6
_BLOCK_CELLS = 1 << 17


class Columns(Protocol):
    """An n × m matrix A that is never formed whole."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def cross(self, values: Floats) -> Floats:
        """A'v, for v of n."""

    def take(self, index: Ints, out: Floats | None = None) -> Floats:
        """The columns at `index`, column-major, in `out` if that is given."""


class DenseColumns:
    """A matrix that is already in memory, in either order."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix

    @property
    def shape(self) -> tuple[int, int]:
        return self._matrix.shape[0], self._matrix.shape[1]

    def cross(self, values: Floats) -> Floats:
        return values @ self._matrix

    def take(self, index: Ints, out: Floats | None = None) -> Floats:
        if out is None:
            return self._matrix.T[index].T
        for rows in row_blocks(*self.shape):
            out[rows] = self._matrix[rows, index]
        return out


def row_blocks(rows: int, width: int) -> list[slice]:
    """Runs of rows that fit a processor's cache."""
    height = max(512, _BLOCK_CELLS // max(width, 1))
    return [slice(start, start + height) for start in range(0, rows, height)]


def weighted_gram(matrix: Floats, weights: Floats) -> Floats:
    """A' diag(w) A, without a copy of A."""
    if matrix.size <= _BLOCK_CELLS:
        block = matrix * np.sqrt(weights)[:, None]
        return block.T @ block

    def gram_of(run: slice) -> Floats:
        part, own = matrix[run], weights[run]
        gram = np.zeros((matrix.shape[1], matrix.shape[1]))
        for rows in row_blocks(*part.shape):
            block = part[rows] * np.sqrt(own[rows])[:, None]
            gram += block.T @ block
        return gram

    return sum_over_rows(gram_of, *matrix.shape)


def whitening(matrix: Floats, weights: Floats) -> Floats:
    """T such that AT is a basis of A's columns, orthonormal under the row weights.

    Columns are scaled to one size, and then singular values under `RANK_CUT` of the largest are cut.
    """
    gram = weighted_gram(matrix, weights)
    size = np.sqrt(gram.diagonal())
    if not size.any():
        return np.zeros((len(size), 0))
    scale = 1 / np.where(size > 0, size, np.inf)
    squares, directions = np.linalg.eigh(gram * scale * scale[:, None])
    relative = squares / squares[-1]
    if ((relative > 1e-14) & (relative < 1e-7)).any():
        # Squaring has blurred the directions near the cut, so pay for a QR factorisation.
        triangle = np.zeros((0, len(size)))
        for rows in row_blocks(*matrix.shape):
            block = matrix[rows] * np.sqrt(weights[rows])[:, None] * scale
            triangle = np.asarray(np.linalg.qr(np.concatenate([triangle, block]), mode="r"))
        _, singular, transposed = np.linalg.svd(triangle, full_matrices=False)
        squares, directions = singular**2, transposed.T
    kept = squares > RANK_CUT**2 * squares.max()
    transform: Floats = directions[:, kept] / np.sqrt(squares[kept]) * scale[:, None]
    return transform
