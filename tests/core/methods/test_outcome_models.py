"""Outcome models beyond the lasso, and the comparators."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor

import mhdc


def site(seed, shift=0.0, rows=800):
    """y follows a wave in x, which no linear model sees."""
    rng = np.random.default_rng(seed)
    x, w = rng.normal(shift, size=(2, rows))
    wave = 3 * np.sin(3 * x)
    return pd.DataFrame({"x": x, "w": w, "wave": wave, "y": wave + 0.3 * rng.normal(size=rows)})


def fit(outcome, formula="y ~ 1", target=None, **keys):
    target = site(0, rows=20_000) if target is None else target
    sources = {"a": site(1, 0.2), "b": site(2, -0.3)}
    return mhdc.fit(
        formula, target=target, sources=sources, covariates=["x", "w"], models={"outcome": outcome}, **keys
    )


@pytest.mark.parametrize("outcome", [["wave"], [(KNeighborsRegressor(), "x")], ["w", KNeighborsRegressor(2)]])
def test_a_good_model_narrows_the_interval(outcome):
    target = site(0, rows=8000)
    methods = ["mhdc", "lc-hdc", "share-hdc"]
    lasso, better = fit(["."], target=target, methods=methods), fit(outcome, target=target, methods=methods)
    for method in methods:
        assert better[method].se() < 0.75 * lasso[method].se()
        assert abs(better[method].coef() - target.wave.mean()) < 0.05


def test_a_learner_that_memorises_its_rows_gains_nothing_by_it():
    class Memoriser:
        def fit(self, features, response):
            self.seen = dict(zip((row.tobytes() for row in features), response, strict=True))

        def predict(self, features):
            return np.array([self.seen.get(row.tobytes(), 0.0) for row in features]) + features[:, 0]

    class Forgetful(Memoriser):
        def fit(self, features, response):
            self.seen = {}

    mine = Memoriser()
    result = fit([mine], target=site(0))
    np.testing.assert_allclose(result.confint(), fit([Forgetful()], target=site(0)).confint(), atol=1e-10)
    assert not hasattr(mine, "seen")
    assert result.to_dict()["learners"] == {"1": "Memoriser"}


def test_a_classifier_gives_probabilities():
    class Stubborn(LogisticRegression):
        def predict(self, features):
            raise AssertionError

    assert np.isfinite(fit([Stubborn()], "I(y > 0) ~ w", site(0), family="logistic").se()).all()


@pytest.mark.parametrize(
    ("predict", "said"),
    [
        (lambda _, features: features, "predicted shape"),
        (lambda _, features: features[:, 0] * np.nan, "predicted NaN"),
        (lambda _, features: 1 / 0, "raised ZeroDivisionError in `predict`"),
    ],
)
def test_a_faulty_learner_is_named(predict, said):
    with pytest.raises(mhdc.InputError, match=f"The outcome model Faulty {said}"):
        fit([type("Faulty", (LinearRegression,), {"predict": predict})()], target=site(0))


def test_a_class_is_not_a_learner():
    with pytest.raises(mhdc.InputError, match="an object"):
        fit([LinearRegression], target=site(0))


def test_aipw_is_the_textbook_estimator():
    """On one binary covariate, the unpenalised tilt is the ratio of the cells' shares."""
    rng = np.random.default_rng(5)

    def draw(share):
        g, guess = (rng.random(900) < share) * 1.0, rng.normal(size=900)
        return pd.DataFrame({"g": g, "guess": guess, "y": 2 * g + guess + rng.normal(size=900)})

    target, source = draw(0.6), draw(0.3)
    keys = {"models": {"ratio": ["g"], "outcome": ["guess"]}, "tuning": {"ratio_penalty": 0}}
    result = mhdc.fit("y ~ 1", target=target, sources={"a": source}, methods=["aipw"], **keys)
    ratio = np.where(
        source.g, target.g.mean() / source.g.mean(), (1 - target.g.mean()) / (1 - source.g.mean())
    )
    line = np.poly1d(np.polyfit(source.guess, source.y, 1))
    expected = np.mean(ratio * (source.y - line(source.guess))) + line(target.guess).mean()
    assert result.coef()[0] == pytest.approx(expected, abs=1e-8)


def test_hc_lacks_the_projection_that_debiases_mhdc():
    """With no useful working model, only the projection makes up for the slack in the soft constraints."""
    rng = np.random.default_rng(6)

    def draw(shift):
        x, junk = rng.normal(shift, size=1000), rng.normal(size=1000)
        return pd.DataFrame({"x": x, "junk": junk, "y": 5 * x + 0.1 * rng.normal(size=1000)})

    target, models = draw(0), {"ratio": ["junk"], "outcome": ["junk"]}
    keys = {"covariates": ["x"], "models": models, "methods": ["mhdc", "hc"]}
    result = mhdc.fit("y ~ 1", target=target, sources={"a": draw(0.4)}, **keys)
    assert result.coef()[0] == pytest.approx(5 * target.x.mean(), abs=0.03)
    assert result["hc"].coef()[0] > result.coef()[0] + 0.3
