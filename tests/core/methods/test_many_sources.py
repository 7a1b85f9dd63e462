"""Beyond five sources, the stacked fit averages their models, on axes that the formula does not choose."""

import numpy as np
import pandas as pd
import pytest

from mhdc_core.sites.stack import MEMBER_FIT, Stack
from mhdc_core.stats.calibration.density_ratio import log_ratio
from mhdc_core.stats.calibration.predictions import predict
from tests.core.networks import COVARIATES, TRUTH, everywhere, fit, site
from tests.paths import DATA

PISA = DATA / "sites" / "pisa2003.csv.gz"


def many(sources=10, rows=150, target_rows=300):
    rng = np.random.default_rng(0)
    shifts = np.linspace(-0.2, 0.8, sources)
    target = site(rng, target_rows).drop(columns="y")
    return target, {f"s{k:02}": site(rng, rows + 10 * k, shift) for k, shift in enumerate(shifts)}


def mhdc(sites, formula="y ~ x1 + x2", **keys):
    return fit(*sites, formula, methods="mhdc", **keys)["mhdc"]


def test_the_averages_against_their_definitions(monkeypatch):
    stacks, fit_models = [], Stack._fit_models
    monkeypatch.setattr(Stack, "_fit_models", lambda s, request: stacks.append(s) or fit_models(s, request))
    mhdc(many(6))
    (stack,) = stacks
    rows, working = stack.rows, stack.working["mhdc"]
    (ratio,), (outcome,) = working.models.ratio, working.models.outcome
    inverse, mean, held_out = np.zeros((3, rows.count))
    for member, stratum in zip(stack.members, rows.strata, strict=True):
        own, part = member.working[MEMBER_FIT], member.rows.count / rows.count
        inverse += part * (np.exp(-rows.evaluate(own.models.ratio[0].score)) if own.models.ratio else 1)
        predictions = predict(rows, own.models.outcome[0])
        mean += part * predictions
        predictions[stratum] = own.predictions[0]
        held_out += part * predictions
    np.testing.assert_allclose(np.exp(-log_ratio(rows, ratio, None)), inverse)
    np.testing.assert_allclose(predict(rows, outcome), mean)
    np.testing.assert_allclose(working.predictions[0], held_out)


def test_the_seed_hardly_matters():
    sites = many(16, rows=60)
    found = [mhdc(sites, seed=seed, covariates=COVARIATES) for seed in range(4)]
    assert (np.ptp([each.coef() for each in found], axis=0) < found[0].se() / 4).all()


@pytest.mark.parametrize("family", [{}, {"family": "quantile", "quantile": 0.5}], ids=["linear", "quantile"])
def test_the_order_of_the_terms_does_not_matter(family):
    sites = many()
    first, second = (
        mhdc(sites, f"y ~ {terms}", covariates=COVARIATES, **family) for terms in ("x1 + x3", "x3 + x1")
    )
    np.testing.assert_allclose((second.coef()[[0, 2, 1]] - first.coef()) / first.se(), 0, atol=0.01)


def test_the_coding_of_a_saturated_model_hardly_matters():
    sites = everywhere(
        lambda f: f.assign(a=np.where(f.x1 > 0.3, "p", "q"), b=np.where(f.x2 > -0.5, "r", "s")), *many()
    )
    cells, effects = (mhdc(sites, formula, covariates=COVARIATES) for formula in ("y ~ 0 + a:b", "y ~ a * b"))
    means = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0], [1, 1, 1, 1]]) @ effects.coef()
    assert (np.abs(means - cells.coef()) < cells.se() / 4).all()


@pytest.mark.parametrize("models", [{"outcome": ["x4"]}, {"ratio": ["x4"]}], ids=["ratio", "outcome"])
def test_one_right_model_is_enough(models):
    sites = many(8, rows=1500, target_rows=6000)
    result = fit(*sites, methods=["mhdc", "naive"], models=models | {"basis": "x4"})
    assert (np.abs(result["mhdc"].coef() - TRUTH) < 3 * result["mhdc"].se()).all()
    assert np.abs((result["naive"].coef() - TRUTH) / result["mhdc"].se()).max() > 10


@pytest.mark.skipif(not PISA.exists(), reason="needs ../shared/data")
@pytest.mark.slow
def test_a_distant_target_has_an_estimate():
    """From the design weights, every relaxation rests on under 5% of the rows."""
    pupils = pd.read_csv(PISA).drop(columns=["student_weight", "school", "read"]).dropna()
    sites = {name: rows.drop(columns="site") for name, rows in pupils.groupby("site") if len(rows) >= 100}
    target = sites.pop("MAC").drop(columns="math")
    result = mhdc((target, sites), "math ~ 1", covariates=list(target))
    # Least squares on the sources, averaged over the target.
    x = pd.get_dummies(pupils[list(target)], dtype=float).assign(one=1.0).to_numpy()
    used = pupils.site.isin(sites).to_numpy()
    expected = x[pupils.site == "MAC"].mean(axis=0) @ np.linalg.lstsq(x[used], pupils.math[used])[0]
    assert abs(result.coef()[0] - expected) < 0.1 * pupils.math.std()
