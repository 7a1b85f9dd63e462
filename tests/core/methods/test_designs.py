"""Clusters, design weights, and what a result says when sources disagree."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import mhdc
from tests.core.networks import assert_same, everywhere, fit, network


def clustered(seed, clusters=40, size=12):
    rng = np.random.default_rng(seed)
    label = np.repeat(np.arange(clusters), size)
    x = rng.normal(size=clusters)[label] + rng.normal(size=len(label))
    y = x + rng.normal(size=clusters)[label] + rng.normal(size=len(label))
    return pd.DataFrame({"ward": label, "x": x, "y": y})


def fit_clustered(target, sources, **keys):
    return mhdc.fit("y ~ x", target=target, sources=sources, design={"cluster": "ward"}, **keys)


def test_the_cluster_variance_of_the_naive_fit_is_statsmodels():
    source = clustered(1)
    result = fit_clustered(clustered(0), {"a": source})
    options = {"groups": source.ward, "use_correction": False}
    expected = smf.ols("y ~ x", source).fit(cov_type="cluster", cov_kwds=options).bse * np.sqrt(40 / 39)
    np.testing.assert_allclose(result["naive"].se(), expected, rtol=1e-8)


def test_clusters_widen_the_interval_and_their_labels_change_nothing():
    sites = clustered(0), {"a": clustered(1), "b": clustered(2)}
    result = fit_clustered(*sites)
    assert result.se()[0] > 1.8 * fit_clustered(*sites, variance="robust").se()[0]
    assert_same(
        fit_clustered(*everywhere(lambda f: f.assign(ward=(900 - f.ward).map("w{}".format)), *sites)), result
    )


def test_too_few_clusters_name_the_column():
    with pytest.raises(mhdc.EstimationError, match="target has 3 clusters in ward"):
        fit_clustered(clustered(0, 3, 100), {"a": clustered(1)})
    with pytest.raises(mhdc.EstimationError, match="fewer than 5 clusters in ward"):
        fit_clustered(clustered(0), {"a": clustered(1, 3, 100)})
    result = fit_clustered(clustered(0), {"a": clustered(1), "b": clustered(2, 2, 100)})
    assert "fewer than 5 clusters in ward" in result.excluded["b"]
    assert result.to_dict()["estimates"]["mhdc"]["sources"] == ["a", "b"]


def hourly(days, *sites):
    return everywhere(
        lambda f: f.assign(t=pd.date_range("2020-01-01", periods=len(f), freq="h"))[: 24 * days], *sites
    )


def test_too_few_blocks_name_the_column():
    with pytest.raises(mhdc.EstimationError, match="target has 4 time blocks in t"):
        fit(*hourly(8, *network()), time={"column": "t", "block": "2d"})


def test_with_too_few_blocks_for_one_test_each_source_is_tested_against_the_rest():
    target, sources = hourly(24, *network(rows=600))
    sources["b"] = sources["b"].assign(y=lambda f: f.y + 3 * f.x2)
    result = fit(target, sources, time={"column": "t", "block": "4d"})
    assert result.test.statistic is None
    assert result.test.p_value < 0.01
    assert (result.test.drivers[0].source, result.test.drivers[0].term) == ("b", "x2")
    assert any("Holm" in note for note in result.notes)


def test_a_rejection_comes_first_names_its_driver_and_leads_with_the_transport_interval():
    target, sources = network(rows=500)
    agreeing = fit(target, sources).summary()
    sources["c"] = sources["c"].assign(y=lambda f: f.y - f.x1)
    summary = fit(target, sources).summary(full=True)
    assert summary.startswith("The sources disagree")
    assert "c's x1 is" in " ".join(summary.split())
    assert summary.index("95% transport interval") < summary.index("95% sampling interval")
    assert agreeing.index("95% sampling interval") < agreeing.index("95% transport interval")


def test_with_three_sources_the_transport_interval_is_about_a_t_prediction_interval():
    target, sources = network(rows=2000)
    offsets = dict(zip(sources, (-20, 5, 30), strict=True))
    result = fit(target, {name: frame.assign(y=frame.y + offsets[name]) for name, frame in sources.items()})
    spread = np.std([result[f"hdc:{name}"].coef()[0] for name in sources], ddof=1)
    half = np.diff(result.transport.confint()[0])[0] / 2
    assert half == pytest.approx(stats.t.ppf(0.975, 2) * spread * np.sqrt(4 / 3), rel=0.1)
    assert (np.diff(result.transport.confint()) >= np.diff(result.confint())).all()


def test_the_transport_interval_covers_a_site_that_differs_as_the_sources_do():
    rng = np.random.default_rng(0)

    def draw(effect):
        x = rng.normal(size=60)
        return pd.DataFrame({"x": x, "y": effect + x + rng.normal(size=60)})

    covered = []
    for _ in range(120):
        truth, *effects = rng.normal(0, 0.5, size=7)
        sources = {str(k): draw(effect) for k, effect in enumerate(effects)}
        result = mhdc.fit("y ~ 1", target=draw(0), sources=sources, covariates=["x"], methods=["lc-hdc"])
        covered.append(
            [low <= truth <= high for low, high in (result.confint()[0], result.transport.confint()[0])]
        )
    sampling, transport = np.mean(covered, axis=0)
    assert sampling < 0.75
    assert transport > 0.88
