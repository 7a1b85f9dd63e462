"""`mhdc.fit` against the formulas, with the cross-validated tuning held fixed."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import mhdc
from tests.reference import formulas

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

NAMES = [f"x{j}" for j in range(1, 7)]
EVERY = list(range(len(NAMES)))
MIN_COUNT = 10
# In standard errors. What is left is the interior-point solver's own error.
CLOSE = 1e-4


@dataclass(frozen=True)
class Case:
    """Without `models`, the product's defaults with squares."""

    terms: tuple = ("x1", "x2")
    intercept: bool = True
    rows: tuple = (140, 110)
    shift: float = 0.4
    family: str = "linear"
    models: dict = field(default_factory=dict)
    tuning: dict = field(default_factory=dict)


FIXED = {"tolerance": 0.12, "ratio_penalty": 0.1, "projection_penalty": 0.12, "deff": 1}
TWO_OF_EACH = {"ratio": [[0, 1, 2], [0, 3, 4]], "outcome": [[0, 1, 2], [0, 2, 3]], "basis": [3, 4, 5]}
OMITS_X3 = {"ratio": [[0, 1, 2]], "outcome": [[0, 1]], "basis": EVERY}
CASES = {
    "default models": Case(rows=(140, 110, 120), tuning=FIXED),
    "two of each model": Case(models=TWO_OF_EACH, tuning=FIXED | {"tolerance": 0.08}),
    "no intercept": Case(intercept=False, models=TWO_OF_EACH, tuning=FIXED | {"tolerance": 0.08}),
    "a mean": Case(terms=(), tuning=FIXED | {"tolerance": 0.06, "relax": 0.0}),
    "down the ladder": Case(rows=(40, 45), shift=0.6, models=TWO_OF_EACH, tuning=FIXED),
    "a wider tolerance": Case(rows=(60, 70), tuning=FIXED | {"tolerance": 0.04}),
    "tuning by formula": Case(rows=(400, 300), models=OMITS_X3, tuning={"deff": 1.3, "relax": 1.0}),
    "large sources": Case(terms=("x1",), rows=(600, 500, 550), shift=0.3, models=OMITS_X3, tuning=FIXED),
    "logistic": Case(rows=(220, 180, 200), family="logistic", tuning=FIXED),
}


def draw(case):
    rng = np.random.default_rng(0)
    frames = []
    for site, rows in enumerate((120, *case.rows)):
        x = rng.normal(size=(rows, len(NAMES)))
        x[:, :3] += case.shift * (site > 0) * np.array([1, (-1) ** site, 0.5])
        noise = rng.normal(size=rows) * (0.5 + 0.3 * np.abs(x[:, 0]))
        y = 5 + x[:, :4] @ [1, -0.7, 0.8, 0.4] + 0.5 * x[:, 0] ** 2 + 0.5 * x[:, 1] * x[:, 2] + noise
        frame = pd.DataFrame(x * np.arange(1, 7) + np.arange(6), columns=NAMES)
        y = (rng.random(rows) < expit(y - 6)).astype(float) if case.family == "logistic" else 3 * y
        frames.append(frame.assign(y=y, time=pd.date_range("2020-01-01", periods=rows, freq="h")))
    return frames[0].drop(columns="y"), dict(zip("abc", frames[1:], strict=False))


def tuning_of(case):
    return {"outcome_penalty": 0.05, "relax": 0.5} | case.tuning


@cache
def product(name, variance="paper", solver="native"):
    case = CASES[name]
    target, sources = draw(case)

    def side(columns):
        return " + ".join(NAMES[j] for j in columns)

    models = {k: side(v) if k == "basis" else [side(model) for model in v] for k, v in case.models.items()}
    return mhdc.fit(
        f"y ~ {' + '.join([str(int(case.intercept)), *case.terms])}",
        family=case.family,
        target=target,
        sources=sources,
        covariates={"columns": NAMES, "squares": not case.models},
        models=models,
        time={"column": "time", "block": "12h"},
        tuning=tuning_of(case) | {"solver": solver},
        methods=["mhdc"] if variance == "block" else ["mhdc", "lc-hdc", "hdc", "share-hdc"],
        variance=variance,
    )


@cache
def reference(name):
    """The fits by name, and the matrix that takes their coefficients to the formula's scale."""
    case = CASES[name]
    target, sources = draw(case)

    def terms(frame):
        return np.c_[np.ones((len(frame), int(case.intercept))), frame[list(case.terms)]]

    whitening = np.linalg.inv(np.linalg.cholesky(terms(target).T @ terms(target) / len(target))).T

    def site(frame):
        x = ((frame[NAMES] - target[NAMES].mean()) / target[NAMES].std(ddof=0)).to_numpy()
        y = frame["y"].to_numpy() if "y" in frame else None
        return formulas.Site(np.c_[x, x**2 - 1], terms(frame) @ whitening, y)

    with_squares = list(range(2 * len(NAMES)))
    models = case.models or {"ratio": [EVERY], "outcome": [with_squares], "basis": with_squares}
    setup = formulas.Setup(case.intercept, **models, **tuning_of(case), family=case.family)
    goal, sites = site(target), {name: site(frame) for name, frame in sources.items()}
    fits = {f"hdc:{u}": formulas.calibration_fit([s], goal, setup, MIN_COUNT) for u, s in sites.items()}
    fits["mhdc"] = formulas.calibration_fit(list(sites.values()), goal, setup, 1)
    fits["share-hdc"] = formulas.share_fit(list(sites.values()), goal, setup, MIN_COUNT)
    return fits, whitening


def singles(name):
    return [fit for method, fit in reference(name)[0].items() if method.startswith("hdc:")]


def calibrations(name):
    """Under the names of the result's `fits`."""
    fits = dict(reference(name)[0])
    shares = zip("abc", fits.pop("share-hdc").calibrations, strict=False)
    return {method: fit.calibrations[0] for method, fit in fits.items()} | {
        f"share-hdc:{source}": calibration for source, calibration in shares
    }


def assert_agrees(estimate, coef, vcov):
    se = np.sqrt(np.diag(vcov))
    np.testing.assert_allclose((estimate.coef() - coef) / se, 0, atol=CLOSE)
    np.testing.assert_allclose((estimate.vcov() - vcov) / np.outer(se, se), 0, atol=CLOSE)


def assert_t_interval(estimate, df):
    half = stats.t.ppf(0.975, df) * estimate.se()
    np.testing.assert_allclose(estimate.confint() - estimate.coef()[:, None], np.outer(half, [-1, 1]), CLOSE)


@pytest.mark.parametrize("name", CASES)
def test_every_calibration(name):
    records = product(name).to_dict()["fits"]
    assert set(records) == set(calibrations(name))
    for label, fit in calibrations(name).items():
        record = records[label]
        assert record["rung"] == f"{'+'.join(fit.rung[0]) or 'soft only'}, ω×{fit.rung[1]}"
        assert (len(record["ratio_penalty"]), len(record["outcome_penalty"])) == fit.models
        assert record["tolerance"] == pytest.approx(fit.tolerance)
        assert record["effective_size"] == pytest.approx(1 / (fit.weights @ fit.weights), rel=CLOSE)


@pytest.mark.parametrize("name", CASES)
def test_hdc_mhdc_and_share_hdc(name):
    (fits, scale), result = reference(name), product(name)
    for method, fit in fits.items():
        terms = formulas.row_terms([fit]) @ scale.T
        assert_agrees(result[method], scale @ fit.beta, terms.T @ terms)


@pytest.mark.parametrize("name", CASES)
def test_the_robust_variance_and_its_degrees_of_freedom(name):
    (fits, scale), result = reference(name), product(name, "robust")
    for method, fit in fits.items():
        vcov, df = formulas.robust_variance([fit], scale)
        assert_agrees(result[method], scale @ fit.beta, vcov)
        np.testing.assert_allclose(result.to_dict()["estimates"][method]["df"], df, rtol=10 * CLOSE)
        assert_t_interval(result[method], df)


@pytest.mark.parametrize("name", CASES)
def test_lc_hdc_with_shrunk_weights_and_an_inflated_variance(name):
    fits, result = singles(name), product(name, "robust")
    linear = reference(name)[1] @ formulas.shrunk_weights(fits)
    vcov, df = formulas.robust_variance(fits, linear)
    assert_agrees(result["lc-hdc"], linear @ formulas.stacked(fits), formulas.variance_inflation(fits) * vcov)
    np.testing.assert_allclose(result.to_dict()["estimates"]["lc-hdc"]["df"], df, rtol=10 * CLOSE)
    assert_t_interval(result["lc-hdc"], df)


@pytest.mark.parametrize("name", CASES)
def test_the_f_test(name):
    test = product(name, "robust").to_dict()["test"]
    keys = "f_statistic", "denominator_df", "p_value", "statistic", "df", "p_value_chi2"
    expected = *formulas.f_test(singles(name)), *formulas.specification_test(singles(name))
    assert tuple(test[key] for key in keys) == pytest.approx(expected, rel=10 * CLOSE)


@pytest.mark.parametrize("name", CASES)
def test_lc_hdc_and_the_test(name):
    scale, result = reference(name)[1], product(name)
    coef, vcov = formulas.linear_combination(singles(name))
    assert_agrees(result["lc-hdc"], scale @ coef, scale @ vcov @ scale.T)
    statistic, df, p_value = formulas.specification_test(singles(name))
    assert (result.test.statistic, result.test.df) == (pytest.approx(statistic, rel=10 * CLOSE), df)
    assert result.test.p_value == result.test.p_value_chi2 == pytest.approx(p_value, abs=CLOSE)
    half = stats.norm.ppf(0.975) * result.se()
    np.testing.assert_allclose(result.confint(), result.coef()[:, None] + np.outer(half, [-1, 1]))


def test_the_cases_reach_every_part_of_the_method():
    for name in ("default models", "two of each model", "no intercept", "a mean"):
        fits = [fit for label, fit in calibrations(name).items() if not label.startswith("share")]
        assert any(fit.binding > 0 and fit.selected > 0 for fit in fits), name
    assert any(fit.selected for fit in calibrations("tuning by formula").values())
    assert any(f.binding and f.selected for n in CASES for f in reference(n)[0]["share-hdc"].calibrations)
    assert "logit" in calibrations("logistic")["mhdc"].links
    assert formulas.kept_fraction(singles("default models")) == 1 / 2
    assert 1 / 2 < formulas.kept_fraction(singles("large sources")) < 1
    rungs = {fit.rung for name in CASES for fit in calibrations(name).values()}
    assert formulas.LADDER[0] in rungs
    assert any("PMC" in exact and multiple > 1 for exact, multiple in rungs)
    assert any("PMC" not in exact for exact, _ in rungs)


def test_blocks_are_summed_across_sites():
    name = "default models"
    fits, scale = reference(name)
    block = np.concatenate([np.arange(rows) // 12 for rows in (*CASES[name].rows, 120)])
    sums = pd.DataFrame(formulas.row_terms([fits["mhdc"]]) @ scale.T).groupby(block).sum().to_numpy()
    vcov = sums.T @ sums * len(sums) / (len(sums) - 1)
    assert_agrees(product(name, "block"), scale @ fits["mhdc"].beta, vcov)


@pytest.mark.parametrize("name", ["two of each model", "down the ladder"])
def test_the_cvxpy_back_end_gives_the_native_answers(name):
    native, other = product(name), product(name, solver="cvxpy")
    assert other.to_dict()["tuning"]["solver"] == "cvxpy"
    assert list(other) == list(native)
    for method in native:
        assert_agrees(other[method], native[method].coef(), native[method].vcov())
