"""Numbers and categories that have led other tools to a wrong answer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mhdc
from tests.core.networks import assert_same, everywhere, fit, network

CALIBRATED = ["mhdc", "lc-hdc", "hdc:a"]


@pytest.mark.parametrize("factor", [1, 1000])
def test_design_weights_count(factor):
    source = pd.DataFrame({"x": [0, 0, 1, 1] * 50, "y": [0, 4, 2, 2] * 50, "w": [1, 3, 1, 1] * 50})
    sites = everywhere(
        lambda f: f.assign(w=f.w * factor), pd.DataFrame({"x": [0, 1] * 100, "w": 1}), {"a": source}
    )
    result = fit(*sites, "y ~ 1", covariates=["x"], design={"weights": "w"})
    for method in CALIBRATED:
        assert result[method].coef()[0] == pytest.approx(2.5, abs=0.05)


def test_rows_without_a_response_go_before_the_weights_are_fitted():
    rng = np.random.default_rng(0)
    x = np.resize([0, 1], 1000)
    y = np.where((x == 1) & (rng.random(1000) < 0.8), np.nan, 4 * x + rng.normal(0, 0.1, 1000))
    result = fit(pd.DataFrame({"x": x}), {"a": pd.DataFrame({"x": x, "y": y})}, "y ~ 1", covariates=["x"])
    assert result.to_dict()["sites"]["a"]["dropped"] == np.isnan(y).sum()
    assert result["naive"].coef()[0] < 1
    for method in CALIBRATED:
        assert result[method].coef()[0] == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize("covariates", [["x1"], ["x1", "x2", "x3"]])
def test_an_exact_response_keeps_the_targets_own_error(covariates):
    target, sources = network()
    sources = {name: frame.assign(y=2 * frame.x1) for name, frame in sources.items()}
    result = fit(target, sources, "y ~ 1", covariates=covariates)
    for method in CALIBRATED:
        assert result[method].coef()[0] == pytest.approx(2 * target.x1.mean(), abs=1e-6)
        assert result[method].se()[0] == pytest.approx(2 * target.x1.std() / np.sqrt(len(target)), rel=0.01)
    assert result.test.p_value > 0.5


def test_short_integers_do_not_overflow_when_squared():
    sites = everywhere(lambda frame: frame.assign(x1=(3000 * frame.x1).round()), *network())
    short = everywhere(lambda frame: frame.astype({"x1": "int16"}), *sites)
    assert_same(fit(*short, "y ~ x1 + I(x1^2)"), fit(*sites, "y ~ x1 + I(x1^2)"), within=1e-9)


def test_a_copy_of_the_target_gives_its_own_least_squares():
    source = network(rows=400)[1]["a"]
    result, own = fit(source, {"a": source}), smf.ols("y ~ x1 + x2", source).fit()
    for method in CALIBRATED:
        assert (np.abs(result[method].coef() - own.params) < 0.2 * result[method].se()).all()


def test_a_copy_of_the_target_with_predictions_has_equal_weights():
    source = network()[1]["a"].assign(guess=lambda frame: frame.x1 + frame.x3**2)
    result = fit(source, {"a": source}, models={"outcome": ["guess"]})
    for method in CALIBRATED:
        np.testing.assert_allclose(
            result[method].coef(), smf.ols("y ~ x1 + x2", source).fit().params, rtol=1e-8
        )
    assert result.to_dict()["sites"]["a"]["effective_size"] == pytest.approx(len(source))


def test_the_same_rows_as_two_sources_are_refused():
    target, sources = network()
    with pytest.raises(mhdc.InputError, match="a and again"):
        fit(target, sources | {"again": sources["a"].iloc[::-1]})


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ x1 + x2 + both", lambda f: f.assign(both=f.x1 - 2 * f.x2), "both is collinear with x1, x2"),
        ("y ~ x1 + flat", lambda f: f.assign(flat=0.1), "flat is constant"),
        ("y ~ x1", lambda f: f.assign(y=0.1), "y is constant"),
        ("y ~ log(dose)", lambda f: f.assign(dose=np.arange(1, 201) % 50), r"log\(dose\).* 4 rows"),
        ("y ~ x1^2", lambda f: f, r"I\(x1\^2\)"),
        ("y ~ x1", lambda f: f.assign(x3=f.x3.where(f.index != 7, np.inf)), "x3"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_bad_input(formula, change, message):
    with pytest.raises(mhdc.InputError, match=message):
        fit(*everywhere(change, *network()), formula)


def test_separation_has_no_estimate():
    target, sources = network()
    sources = {name: frame.assign(y=frame.x2 > 0) for name, frame in sources.items()}
    with pytest.raises(mhdc.EstimationError, match="x2 separates"):
        fit(target, sources, family="logistic")


def test_a_reference_solver_that_stops_early_is_an_error(monkeypatch):
    import cvxpy

    solve = cvxpy.Problem.solve

    def hurried(problem, *arguments, **options):
        limit = "max_iters" if options.get("solver") == "ECOS" else "max_iter"
        return solve(problem, *arguments, **options | {limit: 1})

    monkeypatch.setattr(cvxpy.Problem, "solve", hurried)
    with pytest.raises(mhdc.EstimationError, match=r"(?i)ECOS|Clarabel"):
        fit(*network(shifts=[0.4]), tuning={"solver": "cvxpy"})


@pytest.mark.parametrize(("one", "zero"), [("yes", "no"), ("TRUE", "FALSE"), (True, False)])
def test_a_yes_or_no_response_is_one_or_zero(one, zero):
    target, sources = network()

    def coded(one, zero):
        return fit(target, {name: f.assign(y=np.where(f.y > 1, one, zero)) for name, f in sources.items()})

    result = coded(one, zero)
    assert_same(result, coded(1, 0))
    assert one is True or one.lower() in result.summary().lower()


def test_a_comparison_with_a_missing_response_is_missing():
    target, sources = network()
    holed = {name: frame.assign(y=frame.y.where(frame.index >= 30)) for name, frame in sources.items()}
    whole = {name: frame.iloc[30:] for name, frame in sources.items()}
    assert_same(fit(target, holed, "I(y > 1) ~ x1"), fit(target, whole, "I(y > 1) ~ x1"))


def soiled(frame):
    soil = np.select([frame.x4 < -0.5, frame.x4 < 0.5], ["sand", "clay"], "loam")
    return frame.assign(soil=soil, y=frame.get("y", 0) + 3 * (soil == "loam"))


def test_levels_are_matched_by_value():
    target, sources = everywhere(soiled, *network())
    orders = {"a": ["loam", "sand", "clay"], "b": ["sand", "clay", "loam"], "c": ["clay", "loam", "sand"]}
    recoded = {
        name: frame.assign(soil=pd.Categorical(frame.soil, orders[name])).sort_values("soil")
        for name, frame in sources.items()
    }
    result = fit(target, recoded, "y ~ soil")
    assert_same(result, fit(target, sources, "y ~ soil"))
    assert (np.abs(result.coef() - [1.4, 3, 0]) < 3 * result.se()).all()


def test_a_level_that_only_a_source_has_does_not_bias_the_fit():
    target, sources = everywhere(soiled, *network())
    peat = sources["b"].head(60).assign(soil="peat", y=lambda f: f.y + 500)
    result = fit(target, sources | {"a": pd.concat([sources["a"], peat])}, covariates=["x3", "soil"])
    assert_same(result, fit(target, sources, covariates=["x3", "soil"]))
    assert result.to_dict()["sites"]["a"]["dropped"] == 60


def test_missing_values_that_remove_a_level_are_pointed_out():
    sites = everywhere(lambda f: f.assign(x3=f.x3.where(f.soil != "loam")), *everywhere(soiled, *network()))
    result = fit(*sites, covariates=["x3", "soil"])
    assert any("soil" in warning and "x3" in warning for warning in result.warnings)


def test_all_columns_leaves_out_row_numbers_names_and_the_time():
    hours = pd.date_range("2020-01-01", periods=400, freq="h")
    stamp = {"year": hours.year, "month": hours.month, "day": hours.day, "hour": hours.hour}
    target, sources = everywhere(
        lambda frame: frame.assign(No=np.arange(1, 401), **stamp), *network(rows=400)
    )
    sources = {name: frame.assign(station=name) for name, frame in sources.items()}
    result = fit(target.assign(station="t"), sources, covariates="all", time={"columns": list(stamp)})
    assert result.to_dict()["covariates"] == ["x1", "x2", "x3", "x4"]
    assert "x1, x2, x3, x4" in result.summary()


@pytest.mark.parametrize("column", ["y", "x1", "x3"])
@pytest.mark.parametrize(("factor", "said"), [(1e200, "too large"), (1e-200, "too small")])
def test_numbers_too_large_or_small_to_square_are_refused_by_name(column, factor, said):
    sites = everywhere(lambda f: f.assign(**{column: f[column] * factor}) if column in f else f, *network())
    with pytest.raises(mhdc.InputError, match=f"{column} .*{said} to compute with"):
        fit(*sites)


@pytest.mark.parametrize("factor", [1e58, 1e-58])
def test_a_response_within_those_limits_changes_nothing(factor):
    target, sources = network()
    scaled = {name: frame.assign(y=frame.y * factor) for name, frame in sources.items()}
    assert_same(fit(target, scaled), fit(target, sources), factor=factor)
