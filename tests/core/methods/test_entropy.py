"""Entropy balancing, and targets that are known only from a published table."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import root

import mhdc
from benchmarks.questions.published import Case, coverage
from mhdc._check.examination import examine
from mhdc_core.study.study import Study
from tests.paths import DATA
from tests.recordings.studies import federate

MEANS = {"age": 52.0, "sex[M]": 0.4}
TABLE = {"rows": 120, "means": MEANS}


def trial(seed, rows=300, level=0.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.uniform(30, 80, rows),
            "sex": rng.choice(["F", "M"], rows),
            "stage": rng.choice([1, 2, 3], rows),
            "w": rng.uniform(1, 3, rows),
            "ward": np.arange(rows) % 20,
        }
    )
    return frame.assign(y=level + 0.1 * frame.age + (frame.sex == "M") + rng.normal(size=rows))


SOURCES = {name: trial(seed) for seed, name in enumerate("abc")}
ROWS = pd.concat(SOURCES.values())
GAPS = np.column_stack([ROWS.age - 52, (ROWS.sex == "M") - 0.4])


def fit(target=TABLE, formula="y ~ 1", sources=SOURCES, **keys):
    return mhdc.fit(formula, target=target, sources=sources, **keys)


def tilted(gaps, base=1.0):
    def weights(tilt):
        raw = base * np.exp(gaps @ tilt)
        return raw / raw.sum()

    return weights(root(lambda tilt: weights(tilt) @ gaps, np.zeros(gaps.shape[1]), tol=1e-13).x)


@pytest.fixture
def published():
    if not (folder := DATA / "published").is_dir():
        pytest.skip("the published cases are not in ../shared/data/published")
    return lambda name: pd.read_csv(folder / f"{name}.csv.gz")


def test_raking_gives_the_survey_packages_mean(published):
    schools = published("apipop")
    shares = {
        f"{column}[{level}]": share
        for column in ("stype", "sch_wide")
        for level, share in schools[column].value_counts(normalize=True).items()
    }
    design = {"weights": "pw", "cluster": "dnum"}
    result = fit({"means": shares}, "api00 ~ 1", {"sample": published("apiclus1")}, design=design)
    assert round(result.coef()[0], 2) == 641.23
    # Theirs has a finite-population factor, and a smaller correction for few clusters.
    assert 1 < result.se()[0] / (23.70 / np.sqrt(1 - 15 / 757)) < 1.1


def test_the_weights_have_maics_effective_size(published):
    means = {"AGE": 50.06333, "AGE_SQUARED": 2516.80489, "SEX_MALE": 0.49, "SMOKE": 0.193333, "ECOG0": 0.35}
    result = fit({"rows": 300, "means": means}, "RESPONSE ~ 1", {"trial": published("maic_ipd")})
    assert round(result.to_dict()["fits"]["entropy"]["effective_size"], 2) == 157.07


@pytest.mark.parametrize(
    "figures",
    [
        {"means": {"AGE_SQUARED": 2611.5625, "N_PR_THER_ABOVE_2": 0.5}},
        {"means": {}, "sds": {"AGE": 3.25}, "medians": {"N_PR_THER": 2}},
    ],
)
def test_the_response_is_maicpluss(published, figures):
    means = {"AGE": 51, "SEX_MALE": 0.49, "SMOKE": 0.193333, "ECOG0": 0.35} | figures["means"]
    result = fit(figures | {"rows": 300, "means": means}, "RESPONSE ~ 1", {"trial": published("maic_ipd")})
    assert round(result.coef()[0], 5) == 0.71654


def test_the_mean_and_its_variance_are_the_plain_formulas():
    weights, gaps = tilted(GAPS[:300]), GAPS[:300]
    model = sm.WLS(SOURCES["a"].y, sm.add_constant(gaps), weights).fit()
    slopes = model.params.to_numpy()[1:]
    census = fit({"means": MEANS}, sources={"a": SOURCES["a"]}, variance="paper")
    sample = fit(sources={"a": SOURCES["a"]}, variance="paper")
    assert (sample.headline, list(sample)) == ("entropy", ["entropy", "naive"])
    np.testing.assert_allclose(sample.weights()["a"], weights, rtol=1e-7)
    np.testing.assert_allclose(sample.coef(), weights @ SOURCES["a"].y)
    np.testing.assert_allclose(census.se() ** 2, weights**2 @ model.resid**2, rtol=1e-7)
    np.testing.assert_allclose(sample.se() ** 2 - census.se() ** 2, weights @ (gaps @ slopes) ** 2 / 120)


@pytest.mark.parametrize(
    ("family", "response", "reference"),
    [
        ("linear", "y", sm.families.Gaussian()),
        ("logistic", "high", sm.families.Binomial()),
        ("poisson", "high", sm.families.Poisson()),
    ],
)
def test_a_regression_is_the_weighted_rows_own(family, response, reference):
    sources = {name: frame.assign(high=1.0 * (frame.y > 6)) for name, frame in SOURCES.items()}
    table = {"means": MEANS | {"sex[F]": 0.6}}
    result = fit(table, f"{response} ~ age + sex", sources, family=family)
    terms = np.column_stack([np.ones(900), ROWS.age, ROWS.sex == "M"])
    y = pd.concat(sources.values())[response].to_numpy()
    expected = sm.GLM(y, terms, reference, var_weights=900 * tilted(GAPS)).fit(tol=1e-12)
    assert result.terms == ("Intercept", "age", "sex[M]")
    np.testing.assert_allclose(result.coef(), expected.params, rtol=1e-6)


def test_a_median_is_the_weighted_rows_own():
    order = np.argsort(ROWS.y.to_numpy())
    median = np.interp(0.5, np.cumsum(tilted(GAPS)[order]), ROWS.y.to_numpy()[order])
    result = fit(family="quantile", quantile=0.5)
    assert abs(result.coef()[0] - median) < 0.3 * result.se()[0]


def test_design_weights_are_tilted():
    result = fit(sources={"a": SOURCES["a"]}, design={"weights": "w", "cluster": "ward"})
    np.testing.assert_allclose(
        result.weights()["a"], tilted(GAPS[:300], SOURCES["a"].w.to_numpy()), rtol=1e-7
    )


def test_time_blocks_widen_the_interval_of_dependent_rows():
    days, runs = pd.date_range("2020-01-01", periods=300), np.random.default_rng(1).normal(0, 2, 20)
    sources = {"a": SOURCES["a"].assign(day=days, y=SOURCES["a"].y + np.repeat(runs, 15))}
    blocks = fit({"means": MEANS}, sources=sources, time={"column": "day", "block": "30d"})
    rows = fit({"means": MEANS}, sources=sources)
    np.testing.assert_allclose(blocks.coef(), rows.coef())
    assert blocks.se()[0] > 2 * rows.se()[0]


def test_a_treatments_difference_is_that_at_the_tables_mean():
    arm = np.arange(300) % 2
    sources = {name: f.assign(arm=arm, y=f.y + arm * (f.age - 50) / 2) for name, f in SOURCES.items()}
    result = fit({"means": MEANS}, sources=sources, treatment="arm")
    j = result.terms.index("difference[1]")
    assert abs(result.coef()[j] - 1) < 3 * result.se()[j] < 0.5 < result["naive"].coef()[j] - 1


def test_check_finds_a_figure_that_cannot_be_matched(tmp_path):
    SOURCES["a"].to_csv(tmp_path / "a.csv", index=False)

    def problems(age):
        keys = {"formula": "y ~ 1", "target": {"means": {"age": age}}, "sources": {"a": {"file": "a.csv"}}}
        return [problem.message for problem in examine(Study.from_mapping(keys, tmp_path)).problems]

    assert problems(52) == []
    assert "means age = 95 is outside" in problems(95)[0]


def test_a_targets_rows_give_the_same_estimate_and_a_like_error():
    rows = trial(9, 400).query("age < 70").drop(columns="y")
    table = {"rows": len(rows), "means": {"age": rows.age.mean(), "sex[M]": (rows.sex == "M").mean()}}
    by_rows, by_table = fit(rows, covariates=["age", "sex"], methods="entropy"), fit(table)
    np.testing.assert_allclose(by_rows.coef(), by_table.coef())
    np.testing.assert_allclose(by_rows.se(), by_table.se(), rtol=0.15)


def test_rounded_shares_of_numbered_levels_are_matched():
    result = fit({"means": {"stage[1]": 0.17, "stage[2]": 0.17, "stage[3]": 0.67}})
    weights = np.concatenate(list(result.weights().values()))
    np.testing.assert_allclose(np.bincount(ROWS.stage, weights)[1:], np.array([17, 17, 67]) / 101)


def test_listed_covariates_choose_among_the_figures():
    np.testing.assert_allclose(fit(covariates=["age"]).coef(), fit({"means": {"age": 52}}).coef())


def test_a_federation_gives_the_same_bits():
    table = TABLE | {"sds": {"age": 12}}
    found, _ = federate(Study.from_mapping({"formula": "y ~ age", "target": table}, frames=SOURCES))
    expected = fit(table, "y ~ age")
    assert found.estimates["entropy"].coef.tolist() == expected.coef().tolist()
    assert found.estimates["entropy"].se.tolist() == expected.se().tolist()
    assert found.transport.se.tolist() == expected.transport.se().tolist()


def test_an_agent_keeps_back_a_small_cell_of_two_covariates():
    own = SOURCES["c"]
    rare = (own.sex == "M") & (own.stage == 3)
    sources = SOURCES | {"c": own[~rare | (rare.cumsum() <= 2)]}
    table = {"means": MEANS | {"stage[3]": 0.3}}
    found, _ = federate(Study.from_mapping({"formula": "y ~ 1", "target": table}, frames=sources))
    assert found.behind["entropy"] == ("a", "b")
    assert "has a cell with fewer than" in found.excluded["c"]


def test_sources_that_differ_widen_the_transport_interval():
    result = fit(sources={name: trial(seed, level=seed - 1.5) for seed, name in enumerate("abcd")})
    values = [s["estimate"][0] for s in result.to_dict()["transport_model"]["sources"].values()]
    np.testing.assert_allclose(values, 5.6 + np.arange(4) - 1.5, atol=0.25)
    assert result.transport.se()[0] > 5 * result.se()[0]
    assert "disagree" in result.summary()


def test_a_result_is_stored_and_its_study_runs_again(tmp_path):
    result = fit(TABLE | {"sds": {"age": 12}, "medians": {"stage": 2}})
    result.save(tmp_path)
    loaded = mhdc.Result.load(tmp_path / "result.json")
    assert loaded.summary() == result.summary()
    assert "sampling error of its 120 rows" in " ".join(result.summary().split())
    assert "known only from a published table" in (tmp_path / "report.html").read_text(encoding="utf-8")
    keys = loaded.to_dict()["study"]
    assert Study.from_mapping(keys, frames=SOURCES).to_dict() == keys


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"means": {"sex[M]": 0.6, "sex[F]": 0.6}}, "shares of sex add up to 1.2, not to 1"),
        ({"means": {"sex[M]": 0.3, "sex[F]": 0.6}}, "shares of sex add up to 0.9, not to 1"),
        ({"means": {"sex[M]": 49}}, r"sex\[M\] = 49 is a share"),
        ({"means": {"sex[Male]": 0.4}}, r"sex\[Male\] = 0.4 names a level that no source has"),
        ({"means": {"sex[Male]": 0.4, "sex[F]": 0.6}}, r"sex\[Male\] = 0.4 names a level"),
        ({"means": {"sex[M]": 0.4, "sex[Female]": 0.6}}, r"sex\[Female\] = 0.6 names a level"),
        ({"means": {"cut(age, 50)[young]": 0.4}}, r"\[young\], but the levels of"),
        ({"means": {"aeg": 52}}, "aeg"),
        ({"means": {"age": 95}}, "means age = 95 is outside every source's range"),
        ({"means": {"age": "old"}}, r"\[target\] means age must be a number"),
        ({"means": {"age": 52}, "sds": {"age": 144}}, "sds age = 144 is impossible"),
        ({"means": {"age": 75}, "sds": {"age": 20}}, "sds age = 20 is impossible"),
        ({"means": {"age": 52}, "sds": {"age": 0}}, "sds age = 0 is impossible"),
        ({"means": MEANS, "sds": {"stage": 1}}, "sds has stage, but means has not"),
        ({"medians": {"age": 5}}, "medians age = 5 is outside every source's range"),
        ({"rows": 100}, "no figures"),
        (TABLE | {"labelled": True}, "both a published table and labelled"),
    ],
)
def test_a_bad_entry_is_named(table, words):
    with pytest.raises(mhdc.InputError, match=words):
        fit(table)


def test_levels_that_are_all_misspelt_are_named():
    with pytest.raises(mhdc.EstimationError, match=r"sex\[Female\], sex\[Male\]"):
        fit({"means": {"sex[Male]": 0.4, "sex[Female]": 0.6}})


def test_bands_of_a_number_are_levels_in_the_table_and_in_the_formula():
    band = "cut(age, 45, 60)"
    result = fit({"means": {f"{band}[<45]": 0.5, f"{band}[>=60]": 0.1}}, f"y ~ {band}")
    codes, weights = np.digitize(ROWS.age, [45, 60]), np.concatenate(list(result.weights().values()))
    means = ROWS.y.groupby(codes).mean().to_numpy()
    np.testing.assert_allclose(np.bincount(codes, weights), [0.5, 0.4, 0.1])
    np.testing.assert_allclose(result.coef(), [means[0], *(means[1:] - means[0])])
    assert len(fit(formula=f"y ~ {band}").terms) == 3


def test_figures_that_contradict_each_other_are_named():
    with pytest.raises(mhdc.EstimationError, match=r"(?=.*means age = 78)(?=.*medians age = 40)"):
        fit({"means": {"age": 78}, "medians": {"age": 40}})


@pytest.mark.parametrize("method", ["mhdc", "lc-hdc", "aipw"])
def test_a_method_that_needs_rows_says_so(method):
    with pytest.raises(mhdc.InputError, match=f"{method} needs the target's rows"):
        fit(methods=method)


def test_the_tables_own_error_is_needed_for_coverage():
    assert coverage(Case(), 40)[0] >= 0.87
    assert coverage(Case(), 40, census=True)[0] < 0.8
