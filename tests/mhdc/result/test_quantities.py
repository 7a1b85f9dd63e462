"""Rates, ratios and totals, against the coefficients that they come from."""

import re

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import mhdc


def site(seed, base):
    random = np.random.default_rng(seed)
    x = random.normal(size=400)
    y = (random.random(400) < expit(base + x / 2)).astype(int)
    return pl.DataFrame({"y": y, "x": x, "w": 10 + x, "n": 3, "g": random.choice(["u", "v"], 400)})


def fit(formula, bases=(-1, -1, -1), **keys):
    sources = {f"s{k}": site(k, base) for k, base in enumerate(bases, 1)}
    keys = {"target": site(0, 0).drop("y"), "covariates": ["x"], "jobs": 1} | keys
    return mhdc.fit(formula, sources=sources, **keys)


def quoted(result, method="mhdc"):
    listed = result.to_dict()["quantities"][method]
    return {
        (each["term"], each["quantity"]): [each["value"], each["lower"], each["upper"]] for each in listed
    }


def figures(estimate):
    return np.column_stack([estimate.coef(), estimate.confint()])


@pytest.mark.parametrize(("family", "mean"), [("logistic", expit), ("poisson", np.exp)])
def test_a_mean_is_shown_as_a_rate_and_a_total(family, mean, tmp_path):
    result = fit("y ~ 1", family=family)
    result.save(tmp_path)
    table = pl.read_csv(tmp_path / "estimates.csv")
    assert table.columns[:7] == ["method", "term", "estimate", "se", "lower", "upper", "p_value"]
    for method in ("mhdc", "transport"):
        rate, found = mean(figures(result[method])[0]), quoted(result, method)
        np.testing.assert_allclose(found["Intercept", "rate"], rate)
        np.testing.assert_allclose(found["Intercept", "total"], 400 * rate)
        row = table.filter(method=method).select("quantity", "value", "total_upper").row(0)
        assert row == ("rate", pytest.approx(rate[0]), pytest.approx(400 * rate[2]))
    assert re.search(rf"Intercept +rate +{mean(result.coef()[0]):.3f}", result.summary())
    assert "That is a rate of" in (tmp_path / "report.html").read_text()
    assert mhdc.Result.load(tmp_path).summary() == result.summary()


@pytest.mark.parametrize(("family", "base"), [("logistic", "odds"), ("poisson", "rate")])
def test_slopes_are_shown_as_ratios(family, base):
    result = fit("y ~ x", family=family)
    found = quoted(result)
    assert list(found) == [("Intercept", f"baseline {base}"), ("x", f"{base} ratio")]
    np.testing.assert_allclose(list(found.values()), np.exp(figures(result)))


def test_the_means_of_levels_are_rates_and_no_ratios():
    result = fit("y ~ 0 + g", family="logistic")
    assert list(quoted(result)) == [("g[u]", "rate"), ("g[v]", "rate")]
    np.testing.assert_allclose(list(quoted(result).values()), expit(figures(result)))


@pytest.mark.parametrize("design", [{"weights": "w"}, {"counts": "n"}, {"weights": "w", "counts": "n"}])
def test_a_total_is_the_populations(design):
    target = site(0, 0).drop("y")
    result = fit("I(3 * y) ~ 1", target={"file": target, "design": design})
    size = target.select(list(design.values())).to_numpy().prod(axis=1).sum()
    assert quoted(result) == {("Intercept", "total"): pytest.approx(size * figures(result)[0])}


@pytest.mark.parametrize("keys", [{}, {"treatment": "g"}, {"treatment": "g", "family": "logistic"}])
def test_a_rates_printed_interval_stays_within_0_and_1(keys, tmp_path):
    result = fit("y ~ 1", (-2.5, -2.5, 0), **keys)
    assert result.transport.confint()[0, 0] < 0
    line = next(line for line in result.summary().splitlines() if line.startswith(result.terms[0]))
    assert re.search(r"\[0\.0+, ", line)
    assert "[-" not in line
    assert ("quantities" in result.to_dict()) == ("treatment" not in keys)
    if not keys:
        assert quoted(result, "transport")["Intercept", "total"][1] == 0
        result.save(tmp_path)
        assert "[\N{MINUS SIGN}" not in (tmp_path / "report.html").read_text()


def test_a_response_that_is_no_rate_keeps_its_limits():
    assert re.search(r"Intercept .*\[-", fit("I(2 * y) ~ 1", (-2.5, -2.5, 0)).summary())


@pytest.mark.parametrize(("formula", "keys"), [("y ~ x", {}), ("I(y + x) ~ 1", {"quantile": 0.5})])
def test_other_studies_have_none(formula, keys):
    assert "quantities" not in fit(formula, family="quantile" if keys else None, **keys).to_dict()
