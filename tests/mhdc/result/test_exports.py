"""What a result gives beyond its coefficients is true of the data."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import mhdc
from mhdc_core.stats.calibration.diagnostics import weight_shares
from tests.core.networks import everywhere, fit, network

METHODS = ["mhdc", "lc-hdc", "share-hdc", "hdc", "hc", "aipw", "naive"]


def messy(frame):
    frame = frame.assign(x3=frame.x3 * 40 + 1000, soil=np.resize(["clay", "loam", "sand"], len(frame)))
    return frame.assign(x4=frame.x4.where(frame.index % 17 != 3))


@pytest.fixture(scope="module")
def sites():
    return everywhere(messy, *network(rows=400))


@pytest.fixture(scope="module")
def result(sites):
    covariates = {"columns": ["x3", "x4"], "squares": True}
    return fit(*sites, "y ~ scale(x1) * soil + I(x2^2)", covariates=covariates, methods=METHODS)


def stored(result, folder, change=lambda document: document):
    (folder / "result.json").write_text(json.dumps(change(result.to_dict())))
    return folder / "result.json"


@pytest.mark.parametrize("method", ["mhdc", "share-hdc", "hdc:b", "hc", "aipw"])
def test_the_weights_reproduce_the_balance_table(sites, result, method):
    target, sources = sites
    weights = result.weights(method)
    rows = pd.concat([sources[name].assign(p=values) for name, values in weights.items()])
    assert (rows.p > 0).tolist() == rows.x4.notna().tolist()
    assert rows.p.sum() == pytest.approx(1)
    rows, target = (f.dropna().assign(**{"soil[loam]": lambda f: f.soil == "loam"}) for f in (rows, target))
    table = (
        result.balance().filter(pl.col("method") == method).rows_by_key("covariate", named=True, unique=True)
    )
    for name in ("x2", "x3", "x4", "soil[loam]"):
        mean, sd = target[name].mean(), target[name].std(ddof=0)
        assert table[name]["mean_after"] == pytest.approx(rows.p @ rows[name], rel=1e-10)
        assert table[name]["difference_after"] == pytest.approx((rows.p @ rows[name] - mean) / sd, abs=1e-9)
        assert table[name]["difference_before"] == pytest.approx((rows[name].mean() - mean) / sd, abs=1e-9)


def test_the_weights_give_the_estimate_and_the_effective_size(sites):
    result = fit(*sites, "y ~ 1")
    weights = np.concatenate(list(result.weights().values()))
    assert weights @ pd.concat(sites[1].values()).y == pytest.approx(result.coef()[0], rel=1e-8)
    record = result.to_dict()["fits"]["mhdc"]
    assert record["effective_size"] == pytest.approx(1 / (weights @ weights))
    used = np.sort(weights[weights > 0])
    assert record["weight_shares"][-1] == pytest.approx(used[9 * len(used) // 10 :].sum())
    with pytest.raises(mhdc.InputError, match="no weights for 'naive'"):
        result.weights("naive")


def test_no_share_of_the_weights_rests_on_a_few_rows():
    weights = np.ones(200) / 200
    assert len(weight_shares(weights, 10)) == 10
    weights[0] = 0.1
    shares = weight_shares(weights / weights.sum(), 10)
    heaviest = np.sort(weights)[(len(shares) - 1) * 200 // len(shares) :]
    assert 1 < len(shares) < 10
    assert heaviest.sum() ** 2 / (heaviest @ heaviest) >= 10


def test_predict_is_the_formula_applied_by_hand(sites, result, tmp_path):
    new = pd.DataFrame({"x1": [0.5, -1.0, np.nan], "x2": [2.0, 0.0, 1.0], "soil": ["sand", "clay", "loam"]})
    used = sites[0].dropna().x1
    x1 = (new.x1 - used.mean()) / used.std()
    columns = {"Intercept": 1, "scale(x1)": x1, "I(x2^2)": new.x2**2}
    for level in ("loam", "sand"):
        columns |= {f"soil[{level}]": new.soil == level, f"scale(x1):soil[{level}]": x1 * (new.soil == level)}
    z = pd.DataFrame(columns)[list(result.terms)].to_numpy(float)[:2]
    for each in (result, mhdc.Result.load(stored(result, tmp_path)), result["lc-hdc"], result.transport):
        found = each.predict(new)
        np.testing.assert_allclose(found["prediction"][:2], z @ each.coef(), rtol=1e-10)
        ratio = (found["upper"] - found["prediction"])[:2] / np.sqrt(np.diag(z @ each.vcov() @ z.T))
        assert ratio.is_between(1.96, 4.31).all()
        assert found.row(2) == (None, None, None)


def test_a_logistic_prediction_is_a_probability(sites):
    result = fit(*sites, "I(y > 1) ~ x1", family="logistic")
    found = result.predict(pl.DataFrame({"x1": [0.0, 9.0]}))
    expected = stats.logistic.cdf([result.coef()[0], *result.confint()[0]])
    np.testing.assert_allclose(found.row(0), expected, rtol=1e-10)
    assert 0.9 < found["lower"][1] < found["upper"][1] <= 1


def test_predict_names_a_missing_column_and_an_unknown_level(result):
    with pytest.raises(mhdc.InputError, match=r"no column .*x2"):
        result.predict(pd.DataFrame({"x1": [0.0], "soil": ["clay"]}))
    with pytest.raises(mhdc.InputError, match=r"soil has a level.*peat"):
        result.predict(pd.DataFrame({"x1": [0.0], "x2": [0.0], "soil": ["peat"]}))


def test_the_outcome_model_is_given_in_the_covariates_units(sites):
    exact = everywhere(lambda f: f.assign(y=3 + 2 * f.x1 - 0.01 * f.x3), *sites)
    table = fit(*exact, "y ~ 1").models().filter(pl.col("source") == "b", pl.col("kind") == "outcome")
    found = {
        name: value for name, value in table.select("feature", "coefficient").rows() if abs(value) > 1e-8
    }
    assert found == pytest.approx({"Intercept": 3, "x1": 2, "x3": -0.01})


def test_a_contrast_of_one_term_is_its_own_interval(result):
    one = result.contrast({"I(x2^2)": 1})
    row = result.tidy().filter(pl.col("term") == "I(x2^2)").row(0, named=True)
    assert (one.lower[0], one.upper[0], one.p_value) == pytest.approx(
        (row["lower"], row["upper"], row["p_value"])
    )


def test_a_joint_contrast_is_the_wald_test(sites):
    result = fit(*sites, variance="paper")
    joint = result.contrast([{"x1": 1, "x2": 2}, [1, 0, 0]], value=[0, 1.4])
    matrix = np.array([[0, 1, 2], [1, 0, 0]])
    gap = matrix @ result.coef() - [0, 1.4]
    wald = gap @ np.linalg.solve(matrix @ result.vcov() @ matrix.T, gap)
    assert joint.p_value == pytest.approx(stats.chi2.sf(wald, 2), rel=1e-5)
    for weights, said in [
        ({"x9": 1}, "no term 'x9'"),
        ([1, 2], "3 numbers"),
        ([[0, 1, 0], [0, 2, 0]], "repeats"),
    ]:
        with pytest.raises(mhdc.InputError, match=said):
            result.contrast(weights)


def test_a_loaded_result_is_whole_but_for_the_rows_weights(result, tmp_path):
    stored(result, tmp_path)
    loaded = mhdc.Result.load(tmp_path)
    assert loaded.to_dict() == result.to_dict()
    assert loaded.summary() == result.summary()
    assert loaded.balance().equals(result.balance())
    with pytest.raises(mhdc.InputError, match="not stored"):
        loaded.weights()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda d: d | {"format": 2}, "format 2, which is newer"),
        (lambda d: [d], "not a result"),
        (lambda d: d | {"kind": "backtest"}, "holds a backtest"),
        (lambda d: d | {"sites": 3}, r"damaged .*sites"),
        (lambda d: d | {"terms": d["terms"][1:]}, "do not fit together"),
    ],
)
def test_a_file_that_is_no_usable_result_says_which(result, tmp_path, change, said):
    with pytest.raises(mhdc.InputError, match=said):
        mhdc.Result.load(stored(result, tmp_path, change))


def test_a_stored_result_keeps_what_a_later_version_added(result, tmp_path):
    document = result.to_dict() | {"later": [1], "failures": {"hc": {"cause": "later", "text": "why"}}}
    document["estimates"]["mhdc"]["later"] = {"a": None}
    loaded = mhdc.Result.load(stored(result, tmp_path, lambda _: document))
    loaded.save(tmp_path / "again")
    assert loaded.to_dict() == json.loads((tmp_path / "again" / "result.json").read_text()) == document


def test_a_method_without_an_estimate_is_listed_with_its_cause(result):
    assert result.to_dict()["failures"] == {}
    target, sources = network(shifts=(0.0, 0.0))
    target["g"] = np.resize(["u", "v"], len(target))
    sources["a"]["g"], sources["b"]["g"] = "u", "v"
    failures = fit(target, sources, covariates=["g"], methods=["mhdc", "lc-hdc"]).to_dict()["failures"]
    assert {method: each["cause"] for method, each in failures.items()} == {"lc-hdc": "no_overlap"}


def test_the_summary_spells_out_the_constraints_that_it_names(result):
    text = " ".join(result.summary(full=True).split())
    assert all(words in text for words in ("IBC (internal bias", "PMC (pre-trained", "PC (projection"))


def test_a_model_with_squares_is_in_the_covariates_own_units():
    rng = np.random.default_rng(0)
    target, source = (
        pl.DataFrame({"t": rng.normal(20, 5, 300), "u": rng.normal(size=300)}) for _ in range(2)
    )
    source = source.with_columns(y=7 - 3 * pl.col("t") + 0.2 * pl.col("t") ** 2)
    covariates = {"columns": ["t", "u"], "squares": True}
    table = mhdc.fit("y ~ 1", target=target, sources={"s": source}, covariates=covariates).models()
    rows = table.filter(kind="outcome").select("feature", "coefficient").rows()
    found = {name: value for name, value in rows if abs(value) > 1e-8}
    assert found == pytest.approx({"Intercept": 7, "t": -3, "t^2": 0.2})


def test_a_term_may_be_spaced_in_any_way(result):
    assert result.contrast({"I( x2 ^ 2 )": 1}).p_value == result.contrast({"I(x2^2)": 1}).p_value
