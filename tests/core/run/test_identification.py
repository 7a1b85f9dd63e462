"""Sources that overlap the target column by column, and still cannot give its regression."""

import numpy as np
import pandas as pd
import pytest

import mhdc
from tests.core.networks import fit


def crossed(rng, whole):
    """Unless `whole`, no row has both a and b."""
    a, b = rng.integers(0, 2, (2, 800))
    b = b if whole else b * (1 - a)
    return pd.DataFrame({"a": a, "b": b, "y": a + b + 5 * a * b + rng.normal(size=800)})


def paired(rng, whole):
    """Unless `whole`, x2 is a copy of x1."""
    x1, x2 = rng.normal(size=(2, 800))
    x2 = x2 if whole else x1
    return pd.DataFrame({"x1": x1, "x2": x2, "y": 2 * x1 - x2 + rng.normal(size=800)})


def soils(rng, rare, rows):
    soil = np.concatenate([["rare"] * rare, np.resize(["clay", "sand"], rows - rare)])
    return pd.DataFrame({"soil": soil, "y": 10 * (soil == "rare") + rng.normal(size=rows)})


def seldom(rng, whole):
    """Unless `whole`, it lacks a level that is too rare to count as a lack of overlap."""
    return soils(rng, 30 * whole, 2000)


CASES = pytest.mark.parametrize(
    ("site", "formula", "truth", "term"),
    [
        (crossed, "y ~ a * b", [0, 1, 1, 5], "a:b"),
        (paired, "y ~ x1 + x2", [0, 2, -1], "x[12]"),
        (seldom, "y ~ soil", [0, 10, 0], "rare"),
    ],
    ids=["an empty cell", "collinear terms", "a rare level"],
)


@CASES
def test_a_term_that_no_source_determines_has_no_estimate(site, formula, truth, term):
    rng = np.random.default_rng(0)
    with pytest.raises(mhdc.EstimationError, match=term):
        fit(site(rng, True), {"a": site(rng, False), "b": site(rng, False)}, formula, covariates=[])


@CASES
def test_a_source_that_does_not_determine_a_term_is_left_out_of_lc_hdc(site, formula, truth, term):
    rng = np.random.default_rng(0)
    result = fit(
        site(rng, True), {"part": site(rng, False), "whole": site(rng, True)}, formula, covariates=[]
    )
    for method in ("mhdc", "lc-hdc"):
        assert (np.abs(result[method].coef() - truth) < 4 * result[method].se()).all(), method
    assert list(result.excluded) == ["part"]


def test_a_source_that_must_withhold_a_common_level_is_left_out_of_lc_hdc():
    rng = np.random.default_rng(0)
    sources = {"few": soils(rng, 8, 500), "many": soils(rng, 100, 500)}
    result = fit(soils(rng, 200, 1000), sources, "y ~ 1", covariates=["soil"])
    for method in ("mhdc", "lc-hdc"):
        assert result[method].coef()[0] == pytest.approx(2, abs=0.2), method
    assert "soil" in result.excluded["few"]


def test_the_summary_counts_only_the_sources_behind_the_headline():
    rng = np.random.default_rng(0)
    sources = {"none": soils(rng, 0, 500), "many": soils(rng, 100, 500)}
    result = fit(soils(rng, 200, 1000), sources, "y ~ 1", covariates=["soil"], methods="lc-hdc")
    assert "lc-hdc from 1 source;" in result.summary()


def test_nearly_collinear_terms_at_the_sources_give_no_estimate_or_a_wide_interval():
    rng = np.random.default_rng(0)

    def source():
        x1, noise, error = rng.normal(size=(3, 800))
        x2 = x1 + 0.02 * noise
        return pd.DataFrame({"x1": x1, "x2": x2, "y": 2 * x1 - x2 + error})

    try:
        result = fit(paired(rng, True), {"a": source(), "b": source()}, covariates=[])
    except mhdc.EstimationError as error:
        assert "x1" in str(error) or "x2" in str(error)
    else:
        for method in result:
            assert (np.abs(result[method].coef() - [0, 2, -1]) < 4 * result[method].se()).all(), method
