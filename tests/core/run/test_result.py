"""The result object, and its form as plain data."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import mhdc
from tests.core.networks import assert_same, fit, network


@pytest.fixture(scope="module")
def result():
    target, sources = network()
    sources["b"].loc[:6, "x3"] = np.nan
    return fit(target, sources, "y ~ x2 + x1", seed=5)


def test_the_document_is_strict_json_with_the_promised_keys(result):
    document = result.to_dict()
    assert json.loads(json.dumps(document, allow_nan=False)) == document
    assert (document["format"], document["version"], document["seed"]) == (1, mhdc.__version__, 5)
    assert (document["terms"], document["headline"]) == (["Intercept", "x2", "x1"], "mhdc")
    assert list(document["estimates"]) == ["mhdc", "lc-hdc", "hdc:a", "hdc:b", "hdc:c", "naive"]
    for estimate in document["estimates"].values():
        assert {np.shape(estimate[key]) for key in ("coef", "se", "lower", "upper")} == {(3,)}
        np.testing.assert_allclose(np.diag(estimate["vcov"]), np.square(estimate["se"]))
        assert np.linalg.eigvalsh(estimate["vcov"]).min() > 0
    assert np.less(document["transport"]["lower"], document["estimates"]["mhdc"]["coef"]).all()
    assert np.greater(document["transport"]["upper"], document["estimates"]["mhdc"]["coef"]).all()
    test = document["test"]
    assert test["p_value_chi2"] == pytest.approx(stats.chi2.sf(test["statistic"], test["df"]))
    assert test["p_value"] == result.test.p_value
    counts = {name: (site["rows"], site["dropped"]) for name, site in document["sites"].items()}
    assert counts == {"target": (200, 0), "a": (200, 0), "b": (193, 7), "c": (200, 0)}
    assert all(0 < site["effective_size"] <= site["rows"] + 1e-9 for site in document["sites"].values())
    assert (document["excluded"], document["warnings"], document["federation"]) == ({}, [], None)


def test_the_verbs_agree_with_the_document(result):
    for method, entry in result.to_dict()["estimates"].items():
        estimate = result[method]
        table = estimate.tidy()
        assert table["term"].to_list() == ["Intercept", "x2", "x1"]
        assert np.asarray(estimate.coef()).tolist() == table["estimate"].to_list() == entry["coef"]
        np.testing.assert_allclose([estimate.se(), table["se"]], [entry["se"]] * 2)
        np.testing.assert_allclose(estimate.confint().T, [entry["lower"], entry["upper"]])
        np.testing.assert_allclose(estimate.vcov(), entry["vcov"])
        half = stats.t.ppf(0.9, entry["df"]) * estimate.se()
        np.testing.assert_allclose(estimate.confint(0.8)[:, 1], estimate.coef() + half)
    np.testing.assert_array_equal(result.coef(), result["mhdc"].coef())


def test_what_a_result_hands_out_cannot_change_it(result):
    before = result.to_dict()
    for array in (result.coef(), result.se(), result.vcov(), result.confint()):
        array *= 0
    result.to_dict()["estimates"].clear()
    result.warnings.append("mine")
    assert result.to_dict() == before
    assert result.coef().tolist() == before["estimates"]["mhdc"]["coef"]
    assert result.se().all()


def test_a_result_can_be_pickled(result):
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


@pytest.mark.parametrize(("shifts", "tested"), [([0.2], False), ([0.2, 0.4], True)])
def test_the_test_needs_two_sources_and_transport_three(shifts, tested):
    document = fit(*network(shifts=shifts)).to_dict()
    assert document["transport"] is None
    assert (document["test"] is not None) == tested


def test_the_summary_has_the_table_the_sites_and_the_test(result):
    lines = result.summary(full=True).splitlines()
    for term, value in zip(result.terms, result.coef(), strict=True):
        shown = next(line for line in lines if line.startswith(term)).split()[1]
        assert float(shown) == pytest.approx(value, abs=0.01)
    size = round(result.to_dict()["sites"]["b"]["effective_size"])
    assert next(line for line in lines if line.startswith("b ")).split()[1:4] == ["193", "7", str(size)]
    assert f"F = {result.test.f_statistic:.2f} on 6 and " in " ".join(lines)


@pytest.mark.parametrize("covariates", [{"columns": ["x3"], "squares": True}, "all"])
def test_the_recorded_study_gives_the_same_result(covariates):
    target, sources = network()
    keys = {"seed": 9, "variance": "paper", "methods": ["lc-hdc", "mhdc"], "where": ["x4 < 1.5"]}
    first = fit(target, sources, covariates=covariates, tuning={"folds": 5}, **keys).to_dict()
    study = json.loads(json.dumps(first["study"])) | {"target": target, "sources": sources}
    assert mhdc.fit(**study).to_dict() == first


def test_the_recorded_tuning_gives_the_same_result():
    sites = network(shifts=[0.5])
    first = fit(*sites, methods="hdc")
    record = first.to_dict()["fits"]["hdc:a"]
    keys = ("deff", "tolerance", "projection_penalty", "ratio_penalty", "outcome_penalty", "relax")
    tuning = {key: np.ravel(record[key]).item() for key in keys}
    assert_same(fit(*sites, methods="hdc", tuning=tuning), first)


def test_another_seed_moves_the_estimate_by_little():
    first, second = (fit(*network(), seed=seed) for seed in (1, 2))
    moved = np.abs(first.coef() - second.coef()) / first.se()
    assert 0 < moved.max() < 0.3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"methods": ["lchdc"]}, "lc-hdc"),
        ({"variance": "block"}, r"\[time\]"),
        ({"tunning": {}}, "tuning"),
        ({"seed": -1}, "seed"),
        ({"covariates": ["x9"]}, "x9"),
        ({"covariates": ["y"]}, "response"),
        ({"sources": {}}, "sources"),
        ({"sources": {"a": [1, 2]}}, "a"),
        ({"target": np.zeros((5, 5))}, "target"),
    ],
)
def test_a_wrong_argument_is_named(keys, message):
    target, sources = network()
    with pytest.raises(mhdc.InputError, match=message):
        mhdc.fit("y ~ x1", **{"target": target, "sources": sources} | keys)


def test_a_wrong_question_to_a_result_is_an_error(result):
    with pytest.raises(mhdc.Error, match="hdc:a"):
        result["hdc"]
    with pytest.raises(mhdc.Error, match=r"0\.95"):
        result.confint(95)
