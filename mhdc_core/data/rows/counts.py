"""`[design] counts`: a row that stands for many is written out as that many."""

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.data.formula import nodes
from mhdc_core.data.rows.selection import Rows
from mhdc_core.errors import InputError
from mhdc_core.runtime import footprint, memory
from mhdc_core.stats.tuning import Tuning

MOST_COUNTED = 10**11
# Beyond this many rows, the largest counts get fewer copies, each of which stands for several rows.
MOST_WRITTEN = 200_000
_FEWEST_COPIES = 20


def read_counts(rows: Rows, name: str) -> None:
    """From now on, dropped rows are reported by their counts. An invalid count is one, until checked."""
    counts = rows.cells.numbers(name)
    rows.stands_for = np.where(_is_valid(counts), counts, 1.0)


def keep_counted(rows: Rows, name: str) -> None:
    values = rows.values()
    counts = values.numbers(nodes.column(name))
    advice = "Write 0 for an empty cell, or keep those rows out with where."
    values.refuse(np.isnan(counts), f"the count {name} is missing", advice=advice)
    values.refuse(counts < 0, f"the count {name} is negative")
    advice = "Name survey weights under [design] weights. Shares need multiplying by the number of rows."
    values.refuse(counts % 1 != 0, f"the count {name} is not a whole number", advice=advice)
    if counts.sum() > MOST_COUNTED:
        raise InputError(
            f"{rows.cells.site}: the counts in {name} add up to more than {MOST_COUNTED:,}, which is the "
            "limit. Check the column."
        )
    if len(counts) and not counts.any():
        raise InputError(
            f"{rows.cells.site}: the count {name} is zero in every usable row. Correct it, or name another "
            "column under [design] counts."
        )
    rows.rule_out(counts == 0, "zero count")


def write_out(rows: Rows, tuning: Tuning) -> None:
    """Repeat each kept row. A count up to `min_count` is always written out, so small cells stay exact."""
    assert rows.stands_for is not None
    counts = rows.stands_for[rows.kept]
    copies = _copies(counts, max(tuning.min_count, _FEWEST_COPIES), tuning.folds)
    total = int(copies.sum())
    memory.require(footprint.to_hold(total, 1, 1), rows.cells.site, f"{total:,} counted rows")
    rows.stands_for[rows.kept] = counts / copies
    rows.kept = np.repeat(rows.kept, copies)


def _is_valid(counts: Floats) -> Flags:
    return np.asarray((counts >= 0) & (counts <= MOST_COUNTED) & (counts == np.floor(counts)))


def _copies(counts: Floats, fewest: int, folds: int) -> Ints:
    """The counts, cut at the highest level that keeps their sum within bounds, but not under `fewest`.

    The level is then raised to a multiple of `folds`.
    """
    low, high = fewest, MOST_WRITTEN
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if np.minimum(counts, middle).sum() <= MOST_WRITTEN else (low, middle - 1)
    return np.minimum(counts, -(-low // folds) * folds).astype(np.int64)
