"""Calendar blocks, which all sites share because they share their weather."""

import numpy as np

from mhdc_core.arrays import Floats, Ints

_HOUR = 3600
_DAY = 24 * _HOUR
_WANTED_BLOCKS = 25
_FEWEST_STEPS = 12
_WIDTHS = (
    *(1, 10, 60, 300, 900, 1800),
    *(hours * _HOUR for hours in (1, 2, 3, 6, 12)),
    *(days * _DAY for days in (1, 2, 3, 5, 7, 10, 14, 21, 28, 42, 56, 91, 182, 365, 730, 1826, 3652)),
)


def choose_blocks(time: Ints, step: int, fixed_width: int | None) -> tuple[int, int]:
    """The origin and width in seconds: the widest round width that leaves the target 25 blocks."""
    origin = int(time[0]) // _DAY * _DAY
    if fixed_width is not None:
        return origin, fixed_width
    candidates = [width for width in _WIDTHS if width >= _FEWEST_STEPS * step] or [_FEWEST_STEPS * step]
    for width in reversed(candidates):
        if np.count_nonzero(np.diff((time - origin) // width)) + 1 >= _WANTED_BLOCKS:
            return origin, width
    return origin, candidates[0]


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
