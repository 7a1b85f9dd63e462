import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from mhdc._backtest.truth import find_truth
from mhdc_core.errors import EstimationError
from mhdc_core.study.study import Study


@pytest.fixture
def frame(network):
    frame, rng = network(rows=1500)["a"], np.random.default_rng(1)
    frame["w"] = rng.uniform(0.2, 3, len(frame))
    frame["n"] = rng.poisson(np.exp(0.3 * frame.x))
    frame["g"] = rng.choice(["p", "q", "r"], len(frame))
    frame["ward"] = rng.integers(0, 100, len(frame))
    return frame


def truth_of(frame, formula, variance="paper", **keys):
    study = Study.from_mapping({"formula": formula, **keys}, frames={"target": frame, "other": frame.copy()})
    return find_truth(study.table("target"), study.plan, variance)


@pytest.mark.parametrize(
    ("family", "response", "theirs"),
    [
        ("linear", "y", sm.families.Gaussian),
        ("logistic", "I(y > 1)", sm.families.Binomial),
        ("poisson", "n", sm.families.Poisson),
    ],
)
def test_weighted_fits_equal_statsmodels(frame, family, response, theirs):
    truth = truth_of(frame, f"{response} ~ g + x", family=family, design={"weights": "w"})
    frame["r"] = (frame.y > 1).astype(float) if family == "logistic" else frame[response]
    fit = smf.glm("r ~ g + x", frame, family=theirs(), var_weights=frame.w).fit(cov_type="HC0", tol=1e-12)
    np.testing.assert_allclose(truth.fit.coef, fit.params, rtol=1e-6)
    np.testing.assert_allclose(truth.fit.se, fit.bse, rtol=1e-5)


def test_cluster_errors_are_statsmodels(frame):
    frame["y"] += np.sin(frame.ward) * 3
    truth = truth_of(frame, "y ~ x", "cluster", design={"cluster": "ward"})
    fit = smf.ols("y ~ x", frame).fit(cov_type="cluster", cov_kwds={"groups": frame.ward})
    np.testing.assert_allclose(truth.fit.se, fit.bse, rtol=0.01)
    assert truth.by_rows.se[0] < 0.7 * truth.fit.se[0]


def test_a_smoothed_quantile_is_near_statsmodels(frame):
    truth = truth_of(frame, "y ~ x", family="quantile", quantile=0.8)
    fit = smf.quantreg("y ~ x", frame).fit(q=0.8)
    assert (np.abs(truth.fit.coef - fit.params) < 0.5 * fit.bse).all()


def test_a_custom_equation_reports_its_own_values(frame):
    truth = truth_of(frame, "y ~ x + u", equation="partial-correlation")
    residuals = [smf.ols(f"{name} ~ u", frame).fit().resid for name in "yx"]
    assert truth.fit.coef[0] == pytest.approx(np.corrcoef(residuals)[0, 1])
    assert truth.noise == pytest.approx(len(frame) ** -0.5, rel=0.01)


def test_scale_uses_every_row_of_the_target_even_without_a_response(frame):
    frame["s"] = (frame.x - frame.x.mean()) / frame.x.std()
    frame.loc[frame.x > 3, "y"] = np.nan
    truth = truth_of(frame, "y ~ scale(x)")
    np.testing.assert_allclose(truth.fit.coef, smf.ols("y ~ s", frame).fit().params)


def test_distance_is_the_error_in_fitted_values(frame):
    truth = truth_of(frame, "y ~ x + u")
    expected = np.sqrt(np.mean((0.3 - 0.2 * frame.x + frame.u) ** 2)) / frame.y.std(ddof=0)
    assert truth.distance(truth.fit.coef + np.array([0.3, -0.2, 1])) == pytest.approx(expected)


def test_a_level_without_responses_has_no_truth(frame):
    frame.loc[frame.g == "r", "y"] = np.nan
    with pytest.raises(EstimationError, match="do not determine g"):
        truth_of(frame, "y ~ g")


def test_separation_has_no_truth(frame):
    frame["y"] = frame.x
    with pytest.raises(EstimationError, match="separation"):
        truth_of(frame, "I(y > 2) ~ x", family="logistic")
