"""`[missing] keep`, and the caution without it."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

import mhdc
from benchmarks.questions import missing as simulation
from mhdc._check.examination import examine
from mhdc_core.data.rows import build_source, build_target, design_of
from mhdc_core.data.tables import FrameTable
from mhdc_core.errors import InputError
from mhdc_core.sites.lacking import target_moments
from mhdc_core.sites.small_cells import releasable_features
from mhdc_core.stats.filling import fill
from mhdc_core.study.plan import Clock, Plan
from mhdc_core.study.study import Study
from mhdc_site.policy.selections import select
from tests.recordings.studies import federate

KEYS = {"covariates": ["w", "x", "g"], "missing": {"keep": True}}
PLAN = Plan("y ~ 1", covariates=("w", "x", "g"), keep_missing=True)


def sites(scenario="mean", seed=0):
    rng = np.random.default_rng(seed)
    return {name: simulation.site(rng, name, scenario) for name in simulation.SITES}


def fit(frames, formula="y ~ 1", **keys):
    sources = {name: frame for name, frame in frames.items() if name != "target"}
    return mhdc.fit(formula, target=frames["target"], sources=sources, **KEYS | keys)


def test_one_incomplete_column_is_filled_by_least_squares():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(4000, 3)) @ rng.normal(size=(3, 3)) + 5
    weights, lost = rng.dirichlet(np.full(4000, 5)), values[:, 1] + rng.normal(size=4000) > 5.5
    x = sm.add_constant(values[:, 1:])
    expected = sm.WLS(values[~lost, 0], x[~lost], weights[~lost]).fit().predict(x[lost])
    values[lost, 0] = np.nan
    fill(values, weights, np.ones(3, dtype=bool))
    np.testing.assert_allclose(values[lost, 0], expected, atol=5e-3)


def test_the_standard_error_is_that_of_two_phase_sampling():
    """With y = x at a large source, the estimate is the regression estimator of the target's mean of x."""
    rng = np.random.default_rng(1)
    w, x = rng.normal(size=(2, 6000))
    whole = pl.DataFrame({"w": w, "x": w / 2 + x, "y": w / 2 + x + rng.normal(0, 0.01, 6000)})
    target = whole[:1000].drop("y").with_columns(x=pl.when(pl.int_range(1000) < 300).then("x"))
    result = fit({"target": target, "a": whole[1000:]}, covariates=["w", "x"])
    assert result.se()[0] == pytest.approx(np.sqrt(0.25 / 1000 + 1 / 300), rel=0.1)


@pytest.mark.parametrize("scenario", ["mean", "square", "lacking"])
def test_intervals_cover_when_sites_lack_different_values(scenario):
    true = simulation.truth(scenario, 200_000)
    coef, se, lower, upper = np.array([simulation.draw(scenario, s, ("mhdc",))[0] for s in range(15)]).T
    assert abs(coef.mean() - true) < 3 * se.mean() / np.sqrt(15)
    assert ((lower < true) & (true < upper)).sum() >= 12


def test_units_and_the_order_of_rows_and_sites_change_nothing():
    frames, covariates = sites(), {"columns": ["w", "x", "g"], "squares": True}
    changed = {
        name: frame.with_columns(x=pl.col("x") * 1000 + 7).sample(fraction=1, shuffle=True, seed=1)
        for name, frame in reversed(frames.items())
    }
    one, other = (fit(each, covariates=covariates) for each in (frames, changed))
    np.testing.assert_allclose([one.coef(), one.se()], [other.coef(), other.se()], rtol=1e-6)


def test_the_response_has_no_part_in_a_fill():
    frames = sites()
    layout, _ = build_target(FrameTable("target", frames["target"]), PLAN)
    samples = [
        build_source(FrameTable("a", frame), PLAN, layout)
        for frame in (frames["a"], frames["a"].with_columns(pl.col("y").reverse()))
    ]
    one, other = (each.features.parts[0][np.argsort(each.position)] for each in samples)
    np.testing.assert_allclose(one, other, atol=1e-9)


def test_a_lag_is_filled_and_a_value_counts_once():
    hours = pl.datetime_range(pl.datetime(2020, 1, 1), pl.datetime(2020, 1, 10), "1h", eager=True)
    x = np.sin(np.arange(len(hours)) / 10)
    frame = pl.DataFrame({"t": hours, "x": np.where(np.arange(len(x)) % 40 == 20, np.nan, x)})
    plan = Plan("y ~ 1", covariates=("x",), lags=(1, 2), clock=Clock(("t",)), keep_missing=True)
    layout, sample = build_target(FrameTable("target", frame), plan)
    assert sample.filled.counts == {"x": 5} and not sample.drops
    found = sample.features.parts[0] * layout.scale + layout.centre
    np.testing.assert_allclose(found[2:], np.column_stack([x[2:], x[1:-1], x[:-2]]), atol=0.02)


def test_the_result_counts_what_was_filled(tmp_path):
    frames = sites()
    result = fit(frames)
    expected = {site: {n: f[n].null_count() for n in "gx" if f[n].null_count()} for site, f in frames.items()}
    assert result.to_dict()["filled"] == expected and not result.to_dict()["caveats"]
    assert "missing(x)[(yes)]" in result.to_dict()["balance"]["covariates"]
    result.save(tmp_path)
    total = f"{sum(sum(each.values()) for each in expected.values())} missing values"
    assert total in " ".join(mhdc.Result.load(tmp_path).summary().split())
    assert total in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("lost", "cautions"), [(20, 0), (21, 1)])
def test_losing_over_a_twentieth_of_the_target_is_a_caution(lost, cautions):
    frames = sites()
    frames["target"] = frames["target"].with_columns(w=pl.when(pl.int_range(400) >= lost).then("w"))
    caveats = fit(frames, covariates=["w"], missing={}).to_dict()["caveats"]
    assert len(caveats) == cautions
    assert all("21 of its 400 rows (5%) for lacking w" in each and "keep = true" in each for each in caveats)


def test_check_gives_the_same_caution(tmp_path):
    frames = sites()
    pl.concat([f.with_columns(site=pl.lit(name)) for name, f in frames.items()], how="diagonal").write_csv(
        tmp_path / "all.csv"
    )
    keys = {"formula": "y ~ 1", "covariates": ["w", "x"], "table": {"file": "all.csv", "site": "site"}}
    found = examine(Study.from_mapping(keys | {"target": {"name": "target"}}, tmp_path))
    assert fit(frames, covariates=["w", "x"], missing={}).to_dict()["caveats"][0] in found.warnings


def test_a_variable_of_the_formula_is_never_filled():
    frames = sites()
    found = fit(frames, "y ~ x").to_dict()
    assert found["sites"]["target"]["dropped"] == frames["target"]["x"].null_count()
    assert "never filled" in found["caveats"][0] and "keep = true" not in found["caveats"][0]


def test_an_absent_column_is_an_empty_one_and_the_other_sources_are_still_balanced_on_it():
    frames = sites("lacking")
    frames["c"] = frames["c"].drop("g")
    empty = frames | {"c": frames["c"].with_columns(x=pl.lit(None, pl.Float64), g=pl.lit(None, pl.String))}
    found, same = (fit(each, methods=["mhdc", "hdc"]).to_dict() for each in (frames, empty))
    assert found["estimates"] == same["estimates"] and not found["excluded"]
    assert any(each.startswith("c has no values of g and x") for each in found["warnings"])
    for source, balanced in {"a": True, "c": False}.items():
        assert (
            any("x" in each["coefficients"] for each in found["fits"][f"hdc:{source}"]["models"]) == balanced
        )
    with pytest.raises(InputError, match='c has no column "g", "x"'):
        fit(frames, missing={})


def test_a_covariate_that_no_source_has_is_a_caution_and_one_that_the_target_lacks_is_an_error():
    frames = sites()
    none = {name: frame if name == "target" else frame.drop("x") for name, frame in frames.items()}
    assert "No source has values of x" in fit(none).to_dict()["caveats"][0]
    frames["target"] = frames["target"].with_columns(w=pl.when(pl.int_range(400) < 9).then("w"))
    with pytest.raises(InputError, match="fewer than 10 values of w"):
        fit(frames)


def test_a_gap_is_not_filled_with_the_targets_level_where_others_are_common():
    frames = sites("lacking")
    frames["target"] = frames["target"].filter(g="p")
    frames["c"] = frames["c"].drop("g")
    found = fit(frames, covariates=["w", "g"]).to_dict()
    assert found["sites"]["a"]["rows"] == len(frames["a"].filter(g="p"))
    assert any(each.startswith("c has no values of g") for each in found["warnings"])


def test_fills_between_the_steps_of_a_scale_make_no_gap():
    rng = np.random.default_rng(0)
    whole = pl.DataFrame({"x": rng.choice([0, 1, 4], 2000), "w": rng.normal(size=2000)})
    target = whole[:1000].with_columns(x=pl.when(pl.int_range(1000) < 550).then("x"))
    source = whole[1000:].with_columns(y=pl.col("x") + rng.normal(size=1000))
    assert not fit({"target": target, "a": source}, covariates=["w", "x"]).to_dict()["warnings"]


def test_a_code_for_missing_is_still_noticed_in_a_column_with_gaps():
    frames = sites()
    frames["a"] = frames["a"].with_columns(x=pl.when(pl.int_range(400) < 4).then(-999).otherwise("x"))
    with pytest.raises(InputError, match="x has what looks like a code"):
        fit(frames)


@pytest.mark.parametrize("least", [10, 30])
def test_a_federation_gives_the_pooled_numbers(least):
    frames = sites("lacking")
    keys = {"formula": "y ~ w", "target": {"name": "target"}, "sources": {name: {} for name in "abc"}}
    keys |= {"methods": ["lc-hdc"], "tuning": {"min_count": least}}
    found, _ = federate(Study.from_mapping(keys | KEYS, frames=frames))
    pooled = fit(frames, "y ~ w", methods=["lc-hdc", "mhdc"], tuning={"min_count": least})
    np.testing.assert_array_equal(found.estimates["lc-hdc"].coef, pooled.coef())
    assert found.filled == pooled.to_dict()["filled"]


def test_filled_values_do_not_hide_a_small_cell():
    frame = sites()["target"].with_columns(
        rare=pl.when(pl.int_range(400) < 300).then((pl.int_range(400) < 3).cast(pl.Float64))
    )
    plan = Plan("y ~ 1", covariates=("rare", "w"), keep_missing=True)
    layout, sample = build_target(FrameTable("target", frame), plan)
    design = design_of(plan, layout)
    assert design.features[0] == "rare" and not releasable_features(sample, design, 10)[0][0]
    moments = target_moments(sample, design, layout, 10)
    assert moments.means[0] == pytest.approx(5 / 400)
    np.testing.assert_allclose(moments.covariance[0], 0, atol=1e-12)


def test_the_policy_counts_the_rows_that_the_fit_keeps():
    assert select(FrameTable("a", sites()["a"]), PLAN, as_target=False).used.all()


def test_a_like_column_is_not_offered_as_the_one_that_was_meant():
    frames = {name: frame.rename({"w": "RASP3"}) for name, frame in sites().items()}
    with pytest.raises(InputError, match='"RASP3" is only a like spelling, and may be another variable'):
        fit(frames, covariates=["RXASP"])
