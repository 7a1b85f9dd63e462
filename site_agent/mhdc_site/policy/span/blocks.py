"""Joining time blocks whose own sums, beside those of earlier studies, would single out a row."""

from collections.abc import Sequence

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.stats.inference.time_blocks import FEWEST_BLOCKS
from mhdc_site.policy.span.audit import Audit, Trial
from mhdc_site.policy.span.basis import Span
from mhdc_site.policy.span.vectors import StudyRows

_SUMS = "sums by time block"


class Blocks:
    """`block` numbers each row's block from zero. A unit is the blocks that are summed together."""

    def __init__(self, audit: Audit, rows: StudyRows, block: Ints) -> None:
        self._audit, self._rows, self._block = audit, rows, block

    def settle(self, owners: Ints, share: float, where: str) -> Ints:
        """Count the sums, and give for each block the one that stands for its unit: `owners`, if they fit.

        Blocks that cannot stand alone are joined to each other, neighbours or not. When a period moves on,
        the stub at its start can hide only behind rows at its end, since all blocks between have been sent.
        """
        audit, span = self._audit, Span(dict(self._audit.draft.arrays))
        waiting = [np.flatnonzero(owners == owner) for owner in np.unique(owners)]
        if not (trial := self._trial(waiting)).exposed(audit.limit, share).any():
            audit.keep(trial)
            return owners
        units, rest = self._split(waiting, span.ceiling(audit.limit, share))
        # A variance needs a few units, even if they take all the room, or else a steward's approval.
        if len(units) + bool(rest) < FEWEST_BLOCKS and len(rest) > 1:
            few = np.array_split(np.concatenate(rest), min(FEWEST_BLOCKS - len(units), len(rest)))
            units, rest = [*units, *few], []
        units += [np.concatenate(rest)] if rest else []
        audit.keep(self._trial(units), _SUMS, where)
        sizes, owners = np.bincount(self._block), owners.copy()
        for unit in units:
            owners[unit] = unit[sizes[unit].argmax()]
        return owners

    def _split(self, waiting: list[Ints], ceiling: Floats) -> tuple[list[Ints], list[Ints]]:
        """Units that fit, alone or joined in twos, fours and so on. Then those of `waiting` in none."""
        units, left = [], waiting
        while len(left) > 1:
            fits = self._count(left, ceiling)
            units += [unit for unit, fit in zip(left, fits, strict=True) if fit]
            left = [unit for unit, fit in zip(left, fits, strict=True) if not fit]
            left = [np.concatenate(left[start : start + 2]) for start in range(0, len(left), 2)]
        return units, [unit for unit in waiting if left and unit[0] in left[0]]

    def _count(self, units: Sequence[Ints], ceiling: Floats) -> list[bool]:
        """Which units fit, taken in turn. Their sums are counted."""
        trial = self._trial(units)
        if (trial.after.leverage <= ceiling).all():
            self._audit.keep(trial)
            return [True] * len(units)
        if (half := len(units) // 2) == 0:
            return [False]
        return self._count(units[:half], ceiling) + self._count(units[half:], ceiling)

    def _trial(self, units: Sequence[Ints]) -> Trial:
        arrays = self._audit.copy()
        return self._audit.trial(arrays, self._rows.terms(arrays, (np.isin(self._block, u) for u in units)))
