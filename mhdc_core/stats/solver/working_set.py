"""The columns that the solver has formed, and their Gram matrix under the rows' changing curvature."""

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.stats.solver.columns import row_blocks, weighted_gram

# Under this many cells, recomputing a Gram matrix is quicker than patching it.
_SMALL = 1 << 19
# Spare columns cost no memory until they are written.
_ROOM = 64


class _Room(np.ndarray[tuple[int, int], np.dtype[np.float64]]):
    """Marks an array whose spare rows belong to nobody else."""


def with_room(columns: int, rows: int) -> Floats:
    """An empty design, which a `WorkingSet` can extend where it lies."""
    if columns * rows <= _SMALL:
        return np.empty((columns, rows))
    return np.ndarray((columns, rows), buffer=_Room((columns + _ROOM, rows)))


class WorkingSet:
    """`design` holds one column in each of its rows, and changes in place so that it is seldom copied.

    If it comes from `with_room`, it grows into that room.
    """

    def __init__(self, design: Floats) -> None:
        self.design = design
        self._store = np.asarray(design.base) if isinstance(design.base, _Room) else design
        self._gram: Floats | None = None
        self._curvature = np.empty(0)

    def spare(self, count: int) -> Floats | None:
        """Room in which to form `count` columns for `replace`, or None if a copy would cost little."""
        held, height = self.design.shape
        if (held + count) * height <= _SMALL:
            return None
        if held + count > len(self._store):
            self._store = np.empty((held + count + _ROOM + (held + count) // 4, height))
            self._store[:held] = self.design
            self.design = self._store[:held]
        return self._store[held : held + count]

    def replace(self, kept: Ints, rows: Floats) -> None:
        """Keep the columns at the increasing positions `kept`, then add `rows`."""
        count, width = len(kept), len(kept) + len(rows)
        if self.design.size + rows.size <= _SMALL:
            self.design = self._store = np.concatenate([self.design[kept], rows])
            self._gram = None
            return
        if width > len(self._store):
            self.spare(len(rows))
        for position, row in enumerate([*(self.design[origin] for origin in kept), *rows]):
            if not np.may_share_memory(self._store[position], row):
                self._store[position] = row
        self.design = self._store[:width]
        rows = self.design[count:]
        if self._gram is None or len(rows) > count // 2:
            self._gram = None
            return
        gram = np.zeros((width, width))
        gram[:count, :count] = self._gram[np.ix_(kept, kept)]
        for run in row_blocks(rows.shape[1], len(rows)):
            gram[count:] += (rows[:, run] * self._curvature[run]) @ self.design[:, run].T
        gram[:count, count:] = gram[count:, :count].T
        self._gram = gram

    def gram(self, curvature: Floats, slack: float) -> Floats:
        """A' diag(c) A, for some c within a relative `slack` of `curvature` in every row."""
        if self.design.size <= _SMALL:
            self._gram = None
            return weighted_gram(self.design.T, curvature)
        if self._gram is not None:
            # A Newton step changes few rows by much: those in the tails.
            change = curvature - self._curvature
            stale = (np.abs(change) > slack * curvature).nonzero()[0]
            if 4 * len(stale) < len(curvature):
                for run in row_blocks(len(stale), len(self.design)):
                    block = self.design.take(stale[run], axis=1)
                    self._gram += (block * change[stale[run]]) @ block.T
                self._curvature[stale] = curvature[stale]
                return self._gram
        self._gram, self._curvature = weighted_gram(self.design.T, curvature), curvature.copy()
        return self._gram
