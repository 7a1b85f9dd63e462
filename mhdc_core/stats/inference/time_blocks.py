"""Calendar blocks, which all sites share because they share their weather."""

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints

_HOUR = 3600
_DAY = 24 * _HOUR
FEWEST_BLOCKS = 5
_WANTED_BLOCKS = 20
_FEWEST_STEPS = 12
# Each divides the next, and all count from 1970, so two studies' blocks never overlap in part.
_WIDTHS = (
    *(1, 10, 60, 300, 900, 1800),
    *(hours * _HOUR for hours in (1, 3, 6, 12, 24)),
    *(3 * _DAY << doublings for doublings in range(12)),
)


def block_width(time: Ints, step: int) -> int:
    """In seconds: the widest of the nested widths that leaves the target 20 blocks."""
    candidates = [width for width in _WIDTHS if width >= _FEWEST_STEPS * step] or [_FEWEST_STEPS * step]
    for width in reversed(candidates):
        if np.count_nonzero(np.diff(time // width)) + 1 >= _WANTED_BLOCKS:
            return width
    return candidates[0]


def join_blocks(block: Ints, exposed: Flags) -> Ints | None:
    """Each row's block, after each block with an `exposed` row has joined a neighbour.

    A joined block has the label of its first. Of its two edges, a block gives up the one that fewer of the
    wider calendars share, so other sites and later studies make the same join. None if no row is exposed,
    or only `FEWEST_BLOCKS` are left.
    """
    labels, place = np.unique(block, return_inverse=True)
    if not exposed.any() or len(labels) <= FEWEST_BLOCKS:
        return None
    # An edge's rank is the power of two in its label. Block k lies between edges k and k + 1.
    ranks = np.concatenate([[np.inf], labels[1:] & -labels[1:], [np.inf]])
    ranks[1:-1][labels[1:] == 0] = 2.0**62
    chosen = np.unique(place[exposed])
    edges = np.unique(chosen + (ranks[chosen + 1] < ranks[chosen]))
    # Joins within narrower blocks come first, since they may be enough.
    edges = edges[ranks[edges] == ranks[edges].min()][: len(labels) - FEWEST_BLOCKS]
    starts = np.delete(labels, edges)
    return np.asarray(starts[np.searchsorted(starts, block, side="right") - 1])


def fold_blocks(totals: Floats, squares: Floats, min_count: int) -> Ints:
    """For each block in order, the block that stands for it once the short ones are folded.

    `totals` and `squares` are blocks × e: Σw and Σw² under each of e weightings. A block is short
    if its effective size under any of them is below `min_count`. It joins the next, or at the end
    of the calendar the one before.
    """
    owner = np.arange(len(totals))

    def long_enough(first: int, last: int) -> bool:
        total, square = totals[first : last + 1].sum(axis=0), squares[first : last + 1].sum(axis=0)
        return bool((total**2 >= (min_count - 1e-9) * square).all())

    starts, first = [], 0
    for last in range(len(totals)):
        if long_enough(first, last):
            starts.append(first)
            first = last + 1
    while len(starts) > 1 and not long_enough(starts[-1], len(totals) - 1):
        starts.pop()
    for start, end in zip(starts or [0], [*starts[1:], len(totals)], strict=True):
        owner[start:end] = start + np.argmax(totals[start:end].sum(axis=1))
    return owner
