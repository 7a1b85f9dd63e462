"""`naive` against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.core.networks import everywhere, fit, network


def assert_equals(result, oracle):
    np.testing.assert_allclose(result.coef(), oracle.params, rtol=1e-8)
    np.testing.assert_allclose(result.vcov(), oracle.cov_params(), rtol=1e-8)


@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ 0 + x1 + x2", "y ~ x1 * x3", "y ~ 1"])
def test_one_source_has_hc0(formula):
    target, sources = network(shifts=[0.5])
    result = fit(target, sources, formula, methods="naive", variance="paper")
    oracle = smf.ols(formula, sources["a"]).fit(cov_type="HC0")
    assert_equals(result, oracle)
    np.testing.assert_allclose(result.confint(), oracle.conf_int(), rtol=1e-8)
    np.testing.assert_allclose(result.tidy()["p_value"], oracle.pvalues, rtol=1e-4)


def test_several_sources_have_hc0_with_scores_centred_in_each():
    target, sources = network()
    rows = pd.concat(sources, names=["site"]).reset_index()
    oracle = smf.ols("y ~ x1 + x2", rows).fit()
    scores = pd.DataFrame(oracle.model.exog * oracle.resid.to_numpy()[:, None])
    terms = (scores - scores.groupby(rows.site).transform("mean")).to_numpy() @ oracle.normalized_cov_params
    result = fit(target, sources, methods="naive", variance="paper")
    np.testing.assert_allclose(result.coef(), oracle.params, rtol=1e-8)
    np.testing.assert_allclose(result.vcov(), np.asarray(terms.T @ terms), rtol=1e-8)


def test_blocks_are_clusters():
    hours = pd.date_range("2020-01-01", periods=720, freq="h")
    target, sources = everywhere(lambda frame: frame.assign(time=hours), *network(rows=720, shifts=[0.5]))
    result = fit(target, sources, methods="naive", time={"column": "time"}, tuning={"min_count": 1})
    assert (result.to_dict()["variance"], result.to_dict()["tuning"]["block_seconds"]) == ("block", 86_400)
    options = {"groups": np.arange(720) // 24, "use_correction": False}
    oracle = smf.ols("y ~ x1 + x2", sources["a"]).fit(cov_type="cluster", cov_kwds=options)
    np.testing.assert_allclose(result.coef(), oracle.params, rtol=1e-8)
    np.testing.assert_allclose(result.vcov(), oracle.cov_params() * 30 / 29, rtol=1e-8)


def test_a_category_is_coded_as_r_codes_it():
    labels = np.resize(["north", "east", "south"], 200)
    target, sources = everywhere(lambda frame: frame.assign(g=labels), *network(shifts=[0.5]))
    result = fit(target, sources, "y ~ g + x1", methods="naive", variance="paper")
    assert_equals(result, smf.ols("y ~ g + x1", sources["a"]).fit(cov_type="HC0"))
