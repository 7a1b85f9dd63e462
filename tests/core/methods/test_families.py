"""Each family against statsmodels, and what each says when it has no estimate."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mhdc

METHODS = ["mhdc", "lc-hdc", "share-hdc", "hdc", "hc", "aipw", "naive"]


def site(seed, rows=600, shift=0.0):
    rng = np.random.default_rng(seed)
    x, w = rng.normal(shift, size=(2, rows))
    index = 0.2 + 0.6 * x + 0.5 * w
    return pd.DataFrame(
        {
            "x": x,
            "w": w,
            "guess": np.tanh(index),
            "amount": index + rng.normal(size=rows),
            "event": (rng.random(rows) < 1 / (1 + np.exp(-index))).astype(int),
            "count": rng.poisson(np.exp(index)),
            "weight": rng.uniform(0.5, 3, rows),
        }
    )


def fit_copy(frame, formula, **keys):
    return mhdc.fit(
        formula,
        target=frame.copy(),
        sources={"copy": frame},
        covariates=["w"],
        models={"outcome": ["guess"]},
        methods=METHODS,
        **keys,
    )


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("response", "family", "theirs"),
    [
        ("amount", "linear", sm.families.Gaussian()),
        ("event", "logistic", sm.families.Binomial()),
        ("count", "poisson", sm.families.Poisson()),
    ],
)
def test_a_copy_of_the_target_with_supplied_predictions_gives_statsmodels(response, family, theirs, weighted):
    frame = site(0)
    design = {"design": {"weights": "weight"}} if weighted else {}
    result = fit_copy(frame, f"{response} ~ x", family=family, **design)
    weights = frame.weight if weighted else None
    expected = smf.glm(f"{response} ~ x", frame, family=theirs, var_weights=weights).fit(tol=1e-13)
    for method in result:
        np.testing.assert_allclose(result[method].coef(), expected.params, atol=1e-8, err_msg=method)


def test_a_comparison_is_a_logistic_response():
    frame = site(1)
    result = fit_copy(frame, "I(amount > 1) ~ x", family="logistic", variance="paper")
    expected = sm.Logit(frame.amount > 1, sm.add_constant(frame.x)).fit(disp=0, cov_type="HC0")
    np.testing.assert_allclose(result.coef(), expected.params, atol=1e-8)
    np.testing.assert_allclose(result["naive"].se(), expected.bse, rtol=1e-4)


@pytest.mark.parametrize("level", [0.1, 0.5, 0.9])
def test_a_quantile_is_near_statsmodels_and_reaches_it_as_the_bandwidth_shrinks(level):
    frame = site(2, rows=1500)
    expected = smf.quantreg("amount ~ x", frame).fit(q=level)
    result = fit_copy(frame, "amount ~ x", family="quantile", quantile=level)
    assert np.abs((result.coef() - expected.params) / expected.bse).max() < 0.5
    np.testing.assert_allclose(result["naive"].se(), expected.bse, rtol=0.25)
    sharp = fit_copy(frame, "amount ~ x", family="quantile", quantile=level, tuning={"bandwidth": 0.003})
    assert np.abs((sharp.coef() - expected.params) / expected.bse).max() < 0.15


def test_a_quantile_follows_the_response_s_units():
    target, sources = site(3), {"a": site(4, shift=0.3), "b": site(5, shift=-0.2)}

    def coefficients(factor):
        scaled = {name: frame.assign(amount=frame.amount * factor) for name, frame in sources.items()}
        keys = {"family": "quantile", "quantile": 0.8, "covariates": ["w"], "methods": METHODS}
        result = mhdc.fit("amount ~ x", target=target, sources=scaled, **keys)
        return np.array([[result[m].coef(), result[m].se()] for m in result]) / factor

    np.testing.assert_allclose(coefficients(1e6), coefficients(1), rtol=1e-6)


@pytest.mark.parametrize("methods", [["mhdc"], ["lc-hdc"], ["share-hdc"], ["naive"], None])
def test_separation_names_the_term_and_gives_no_interval(methods):
    sources = {name: site(seed).assign(event=lambda f: (f.x > 0.2) * 1) for seed, name in enumerate("ab")}
    with pytest.raises(mhdc.EstimationError, match="x separates the two values of event"):
        mhdc.fit("event ~ w + x", target=site(9), sources=sources, family="logistic", methods=methods)


def test_a_level_with_no_events_is_separation():
    def grouped(frame):
        return frame.assign(g=np.where(frame.w > 1, "high", "base"), count=frame["count"] * (frame.w <= 1))

    with pytest.raises(mhdc.EstimationError, match=r"g\[high\] separates the zeros of count"):
        mhdc.fit("count ~ x + g", target=grouped(site(1)), sources={"a": grouped(site(2))}, family="poisson")


def test_one_separated_source_is_left_out_of_the_single_source_fits():
    sources = {"a": site(1), "b": site(2, rows=60).assign(event=lambda f: (f.x > 0) * 1)}
    result = mhdc.fit("event ~ x", target=site(3), sources=sources, family="logistic")
    assert "separation" in result.excluded["b"]
    assert result.to_dict()["estimates"]["mhdc"]["sources"] == ["a", "b"]
    assert "hdc:b" not in list(result)


@pytest.mark.parametrize(
    ("family", "allowed"), [("logistic", "between 0 and 1"), ("poisson", "zero or more")]
)
def test_a_response_outside_its_range_is_named(family, allowed):
    with pytest.raises(mhdc.InputError, match=f"a: the response amount must be {allowed}"):
        mhdc.fit("amount ~ x", target=site(1), sources={"a": site(2)}, family=family)
