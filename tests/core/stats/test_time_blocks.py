"""The choice of calendar blocks, and the folding of short ones."""

import numpy as np
import pytest

from mhdc_core.stats.inference.time_blocks import choose_blocks, fold_blocks

HOUR, DAY = 3600, 86_400


@pytest.mark.parametrize(
    ("step", "count", "width"),
    [(HOUR, 92 * 24, 3 * DAY), (HOUR, 365 * 24, 14 * DAY), (HOUR, 48, 12 * HOUR), (DAY, 3650, 91 * DAY)],
)
def test_the_widest_round_width_that_leaves_25_blocks_of_12_steps(step, count, width):
    assert choose_blocks(16_000 * DAY + step * np.arange(count), step, None) == (16_000 * DAY, width)


def test_empty_stretches_do_not_count_as_blocks():
    summer = HOUR * np.arange(40 * 24)
    time = np.concatenate([summer, summer + 366 * DAY])
    assert choose_blocks(time, HOUR, None) == (0, 3 * DAY)


@pytest.mark.parametrize("day", [-400, 400])
def test_a_fixed_width_is_kept_and_blocks_start_at_midnight(day):
    assert choose_blocks(day * DAY + HOUR * np.arange(7, 99), HOUR, 5 * HOUR) == (day * DAY, 5 * HOUR)


@pytest.mark.parametrize(
    ("counts", "owners"),
    [
        ([10, 12, 30], [0, 1, 2]),
        ([3, 20, 15], [1, 1, 2]),
        ([15, 20, 3], [0, 1, 1]),
        ([4, 5, 4, 12], [1, 1, 1, 3]),
        ([2, 3], [1, 1]),
    ],
)
def test_a_short_block_joins_the_next_or_at_the_end_the_last(counts, owners):
    counts = np.array(counts, dtype=float)[:, None]
    assert fold_blocks(counts, counts, 10).tolist() == owners


@pytest.mark.parametrize("seed", range(20))
def test_folded_blocks_are_runs_that_are_long_enough_under_every_weighting(seed):
    rng = np.random.default_rng(seed)
    blocks = [rng.lognormal(sigma=[0.1, 1.2], size=(rows, 2)) for rows in rng.integers(1, 40, 30)]
    totals, squares = (np.array([(w**power).sum(axis=0) for w in blocks]) for power in (1, 2))
    owner = fold_blocks(totals, squares, 10)
    assert (np.diff(owner) >= 0).all()
    assert (owner[owner] == owner).all()
    assert len(set(owner)) > 1
    for kept in set(owner):
        assert (totals[owner == kept].sum(axis=0) ** 2 >= 10 * squares[owner == kept].sum(axis=0)).all()
