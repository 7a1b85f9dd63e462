"""Bias, coverage and the test, over seeded draws. Bounds are about three Monte Carlo standard errors wide."""

import numpy as np
import pandas as pd
import pytest

from tests.core.networks import TRUTH, everywhere, fit, network

DRAWS = 120
CALIBRATED = ["mhdc", "lc-hdc", "hdc:a", "hdc:b"]


@pytest.fixture(scope="module")
def draws():
    return [fit(*network(seed, rows=250, shifts=(0.5, 0.3))) for seed in range(DRAWS)]


def errors(draws, method):
    return np.array([result[method].coef() for result in draws]) - TRUTH


def test_naive_is_biased_under_covariate_shift(draws):
    error = errors(draws, "naive")
    assert (error.mean(axis=0)[:2] > 2 * error.std(axis=0)[:2]).all()


@pytest.mark.parametrize("method", CALIBRATED)
def test_calibration_removes_the_bias(draws, method):
    error = errors(draws, method)
    assert (np.abs(error.mean(axis=0)) < 3.5 * error.std(axis=0) / np.sqrt(DRAWS)).all()


@pytest.mark.parametrize("method", CALIBRATED)
def test_intervals_cover(draws, method):
    lower, upper = np.array([result[method].confint() for result in draws]).transpose(2, 0, 1)
    assert 0.915 <= np.mean((lower <= TRUTH) & (upper >= TRUTH)) <= 0.985


def test_the_test_seldom_rejects_sources_that_agree(draws):
    p_values = np.array([result.test.p_value for result in draws])
    assert np.mean(p_values < 0.05) <= 0.11
    assert 0.36 <= np.mean(p_values < 0.5) <= 0.64


def test_the_test_rejects_a_source_that_differs_and_names_it():
    target, sources = network(rows=400)
    sources["b"]["y"] += 0.6 * sources["b"].x2
    result = fit(target, sources)
    assert result.test.df == 6
    assert result.test.p_value_chi2 <= result.test.p_value < 1e-4
    driver = result.test.drivers[0]
    assert (driver.source, driver.term) == ("b", "x2")
    assert driver.difference == pytest.approx(0.6, abs=3 * driver.se)
    summary = " ".join(result.summary().split())
    assert "The sources disagree" in summary
    assert "b's x2" in summary
    assert summary.index("95% transport interval") < summary.index("95% sampling interval")


def test_with_too_few_blocks_sources_are_tested_term_by_term():
    hours = pd.date_range("2020-01-01", periods=144, freq="h")
    target, sources = everywhere(lambda frame: frame.assign(time=hours), *network(rows=144))
    sources["c"]["y"] += 5
    result = fit(target, sources, time={"column": "time", "block": "1d"})
    assert result.test.statistic is None
    assert result.test.p_value < 0.05
    assert (result.test.drivers[0].source, result.test.drivers[0].term) == ("c", "Intercept")
    assert any("Holm" in note for note in result.notes)


def test_the_design_effect_of_repeated_hours_is_their_count():
    hours = pd.date_range("2020-01-01", periods=4800, freq="h")
    sites = network(rows=1200, shifts=[0.3])
    repeated = everywhere(lambda frame: frame.loc[frame.index.repeat(4)].assign(time=hours), *sites)
    result = fit(*repeated, time={"column": "time", "block": "1d"})
    assert result.to_dict()["fits"]["mhdc"]["deff"] == pytest.approx(4, rel=0.2)
    np.testing.assert_allclose(result.se(), fit(*sites).se(), rtol=0.2)
