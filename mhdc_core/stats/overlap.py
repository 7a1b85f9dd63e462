"""Where a source has no rows although the target has, beyond what chance explains."""

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.reasons import Cause, Reason
from mhdc_core.stats.support import LARGE_LEVEL, SupportCells
from mhdc_core.wording import count

_LARGE_RANGE = 0.25
# How often a source with the target's own distribution may be found to lack some level, and some range.
_LEVEL_CHANCE, _RANGE_CHANCE = 0.01, 0.005
_NAMED_GAPS = 3


@dataclass(frozen=True)
class Gap:
    """`share` is the least part of the target that lies in it."""

    description: str
    share: float
    large: bool
    cells: tuple[int, ...]


def find_gaps(
    cells: SupportCells, level_shares: Floats, empty: Ints, target_size: float, size: float
) -> list[Gap]:
    """The gaps of a source of `size` rows, largest first."""

    def beyond_chance(share: float, chance: float) -> bool:
        # That the rows in a region all belong to the target, if rows fell to the two sites at random.
        held, total = share * target_size, target_size + size
        log_chance = _log_falling(target_size, held) - _log_falling(total, held)
        return log_chance < math.log(chance)

    gaps = []
    for cell in empty[empty < len(cells.levels)]:
        level, share = cells.levels[cell], float(level_shares[cell])
        if beyond_chance(share, _LEVEL_CHANCE / len(cells.levels)):
            where = f"{level.covariate.name} = {level.label}"
            gaps.append(Gap(where, share, share >= LARGE_LEVEL - 1e-9, (int(cell),)))
    ranges = [int(cell) for cell in empty[empty >= len(cells.levels)]]
    for covariate, members in groupby(ranges, lambda cell: cells.locate(cell)[0]):
        runs = [
            [cell for _, cell in run]
            for _, run in groupby(enumerate(members), lambda pair: pair[1] - pair[0])
        ]
        places = [[cells.locate(cell)[1] for cell in run] for run in runs]
        shares = [float(cells.range_shares[place].sum()) for place in places]
        chance = _RANGE_CHANCE / (2 * len(cells.continuous))
        real = [k for k, share in enumerate(shares) if beyond_chance(share, chance)]
        if real:
            share = sum(shares[k] for k in real)
            parts = " and ".join(_name_range(places[k], len(cells.range_shares)) for k in real)
            where = f"{parts} of {cells.continuous[covariate].name}"
            gaps.append(
                Gap(where, share, share >= _LARGE_RANGE - 1e-9, tuple(c for k in real for c in runs[k]))
            )
    return sorted(gaps, key=lambda gap: (not gap.large, -gap.share, gap.description))


def describe_scarcity(
    cells: SupportCells, level_shares: Floats, scarce: Ints, target_size: float, rows: int, min_count: int
) -> Reason | None:
    """Why a source cannot be balanced on a level that it withholds and the target clearly has more of."""
    for cell in scarce:
        level, share = cells.levels[cell], float(level_shares[cell])
        noise = math.sqrt(share * (1 - share) * (1 / target_size + 1 / rows))
        if share - (min_count - 1) / rows >= max(LARGE_LEVEL, 2 * noise):
            return Reason(
                Cause.SMALL_CELL,
                f"it has fewer than {min_count} rows with {level.covariate.name} = {level.label} "
                f"({_percent(share)} of the target), too few to balance on (rule min_count)",
            )
    return None


def gap_cells(gaps: list[Gap]) -> Ints:
    return np.array(sorted(cell for gap in gaps for cell in gap.cells), dtype=np.int64)


def describe_gaps(gaps: list[Gap]) -> str:
    named = [
        f"{gap.description} (at least {_percent(gap.share)} of the target)" for gap in gaps[:_NAMED_GAPS]
    ]
    more = f", or in {count(len(gaps) - _NAMED_GAPS, 'more gap')}" if len(gaps) > _NAMED_GAPS else ""
    return f"no rows with {', or with '.join(named)}{more}"


def _percent(share: float) -> str:
    return f"{math.floor(share * 100 + 1e-6)}%" if share >= 0.01 else f"{share:.1%}"


def _name_range(places: list[int], ranges: int) -> str:
    ends = places[0] == 0, places[-1] == ranges - 1
    names = {(True, True): "whole range", (True, False): "low values", (False, True): "high values"}
    return f"the target's {names.get(ends, 'middle values')}"


def _log_falling(total: float, taken: float) -> float:
    return math.lgamma(total + 1) - math.lgamma(max(total - taken, 0.0) + 1)
