"""share-hdc."""

import numpy as np
import pandas as pd

import mhdc
from tests.core.networks import assert_same, everywhere, fit, network


def test_with_one_source_it_is_that_source_s_own_fit():
    result = fit(*network(shifts=(0.5,)), methods=["share-hdc", "hdc"])
    np.testing.assert_allclose(result.confint(), result["hdc:a"].confint(), atol=1e-8)


def test_units_and_the_order_of_rows_and_sites_change_nothing():
    target, sources = network()
    expected = fit(target, sources, methods=["share-hdc"])
    target, sources = everywhere(
        lambda f: f.assign(x3=1e4 * f.x3 + 7).sample(frac=1, random_state=0), target, sources
    )
    assert_same(fit(target, dict(zip("cab", sources.values(), strict=True)), methods=["share-hdc"]), expected)


def test_on_opposite_sides_it_is_as_precise_as_mhdc_and_far_more_than_lc_hdc():
    result = fit(*network(rows=1500, shifts=(0.8, -0.8)), methods=["share-hdc", "mhdc", "lc-hdc"])
    np.testing.assert_allclose(result.se(), result["mhdc"].se(), rtol=0.15)
    assert np.linalg.norm(result.se()) < 0.85 * np.linalg.norm(result["lc-hdc"].se())


def test_sources_that_each_lack_a_level_cover_the_target_between_them():
    rng = np.random.default_rng(0)
    effect = {"clay": 0.0, "loam": 4.0, "sand": -3.0}

    def draw(levels):
        soil, x = pd.Series(rng.choice(levels, 900)), rng.normal(size=900)
        return pd.DataFrame({"soil": soil, "x": x, "y": soil.map(effect) + x + rng.normal(size=900)})

    target, sources = draw(list(effect)), {"a": draw(["clay", "loam"]), "b": draw(["clay", "sand"])}
    result = mhdc.fit(
        "y ~ 1", target=target, sources=sources, covariates=["soil", "x"], methods=["share-hdc"]
    )
    assert abs(result.coef()[0] - (target.soil.map(effect) + target.x).mean()) < 0.1
    assert set(result.excluded) == {"a", "b"}


def test_a_level_that_is_scarce_at_the_target_is_still_weighted_away():
    rng = np.random.default_rng(1)

    def draw(rare):
        soil = np.array(["rare"] * rare + ["clay", "loam"] * ((1000 - rare) // 2))
        return pd.DataFrame({"soil": soil, "y": 10.0 * (soil == "rare") + rng.normal(size=1000)})

    keys = {"covariates": ["soil"], "methods": ["share-hdc", "lc-hdc"]}
    sources = {"a": draw(400), "b": draw(300)}
    results = [mhdc.fit("y ~ 1", target=draw(rare), sources=sources, **keys) for rare in (2, 8)]
    for method in keys["methods"]:
        assert abs(results[0][method].coef()[0] - 0.02) < 0.12
        # The count itself stays hidden: six more such rows would add 0.06.
        assert abs(results[0][method].coef()[0] - results[1][method].coef()[0]) < 0.005
