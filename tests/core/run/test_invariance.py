"""What must change nothing."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tests.core.networks import COVARIATES, assert_same, everywhere, fit, network

CLOCK = {"time": {"column": "time"}}


@pytest.fixture(scope="module", params=["independent rows", "rounded values", "hours"])
def study(request):
    """The sites, the study's other keys, and its result."""
    sites, keys = network(seed=1, rows=360), {}
    if request.param == "rounded values":
        sites = everywhere(lambda frame: frame.round(), *sites)
    if request.param == "hours":
        hours = pd.date_range("2020-01-01", periods=360, freq="h")
        sites, keys = everywhere(lambda frame: frame.assign(time=hours), *sites), CLOCK
    return sites, keys, fit(*sites, **keys)


def test_units_of_the_covariates(study):
    sites, keys, expected = study
    sites = everywhere(lambda f: f.assign(x1=f.x1 * 1e5, x3=101_325 + 100 * f.x3, x4=f.x4 * 1e-9), *sites)
    assert_same(fit(*sites, **keys), expected, factor=np.array([1, 1e-5, 1]))


@pytest.mark.parametrize("factor", [1e6, 1e-9])
def test_units_of_the_response(study, factor):
    (target, sources), keys, expected = study
    sources = {name: frame.assign(y=frame.y * factor) for name, frame in sources.items()}
    assert_same(fit(target, sources, **keys), expected, factor=factor)


def test_origin_of_the_response(study):
    (target, sources), keys, expected = study
    result = fit(target, {name: frame.assign(y=frame.y + 1e4) for name, frame in sources.items()}, **keys)
    for method in expected:
        np.testing.assert_allclose(result[method].coef() - [1e4, 0, 0], expected[method].coef(), atol=1e-7)
        np.testing.assert_allclose(result[method].se(), expected[method].se(), rtol=1e-6)


def test_origin_of_a_term(study):
    sites, keys, expected = study
    result = fit(*everywhere(lambda frame: frame.assign(x1=frame.x1 + 273.15), *sites), **keys)
    for method in expected:
        np.testing.assert_allclose(result[method].coef()[1:], expected[method].coef()[1:], atol=1e-7)
        np.testing.assert_allclose(result[method].se()[1:], expected[method].se()[1:], rtol=1e-6)


def test_order_of_rows_and_columns(study):
    sites, keys, expected = study
    sites = everywhere(lambda frame: frame.sample(frac=1, random_state=2).iloc[:, ::-1], *sites)
    assert fit(*sites, **keys).to_dict()["estimates"] == expected.to_dict()["estimates"]


def test_order_of_sites(study):
    (target, sources), keys, expected = study
    assert fit(target, dict(reversed(sources.items())), **keys).to_dict() == expected.to_dict()


def test_names_of_sites(study):
    (target, sources), keys, expected = study
    names = {"a": "zeta", "b": "target", "c": "Alpha: 1"}
    result = fit(target, {names[name]: frame for name, frame in sources.items()}, **keys)
    assert_same(result, expected, renamed={f"hdc:{new}": f"hdc:{old}" for old, new in names.items()})


def test_order_of_covariates(study):
    sites, keys, expected = study
    assert_same(fit(*sites, covariates={"columns": COVARIATES[::-1], "squares": True}, **keys), expected)


def test_pandas_or_polars(study):
    sites, keys, expected = study
    sites = everywhere(lambda frame: pl.DataFrame({name: frame[name].to_numpy() for name in frame}), *sites)
    assert_same(fit(*sites, **keys), expected, within=1e-9)


def test_a_response_at_the_target(study):
    (target, sources), keys, expected = study
    assert fit(target.assign(y="unknown"), sources, **keys).to_dict() == expected.to_dict()


@pytest.mark.parametrize("method", ["mhdc", "lc-hdc", "naive"])
def test_the_other_methods_asked_for(study, method):
    sites, keys, expected = study
    alone = fit(*sites, methods=method, **keys)
    assert alone.headline == method
    assert alone.to_dict()["estimates"] == {method: expected.to_dict()["estimates"][method]}


def test_the_frames_are_left_as_they_were():
    target, sources = network()
    fit(target, sources)
    for used, fresh in zip([target, *sources.values()], [network()[0], *network()[1].values()], strict=True):
        pd.testing.assert_frame_equal(used, fresh)
