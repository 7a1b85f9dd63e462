"""The choice of calendar blocks, and the folding of short ones."""

import numpy as np
import pytest

from mhdc_core.stats.inference.time_blocks import block_width, fold_blocks, join_blocks

HOUR, DAY = 3600, 86_400


@pytest.mark.parametrize(
    ("step", "count", "width"),
    [(HOUR, 92 * 24, 3 * DAY), (HOUR, 365 * 24, 12 * DAY), (HOUR, 48, 12 * HOUR), (DAY, 3650, 192 * DAY)],
)
def test_the_widest_round_width_that_leaves_20_blocks_of_12_steps(step, count, width):
    assert block_width(16_000 * DAY + step * np.arange(count), step) == width


def test_empty_stretches_do_not_count_as_blocks():
    summer = HOUR * np.arange(40 * 24)
    assert block_width(np.concatenate([summer, summer + 366 * DAY]), HOUR) == 3 * DAY


def test_a_longer_period_keeps_a_subset_of_the_edges():
    widths = [block_width(HOUR * np.arange(24 * days), HOUR) for days in range(5, 3000, 7)]
    assert len(set(widths)) > 6
    assert not (np.array(widths[1:]) % widths[:-1]).any()


@pytest.mark.parametrize("first", [-16, 0, 16])
@pytest.mark.parametrize(("exposed", "lost"), [(0, 1), (4, 5), (5, 5), (6, 7), (8, 8)])
def test_a_block_joins_the_one_that_shares_its_wider_block_or_at_an_end_the_only_one(first, exposed, lost):
    block = np.repeat(np.arange(9), 2)
    expected = np.where(block == lost, lost - 1, block)
    assert (join_blocks(first + block, block == exposed) == first + expected).all()


def test_joining_stops_at_five_blocks():
    block = np.arange(40)
    assert join_blocks(block, block < 0) is None
    while (joined := join_blocks(block, block >= 0)) is not None:
        block = joined
    assert np.unique(block).tolist() == [0, 8, 16, 24, 32]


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
