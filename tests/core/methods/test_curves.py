"""ns(), poly() and offset(), against statsmodels and patsy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import mhdc
from benchmarks.questions.curves import covered
from mhdc_core.errors import InputError
from mhdc_core.study.study import Study
from tests.core.data.rows.sites import build, plan_of
from tests.recordings.studies import federate

pytestmark = pytest.mark.filterwarnings("ignore:.*is outside")
METHODS = ["mhdc", "lc-hdc", "share-hdc", "hdc", "hc", "aipw", "entropy", "transport", "naive"]


def site(seed, rows=400, shift=0.0):
    rng = np.random.default_rng(seed)
    x, t = rng.normal(shift, 1, rows), rng.lognormal(shift, 0.6, rows)
    index = 0.3 + 0.5 * x + np.log(t)
    return pd.DataFrame(
        {
            "x": x,
            "t": t,
            "linear": index + rng.normal(size=rows),
            "quantile": index + rng.normal(size=rows),
            "poisson": rng.poisson(np.exp(index)),
            "logistic": rng.binomial(1, 1 / (1 + np.exp(-index))),
        }
    )


def naive(formula, source, **keys):
    return mhdc.fit(formula, target=site(0)[["x", "t"]], sources={"a": source}, methods=["naive"], **keys)


def knots_of(result):
    return result.to_dict()["layout"]["curves"][0]["numbers"]


def test_a_spline_is_patsys_with_the_targets_knots(tmp_path):
    source, x = site(1, shift=0.5), site(0).x
    naive("linear ~ ns(x, 4)", source).save(tmp_path)
    result = mhdc.Result.load(tmp_path)
    low, *inner, high = knots = [np.sort(x)[10], *np.quantile(x, [0.25, 0.5, 0.75]), np.sort(x)[-11]]
    assert_allclose(knots_of(result), knots)
    inner, low, high = np.array(inner).tolist(), float(low), float(high)
    other = smf.ols(f"linear ~ 0 + cr(x, knots={inner}, lower_bound={low}, upper_bound={high})", source).fit()
    new = pd.DataFrame({"x": np.linspace(-5, 5, 21)})
    assert_allclose(result.predict(new)["prediction"], other.predict(new), atol=1e-9)
    assert result.predict(pd.DataFrame({"x": [np.nan, 0]}))["prediction"].is_null().to_list() == [True, False]


def test_a_polynomial_is_orthonormal_at_the_target_and_fits_as_powers_do():
    source = site(1, shift=0.5)
    other = smf.ols("linear ~ x + I(x**2) + I(x**3)", source).fit()
    assert_allclose(naive("linear ~ poly(x, 3)", source).predict(source)["prediction"], other.fittedvalues)
    _, target, _ = build(plan_of("linear ~ poly(x, 3)"), site(0).assign(x=lambda frame: frame.x + 1e6))
    assert_allclose(target.terms.T @ target.terms / 400, np.eye(4), atol=1e-8)


def test_knots_leave_the_minimum_count_outside_for_pooled_and_federated_methods_alike():
    x, keys = np.sort(site(0).x), {"formula": "linear ~ ns(x, 3)", "tuning": {"min_count": 30}}
    frames = {"target": site(0)[["x"]], "a": site(1)}
    pooled = mhdc.fit(keys["formula"], target=frames["target"], sources={"a": site(1)}, tuning=keys["tuning"])
    found, _ = federate(Study.from_mapping(keys | {"methods": ["lc-hdc"]}, frames=frames))
    assert knots_of(pooled) == list(found.layout.curves[0].numbers)
    assert knots_of(pooled)[::3] == [x[30], x[-31]]
    assert_allclose([found.ranges[0].low, found.ranges[0].high], [x[30], x[-31]])


@pytest.mark.parametrize(
    ("formula", "keys", "words"),
    [
        ("linear ~ ns(x, 45)", {}, "too few rows"),
        ("linear ~ ns(I(x > 0), 3)", {}, "too few distinct values"),
        ("linear ~ poly(I(x > 0), 2)", {}, "too few distinct values"),
        ("linear ~ ns(x, 2.5)", {}, "whole number"),
        ("linear ~ log(ns(x, 3))", {}, "whole term"),
        ("linear ~ x", {"covariates": ["ns(t, 3)"]}, "whole term"),
        ("linear ~ x:offset(t)", {}, "in an interaction"),
        ("linear ~ offset(t)", {"treatment": "logistic"}, "y ~ 1"),
    ],
)
def test_what_cannot_be_fitted_is_explained(formula, keys, words):
    with pytest.raises(InputError, match=words):
        naive(formula, site(1), **keys)


@pytest.mark.parametrize(
    ("family", "law"),
    [("linear", sm.families.Gaussian), ("logistic", sm.families.Binomial), ("poisson", sm.families.Poisson)],
)
def test_an_offset_is_statsmodels(family, law):
    source, new = site(1), site(2, 20)
    result = naive(f"{family} ~ x + offset(log(t))", source, family=family)
    other = smf.glm(f"{family} ~ x", source, family=law(), offset=np.log(source.t)).fit(cov_type="HC0")
    assert_allclose(result.coef(), other.params, atol=1e-6)
    assert_allclose(result.se(), other.bse, rtol=0.05)
    assert_allclose(result.predict(new)["prediction"], other.predict(new, offset=np.log(new.t)), atol=1e-5)


@pytest.mark.parametrize("family", ["linear", "logistic", "poisson", "quantile"])
def test_every_method_finds_the_coefficients_beside_an_offset(family):
    """The offset's mean is about one, so ignoring it anywhere would move the intercept by many SEs."""
    keys = {"quantile": 0.5} if family == "quantile" else {}
    sources = {name: site(seed, 500, 0.2 * seed - 0.4) for seed, name in enumerate("abc", 1)}
    formula = f"{family} ~ x + offset(log(t)) + offset(1 + 0 * t)"
    result = mhdc.fit(
        formula, target=site(0)[["x", "t"]], sources=sources, family=family, methods=METHODS, **keys
    )
    assert {"transport", "mhdc", "aipw", "hdc:a"} <= set(result)
    for method in result:
        assert (np.abs(result[method].coef() - [-0.7, 0.5]) < 3.5 * result[method].se()).all(), method
    predicted = result.predict(pd.DataFrame({"x": [0.0, 0.0], "t": [1.0, np.e]}))["prediction"].to_numpy()
    link = {"poisson": np.log, "logistic": lambda p: np.log(p / (1 - p))}.get(family, np.positive)
    assert_allclose(link(predicted), result.coef()[0] + np.array([1, 2]))


def test_a_splines_band_covers_the_truth_where_the_naive_one_does_not():
    draws = [covered(seed, 300, ("mhdc", "naive")) for seed in range(12)]
    assert np.mean([draw["mhdc"] for draw in draws]) > 0.85
    assert np.mean([draw["naive"] for draw in draws]) < 0.5


@pytest.mark.parametrize("formula", ["logistic ~ 0 + poly(x, 2)", "logistic ~ offset(log(t))"])
def test_no_coefficient_of_a_curve_or_beside_an_offset_is_quoted_as_a_probability(formula):
    quoted = naive(formula, site(1), family="logistic").to_dict()["quantities"]["naive"]
    assert quoted and all("odds" in each["quantity"] for each in quoted)
