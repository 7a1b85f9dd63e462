"""A rerun on a longer file goes on without a new row that it would single out."""

import numpy as np
import pytest

from mhdc_core.study.plan import Plan
from mhdc_net.tasks import PREVIEW
from mhdc_site.policy import ApprovalPendingError
from tests.site_agent.stations import assert_same, describe_source, draw, federate, fit, write_csv

PLAN = Plan("y ~ x", covariates=("x",))


def grow(station, count, **last):
    """To that many rows, of which the last has these values."""
    rows = {name: values[:count] for name, values in draw(1, 500).items()}
    for name, value in last.items():
        rows[name][-1] = value
    write_csv(station.file, rows)


@pytest.fixture
def studied(hill, target):
    grow(hill, 400)
    federate(PLAN, target, [hill])
    return hill


def test_the_estimate_is_that_without_the_row_and_says_so(studied, target):
    grow(studied, 439)
    expected = fit(PLAN, target, [studied])
    grow(studied, 440, x=7)
    assert studied.enquire(PREVIEW, describe_source(PLAN, target)).verdict.outcome == "allowed"
    # The second run has that row as its only new one, and is replayed before every task.
    for before in (lambda _: None, lambda station: station.restart()):
        found = federate(PLAN, target, [studied], before=before)
        assert any("a few of its new rows are left out" in each for each in found.warnings)
        np.testing.assert_allclose(found.estimates["naive"].coef, expected.estimates["naive"].coef)


def test_ordinary_new_rows_all_stay(studied, target):
    grow(studied, 500)
    assert_same(federate(PLAN, target, [studied]), fit(PLAN, target, [studied]))


@pytest.mark.parametrize(
    ("count", "last"), [(401, {}), (410, {"x": 7}), (440, {"y": 16})], ids=["one", "few", "by its response"]
)
def test_other_new_rows_are_held(studied, target, count, last):
    grow(studied, count, **last)
    with pytest.raises(ApprovalPendingError):
        federate(PLAN, target, [studied])
