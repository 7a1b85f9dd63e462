"""A site's own `where` and `design`, and tables of counts, against the same rows given another way."""

import json
from itertools import product

import numpy as np
import polars as pl
import pytest

import mhdc
from benchmarks.questions.surveys import CASES, scores
from tests.manual.test_examples import mhdc as command  # noqa: F401
from tests.paths import DATA

METHODS = ["mhdc", "lc-hdc", "share-hdc", "aipw", "naive", "transport"]


def site(seed, rows=300, shift=0.0):
    random = np.random.default_rng(seed)
    x, group = random.normal(shift, size=rows), np.arange(rows) % 30
    y = 1 + 2 * x + random.normal(size=30)[group] + random.normal(size=rows)
    return pl.DataFrame({"y": y, "x": x, "w": np.exp(x / 3), "g": group, "valid": random.random(rows) < 0.8})


def fit(target, sources, formula="y ~ x", **keys):
    return mhdc.fit(formula, target=target, sources=sources, **{"methods": METHODS, "jobs": 1} | keys)


def assert_same(found, expected, rtol=1e-7):
    found, expected = found.to_dict(), expected.to_dict()
    assert list(found["estimates"]) == list(expected["estimates"])
    for name, estimate in expected["estimates"].items():
        errors = np.subtract(found["estimates"][name]["coef"], estimate["coef"]) / estimate["se"]
        np.testing.assert_allclose(errors, 0, atol=rtol, err_msg=name)
        np.testing.assert_allclose(found["estimates"][name]["se"], estimate["se"], rtol=rtol, err_msg=name)
        degrees = [np.array(each["df"], dtype=float) for each in (found["estimates"][name], estimate)]
        np.testing.assert_allclose(*degrees, rtol=rtol, err_msg=name)
    for name, record in expected["sites"].items():
        assert found["sites"][name]["rows"] == record["rows"]
        assert found["sites"][name]["effective_size"] == pytest.approx(record["effective_size"], rel=rtol)


TARGET, SOURCES = site(0, shift=0.3), {name: site(seed) for seed, name in enumerate("abc", 1)}


def test_a_sites_where_adds_to_the_studys():
    own = {name: {"file": frame, "where": ["valid"]} for name, frame in SOURCES.items()}
    found = fit(TARGET.select("x"), own, where=["x < 2"])
    assert_same(found, fit(TARGET, {n: f.filter("valid") for n, f in SOURCES.items()}, where=["x < 2"]))


@pytest.mark.parametrize("surveyed", ["target", "b"])
def test_a_site_without_a_design_has_equal_weights_and_a_cluster_for_each_row(surveyed):
    design, frames = {"weights": "w", "cluster": "g"}, {"target": TARGET, **SOURCES}
    own = {name: frame.select("x", "y") for name, frame in frames.items()}
    own[surveyed] = {"file": frames[surveyed], "design": design}
    filled = {name: frame.with_columns(w=1.0, g=pl.int_range(300)) for name, frame in frames.items()}
    filled[surveyed] = frames[surveyed]
    found = fit(own.pop("target"), own)
    assert_same(found, fit(filled.pop("target"), filled, design=design))
    assert f"cluster variance, by g at {surveyed}" in found.summary()


def test_an_empty_design_replaces_the_studys_and_is_stored():
    own = {name: {"file": frame.select("x", "y"), "design": {}} for name, frame in SOURCES.items()}
    found = fit(TARGET, own, design={"weights": "w"})
    assert_same(found, fit({"file": TARGET, "design": {"weights": "w"}}, SOURCES))
    assert found.to_dict()["study"]["sources"]["a"] == {"design": {}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"where": ["x >"]}, r"Under \[sources.a\]"),
        ({"where": ["y > 0"]}, "y is the response"),
        ({"design": {"weight": "w"}}, r"\[sources.a.design\] has an unknown key"),
        ({"design": {"counts": "w"}}, "the count w is not a whole number"),
    ],
)
def test_a_mistake_in_a_sites_keys_is_named(keys, message):
    with pytest.raises(mhdc.InputError, match=message):
        fit(TARGET, SOURCES | {"a": {"file": SOURCES["a"], **keys}})


@pytest.mark.skipif(not (DATA / "published").is_dir(), reason="the published files are absent")
def test_the_published_estimate_from_a_register_and_a_survey():
    survey = {"file": DATA / "published" / "jvs.csv.gz", "design": {"weights": "weight"}}
    register = {"admin": {"file": DATA / "published" / "admin.csv.gz"}}
    covariates = ["region", "private", "nace", "size"]
    found = fit(survey, register, "single_shift ~ 1", covariates=covariates, methods=["mhdc", "naive"])
    assert found.coef()[0] == pytest.approx(0.7035, abs=0.0117 / 5)
    assert found["naive"].coef()[0] == pytest.approx(0.6605, abs=5e-5)


def cells(seed, scale=1):
    table = pl.DataFrame(list(product([0, 1], repeat=3)), schema=["a", "b", "y"], orient="row")
    counts = np.random.default_rng(seed).integers(20, 60, 8) * (1 + table["a"] * table["y"]).to_numpy()
    return table.with_columns(n=counts * scale, w=1 + pl.col("b") / 2)


def written_out(table):
    return table[np.repeat(np.arange(len(table)), table["n"])].drop("n")


def both_ways(tables, design=None, **keys):
    rows = [written_out(table) for table in tables]
    keys = {"formula": "y ~ a", "covariates": ["b"]} | keys

    def run(frames, design):
        return fit(frames[0], dict(zip("pqr", frames[1:], strict=True)), design=design, **keys)

    return run(tables, {"counts": "n", **(design or {})}), run(rows, design)


@pytest.mark.parametrize(("design", "family"), [(None, "linear"), ({"weights": "w"}, "logistic")])
def test_counts_give_what_their_rows_give(design, family):
    assert_same(*both_ways([cells(seed) for seed in range(4)], design, family=family))


@pytest.mark.parametrize("design", [None, {"weights": "w"}])
def test_counts_too_large_to_write_out_give_the_same(monkeypatch, design):
    monkeypatch.setattr("mhdc_core.data.rows.counts.MOST_WRITTEN", 1000)
    tables = [cells(seed, 10) for seed in range(4)]
    assert_same(*both_ways(tables, design, formula="y ~ 1", covariates=["a"]), rtol=1e-5)
    # Cross-validation must split the written rows as it splits the copies: evenly in every cell.
    monkeypatch.setattr(
        "mhdc_core.stats.calibration.outcome_model.assign_folds",
        lambda rows: np.arange(rows.count) % rows.tuning.folds,
    )
    assert_same(*both_ways(tables, design), rtol=1e-3)


def test_small_cells_and_dropped_rows_go_by_their_counts():
    tables = [cells(seed) for seed in range(4)]
    tables[1] = tables[1].with_columns(n=pl.when(pl.col("a") == 1).then(2).otherwise("n"))
    tables[2] = tables[2].with_columns(b=pl.when(pl.int_range(8) > 0).then("b"))
    tables[3] = tables[3].with_columns(n=pl.when(pl.int_range(8) > 0).then("n").otherwise(0))
    found, expected = both_ways(tables, methods=["lc-hdc"])
    assert_same(found, expected)
    assert "fewer than 10 rows" in found.excluded["p"]
    assert found.to_dict()["sites"] == expected.to_dict()["sites"]
    assert found.to_dict()["sites"]["q"]["dropped"] == tables[2]["n"][0]
    assert found.weights("hdc")["r"].shape == (8,)


@pytest.mark.parametrize("clustered", [False, True])
def test_a_census_has_the_variance_of_post_stratification(clustered):
    census, sample = cells(0, 10**6), written_out(cells(1, 4))
    source = {"file": sample.with_row_index("id"), "design": {"cluster": "id"} if clustered else {}}
    target = {"file": census.drop("y"), "design": {"counts": "n"}}
    found = fit(target, {"s": source}, "y ~ 1", covariates=["a"], methods=["mhdc"])
    share = census.group_by("a").agg(pl.sum("n")).sort("a")["n"].to_numpy() / census["n"].sum()
    _, mean, rows = sample.group_by("a").agg(pl.mean("y"), pl.len()).sort("a").to_numpy().T
    assert found.coef()[0] == pytest.approx(share @ mean, abs=1e-3)
    assert found.se()[0] == pytest.approx(np.sqrt(share**2 @ (mean * (1 - mean) / rows)), rel=0.01)
    assert found.to_dict()["sites"]["target"]["rows"] == census["n"].sum()


@pytest.mark.parametrize(("count", "message"), [(-1, "negative"), (None, "missing"), (10**12, "the limit")])
def test_a_count_that_cannot_be_is_refused(count, message):
    table = cells(0).with_columns(n=pl.when(pl.int_range(8) > 0).then("n").otherwise(count))
    with pytest.raises(mhdc.InputError, match=message):
        fit(table, {"s": cells(1)}, "y ~ a", design={"counts": "n"})


def test_counts_with_clusters_and_with_a_treatment():
    tables = [pl.concat(cells(seed + 4 * g).with_columns(g=g) for g in range(12)) for seed in range(4)]
    keys = {"methods": ["mhdc", "lc-hdc"]}
    assert_same(*both_ways(tables, {"cluster": "g"}, **keys))
    assert_same(*both_ways([cells(seed) for seed in range(4)], formula="y ~ 1", treatment="a", **keys))


def test_in_a_backtest_a_site_keeps_its_own_keys(command, tmp_path):  # noqa: F811
    for name, frame in {"t": TARGET.select("x"), **SOURCES}.items():
        frame.write_csv(tmp_path / f"{name}.csv")
    (tmp_path / "study.toml").write_text(
        'formula = "y ~ 1"\ncovariates = ["x"]\nmethods = ["mhdc"]\ntarget = { file = "t.csv" }\n'
        '[sources]\nb = { file = "b.csv" }\nc = { file = "c.csv" }\n'
        'a = { file = "a.csv", where = ["valid"], design = { weights = "w", cluster = "g" } }\n'
    )
    turns = json.loads(command("backtest", tmp_path / "study.toml", "--json", "--jobs", 1))["targets"]
    kept = SOURCES["a"].filter("valid")
    assert turns["a"]["truth"] == [pytest.approx(np.average(kept["y"], weights=kept["w"]))]
    assert turns["b"]["truth"] == [pytest.approx(SOURCES["b"]["y"].mean())]
    assert {turn["result"]["sites"]["a"]["rows"] for turn in turns.values()} == {len(kept)}


@pytest.mark.parametrize("case", list(CASES)[:2])
def test_the_errors_of_a_survey_at_one_site_are_of_the_right_size(case):
    # Of 40 draws, a root mean square is itself uncertain by 11%.
    assert all(0.75 < ratio < 1.35 for _, ratio in scores(case, 40).values())
