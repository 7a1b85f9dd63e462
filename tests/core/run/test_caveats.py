"""Results that would look right and be wrong: each is either put right or marked."""

import numpy as np
import pandas as pd
import pytest

import mhdc


def events(rng, rows, count):
    return pd.DataFrame({"x": rng.normal(size=rows), "y": (np.arange(rows) < count).astype(int)})


def fit_events(counts, **keys):
    rng = np.random.default_rng(0)
    sources = {f"s{k}": events(rng, 400, count) for k, count in enumerate(counts)}
    target = events(rng, 400, 0).drop(columns="y")
    return mhdc.fit("y ~ 1", target=target, sources=sources, covariates=["x"], family="logistic", **keys)


def test_a_source_with_no_event_counts_in_the_pooled_estimate():
    result = fit_events([0, 3, 20, 17])
    assert result.to_dict()["estimates"]["mhdc"]["sources"] == ["s0", "s1", "s2", "s3"]
    assert result.coef()[0] == pytest.approx(np.log(40 / 1560), abs=0.05)
    assert result.to_dict()["caveats"] == []


def test_a_headline_that_lacks_sources_for_their_few_events_says_so_first():
    result = fit_events([0, 2, 20, 17, 25], methods=["lc-hdc"])
    (caveat,) = result.to_dict()["caveats"]
    assert "lc-hdc lacks s1 and s0 because of their values of y" in caveat
    assert result.summary().startswith("Caution: lc-hdc lacks")


def test_no_event_anywhere_is_bad_input():
    with pytest.raises(mhdc.InputError, match="y is constant at every source"):
        fit_events([0, 0])


@pytest.mark.parametrize(("common", "material"), [(64, True), (5000, False)])
def test_blurred_levels_are_a_caveat_where_they_hold_much_of_the_target(common, material):
    rng = np.random.default_rng(1)
    target = pd.DataFrame({"g": np.repeat(list("abcde"), [common, 9, 9, 9, 9])})
    source = pd.DataFrame({"g": np.repeat(list("abcde"), 200)})
    source["y"] = (source.g != "a") + rng.normal(size=1000)
    keys = {"target": target, "sources": {"s": source}, "covariates": ["g"]}
    document = mhdc.fit("y ~ 1", methods=["lc-hdc"], **keys).to_dict()
    assert (
        sum("count each as 5 rows" in warning for warning in document["warnings" if material else "notes"])
        == 1
    )
    assert any("may misplace 20% of the target" in caveat for caveat in document["caveats"]) == material
    assert not any("misplace" in caveat for caveat in mhdc.fit("y ~ 1", **keys).to_dict()["caveats"])


def fit_quantile(level, response, rows=2000):
    rng = np.random.default_rng(2)
    target, *frames = (pd.DataFrame({"x": rng.random(rows)}) for _ in range(3))
    sources = {f"s{k}": frame.assign(y=response(rng, frame.x)) for k, frame in enumerate(frames)}
    return mhdc.fit("y ~ x", target=target, sources=sources, family="quantile", quantile=level)


def test_one_wild_value_does_not_move_a_median():
    def plain(rng, x):
        return 1 + 2 * x + rng.normal(size=len(x))

    clean = fit_quantile(0.5, plain)
    wild = fit_quantile(0.5, lambda rng, x: plain(rng, x).where(x.index != 7, 2345678.9))
    for method in clean:
        assert (np.abs(wild[method].coef() - clean[method].coef()) < 0.3 * clean[method].se()).all(), method
        np.testing.assert_allclose(wild[method].se(), clean[method].se(), rtol=0.2)


def test_a_low_quantile_of_a_skewed_response_is_not_smoothed_away():
    result = fit_quantile(0.05, lambda rng, x: np.exp(2 * rng.normal(size=len(x))))
    truth = [np.exp(2 * -1.644854), 0]
    assert (np.abs(result.coef() - truth) < 2.5 * result.se()).all()
    assert result.se()[0] < 0.01


def test_many_sources_with_a_skewed_response_do_not_pull_the_combination_down():
    errors = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        frames = [pd.DataFrame({"x": rng.normal(size=100)}) for _ in range(16)]
        sources = {f"s{k}": f.assign(y=np.exp(rng.normal(size=100))) for k, f in enumerate(frames[1:])}
        result = mhdc.fit("y ~ 1", target=frames[0], sources=sources, covariates=["x"], methods=["lc-hdc"])
        errors.append(result.coef()[0] - np.mean([frame.y.mean() for frame in sources.values()]))
    # Weights by each source's own variance alone leave it about 0.1 under the plain mean.
    assert abs(np.mean(errors)) < 0.05


def test_a_widely_spread_source_does_not_shrink_a_quantiles_interval():
    estimates, errors = [], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        target, source = (
            pd.DataFrame(rng.lognormal(0, [sd, 0.5], (400, 2)), columns=["x", "u"]) for sd in (0.5, 0.65)
        )
        sources = {"a": source.assign(y=source.x + source.u + rng.exponential(size=400))}
        keys = {"family": "quantile", "quantile": 0.75, "covariates": ["u"], "methods": ["hdc"]}
        result = mhdc.fit("y ~ x", target=target, sources=sources, **keys)
        estimates.append(result.coef()[1])
        errors.append(result.se()[1])
    assert np.mean(errors) > 0.85 * np.std(estimates)
