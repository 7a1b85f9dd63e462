"""What every registered method must do. A new method is tested here as soon as it is registered."""

import numpy as np
import pytest

import mhdc
from mhdc_core.methods.registry import METHODS, computing
from mhdc_core.reasons import Cause, NoEstimateError
from mhdc_core.study.study import Study
from tests.core.networks import COVARIATES, assert_same, everywhere, fit, network
from tests.recordings.studies import federate

SITES = network(seed=3, rows=240, shifts=(0.4, -0.3, 0.2, 0.1))


@pytest.fixture(scope="module", params=list(METHODS))
def method(request):
    return request.param


@pytest.fixture(scope="module")
def expected(method):
    return fit(*SITES, methods=method)


def test_units_change_nothing(method, expected):
    target, sources = everywhere(lambda f: f.assign(x1=f.x1 * 1e5, x3=101_325 + 100 * f.x3), *SITES)
    sources = {name: frame.assign(y=frame.y * 1e-3) for name, frame in sources.items()}
    assert_same(fit(target, sources, methods=method), expected, factor=np.array([1e-3, 1e-8, 1e-3]))


def test_the_order_of_rows_changes_nothing(method, expected):
    sites = everywhere(lambda frame: frame.sample(frac=1, random_state=2), *SITES)
    assert fit(*sites, methods=method).to_dict()["estimates"] == expected.to_dict()["estimates"]


def test_the_order_of_sites_changes_nothing(method, expected):
    target, sources = SITES
    assert fit(target, dict(reversed(sources.items())), methods=method).to_dict() == expected.to_dict()


def test_a_federation_gives_the_same_bits_or_says_that_rows_must_move(method, expected):
    keys = {"formula": "y ~ x1 + x2", "covariates": {"columns": COVARIATES, "squares": True}}
    study = Study.from_mapping(keys | {"methods": [method]}, frames={"target": SITES[0], **SITES[1]})
    if computing(method).moves_rows:
        with pytest.raises(mhdc.InputError, match="rows in one place"):
            federate(study)
        return
    found, _ = federate(study)
    assert list(found.estimates) == list(expected)
    if any(computing(name).moves_rows for group in METHODS[method].builds_on for name in group):
        # In pooled mode it builds on a method that a federation cannot run.
        errors = (found.estimates[method].coef - expected.coef()) / expected.se()
        np.testing.assert_allclose(errors, 0, atol=1)
        return
    for name, estimate in found.estimates.items():
        assert estimate.coef.tolist() == expected[name].coef().tolist()
        assert estimate.se.tolist() == expected[name].se().tolist()


def test_too_few_rows_get_a_typed_refusal(method):
    target, sources = SITES
    with pytest.raises(NoEstimateError) as refused:
        fit(target, {name: frame.head(8) for name, frame in sources.items()}, methods=method)
    assert refused.value.cause is Cause.FEW_ROWS


def test_too_few_clusters_get_a_typed_refusal(method):
    target, sources = SITES
    target = target.assign(ward=np.arange(len(target)) % 20)
    sources = {name: frame.assign(ward=0) for name, frame in sources.items()}
    with pytest.raises(NoEstimateError) as refused:
        fit(target, sources, methods=method, design={"cluster": "ward"})
    assert refused.value.cause is Cause.FEW_UNITS
