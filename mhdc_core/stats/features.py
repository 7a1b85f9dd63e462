"""A site's feature matrix, whose squares are computed as they are needed."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.runtime.threads import check_interruption

_BLOCK_CELLS = 1 << 18
# Up to this size one whole copy is quicker than passes in blocks, and too small to matter.
_DENSE_CELLS = 1 << 22
# From this many rows, one column at a time is quicker than a temporary copy of several.
LONG_COLUMN = 2048


class Features:
    """The n × P matrix F = (B, B[:, squared]² − 1), where B is `parts` stacked by rows.

    Parts are held, not copied, and are quickest in column-major order.
    """

    def __init__(self, parts: Sequence[Floats], squared: Ints) -> None:
        self.parts = tuple(parts)
        self.squared = squared
        self._stored = parts[0].shape[1]
        self.shape = (sum(len(part) for part in parts), self._stored + len(squared))
        self._dense: Floats | None = None
        if len(parts) == 1 and not len(squared):
            self._dense = parts[0]
        elif self.shape[0] * self.shape[1] <= _DENSE_CELLS:
            self._dense = self.take(np.arange(self.shape[1]))

    @staticmethod
    def stack(members: Sequence["Features"]) -> "Features":
        """If any member has its squares stored, so has the stack."""
        if len({len(member.squared) for member in members}) > 1:
            members = [
                Features([each.take(np.arange(each.shape[1]))], each.squared[:0])
                if len(each.squared)
                else each
                for each in members
            ]
        return Features([part for member in members for part in member.parts], members[0].squared)

    def replacing(self, index: Ints, columns: Floats) -> "Features":
        """A copy with other values in the stored columns at `index`."""
        stored = np.asfortranarray(np.concatenate(self.parts))
        stored[:, index] = columns
        return Features([stored], self.squared)

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Runs of rows that fit a processor's cache, each as a dense block. Do not write to them."""
        if self._dense is not None and self._dense.size <= _BLOCK_CELLS:
            yield slice(0, self.shape[0]), self._dense
            return
        height = max(256, _BLOCK_CELLS // max(self.shape[1], 1))
        offset = 0
        for part in self.parts if self._dense is None else (self._dense,):
            for start in range(0, len(part), height):
                check_interruption()
                block = part[start : start + height]
                if self._dense is None and len(self.squared):
                    block = np.concatenate([block, block.T[self.squared].T ** 2 - 1], axis=1)
                yield slice(offset + start, offset + start + len(block)), block
            offset += len(part)

    @cached_property
    def powers(self) -> tuple[Floats, Floats] | None:
        """F and F∘F, if they are small enough to stay in a processor's cache."""
        if self._dense is None or self._dense.size > _BLOCK_CELLS:
            return None
        return self._dense, self._dense * self._dense

    def take(self, index: Ints, out: Floats | None = None) -> Floats:
        """A column-major copy of the columns at `index`, in `out` if that is given."""
        if self._dense is not None and out is None:
            return np.asfortranarray(self._dense[:, index])
        origin = np.concatenate([np.arange(self._stored), self.squared])[index]
        taken = np.empty((self.shape[0], len(index)), order="F") if out is None else out
        offset = 0
        for part in self.parts:
            rows = slice(offset, offset + len(part))
            if len(part) >= LONG_COLUMN:
                for place, column in enumerate(origin):
                    taken[rows, place] = part[:, column]
            else:
                for run in np.array_split(np.arange(len(index)), 1 + len(index) * len(part) // _BLOCK_CELLS):
                    taken[rows, run] = part[:, origin[run]]
            offset += len(part)
        for position in np.flatnonzero(index >= self._stored):
            square = taken[:, position]
            square *= square
            square -= 1
        return taken

    def cross(self, values: Floats) -> Floats:
        """F'V, for V of n or n × r."""
        if self._dense is not None:
            return self._dense.T @ values
        total = np.zeros((self.shape[1], *values.shape[1:]))
        for rows, block in self.blocks():
            total += block.T @ values[rows]
        return total

    def times(self, coefficients: Floats) -> Floats:
        """FC, for C of P or P × r."""
        if self._dense is not None:
            return self._dense @ coefficients
        return np.concatenate([block @ coefficients for _, block in self.blocks()])
