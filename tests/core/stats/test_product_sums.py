import numpy as np
import pytest

from mhdc_core.stats.calibration.product_sums import product_sums
from mhdc_core.stats.features import Features
from mhdc_core.stats.solver.working_set import WorkingSet, with_room


@pytest.mark.parametrize("heights", [(70,), (40, 30), (9_001,), (4_096, 1, 6_500), (30_000, 25_001)])
@pytest.mark.parametrize(("count", "width"), [(1, 40), (3, 41), (7, 40)])
def test_product_sums_equal_those_of_the_formed_columns(heights, count, width):
    random = np.random.default_rng(0)
    parts, squared = [random.normal(size=(width, height)).T for height in heights], np.array([5, 0, 39])
    stored = np.concatenate(parts)
    whole = np.column_stack([stored, stored[:, squared] ** 2 - 1, np.ones(len(stored))])
    multipliers, values = random.normal(size=(len(whole), count)), random.normal(size=len(whole))
    expected = [np.einsum("i,ij,ik->jk", values, whole**power, multipliers**power) for power in (1, 2)]
    for squares in (False, True):
        found = product_sums(Features(parts, squared), multipliers, values, squares)
        np.testing.assert_allclose(found, expected[: 1 + squares], rtol=1e-10, atol=1e-9)


def test_a_working_set_grows_into_its_own_room():
    design = with_room(6, 100_000)
    design[:] = np.arange(6)[:, None]
    working = WorkingSet(design)
    working.replace(np.arange(6), np.full((1, 100_000), 6.0))
    assert np.shares_memory(working.design, design)
    np.testing.assert_array_equal(working.design[:, -1], np.arange(7))
