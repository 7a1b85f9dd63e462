"""A site gives up the columns and time blocks that would single out a row, as an SVD confirms."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import orth

import mhdc
from mhdc_core.protocol import messages as m
from mhdc_core.sites import Source, Target
from mhdc_core.study.study import Study


def most_leverage(columns):
    return (orth(columns) ** 2).sum(axis=1).max()


def weather(seed, hours):
    """The first hours are the same whatever their count."""
    x, wind, noise = np.random.default_rng(seed).normal(size=(hours, 3)).T
    time = pd.date_range("2020-01-01", periods=hours, freq="h")
    return pd.DataFrame({"time": time, "x": x, "wind": np.exp(wind), "y": x + noise})


def described(target, source, **keys):
    study = Study.from_mapping(keys | {"target": {"name": "t"}}, frames={"t": target, "s": source})
    coordinates = Target(study.table("t")).answer(m.DescribeTarget(study.plan)).coordinates
    site = Source(study.table("s"))
    site.answer(m.DescribeSource(study.plan, coordinates))
    return site


def test_a_column_with_one_large_value_is_left_out_unless_the_method_moves_rows():
    target, source = weather(0, 400).drop(columns="y"), weather(1, 400)
    source.loc[7, "wind"] = 200
    site = described(target, source, formula="y ~ x", covariates=["wind"])
    features, usable = site.rows.features, site.summary.usable
    assert [site.rows.design.features[j] for j in np.flatnonzero(~usable)] == ["wind"]
    assert most_leverage(np.c_[site.rows.multipliers, features.take(np.flatnonzero(usable))]) < 0.4
    for method, noted in (("lc-hdc", True), ("mhdc", False)):
        keys = {"target": target, "sources": {"s": source}, "covariates": ["wind"], "methods": [method]}
        warnings = mhdc.fit("y ~ x", **keys).to_dict()["warnings"]
        assert any("leave out wind there" in warning for warning in warnings) == noted


@pytest.mark.parametrize(("hours", "kept"), [(29, True), (30, False)])
def test_a_site_with_under_ten_rows_for_each_term_keeps_its_columns(hours, kept):
    source = weather(1, hours)
    source.loc[7, "wind"] = 200
    site = described(weather(0, 400).drop(columns="y"), source, formula="y ~ x + I(x^2)", covariates=["wind"])
    assert site.summary.usable[site.rows.design.features.index("wind")] == kept


def test_blocks_are_joined_until_their_sums_single_out_no_row():
    site = described(
        weather(0, 720).drop(columns="y"), weather(1, 720), formula="y ~ x + wind", time={"column": "time"}
    )

    def by_block(block):
        return np.hstack([site.rows.multipliers * (block == each)[:, None] for each in np.unique(block)])

    assert most_leverage(by_block(site.rows.block)) > 0.8
    assert most_leverage(by_block(site.released_blocks())) < 0.5
    assert len(np.unique(site.released_blocks())) > 5


def test_a_lasso_on_more_columns_than_rows_selects_only_what_singles_out_no_row():
    rng, names = np.random.default_rng(0), [f"x{j}" for j in range(120)]
    target, source = (pd.DataFrame(rng.normal(size=(100, 120)), columns=names) for _ in range(2))
    source["y"] = source[names[:40]] @ 0.95 ** np.arange(40) + 0.1 * rng.normal(size=100)
    site = described(target, source, formula="y ~ 1", covariates=names)
    model, _ = site._outcome_model(0, site.summary.usable)
    assert most_leverage(np.c_[site.rows.multipliers, site.rows.features.take(model.score.index)]) < 0.4
    result = mhdc.fit("y ~ 1", target=target, sources={"s": source}, covariates=names, methods=["lc-hdc"])
    assert any("s: an outcome model has fewer columns" in line for line in result.notes)
