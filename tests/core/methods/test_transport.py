"""The transport method, on networks whose truth is known by construction."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mhdc
from mhdc_core.protocol import messages as m
from mhdc_core.study.study import Study
from tests.core.networks import COVARIATES, site
from tests.recordings.studies import federate


def network(offsets, sizes=None, seed=0, own=0.0, rows=400):
    rng = np.random.default_rng(seed)
    target = site(rng, rows)
    sources = {}
    for s, (offset, size) in enumerate(zip(offsets, sizes or [200] * len(offsets), strict=True)):
        frame = site(rng, size, rng.normal(0, 0.2))
        sources[f"s{s}"] = frame.assign(y=frame.y + offset)
    return target.assign(y=target.y + own), sources


def fit(target, sources, formula="y ~ 1", shown=None, **keys):
    if shown is not None:
        target = {"file": target.assign(y=target.y.where(shown)), "labelled": True}
    keys = {"covariates": {"columns": COVARIATES, "squares": True}} | keys
    return mhdc.fit(formula, target=target, sources=sources, **keys)


def half_width(estimate):
    return np.diff(estimate.confint()).ravel() / 2


def model(result):
    return result.to_dict()["transport_model"]


@pytest.mark.parametrize("family", ["linear", "logistic"])
@pytest.mark.parametrize("anchor", ["mhdc", "share-hdc", "entropy"])
def test_the_sites_levels_are_not_taken_for_a_slope(anchor, family):
    """Every site's slope is ½, but the sources with high values of x also have high levels."""
    rng = np.random.default_rng(0)

    def shifted(mean):
        x = rng.normal(mean, 1, 2000)
        index = 0.8 * mean + 0.5 * x
        y = index + rng.normal(size=len(x)) if family == "linear" else index + rng.logistic(size=len(x)) > 0
        return pd.DataFrame({"x": x, "y": y * 1.0})

    sources = {f"s{s}": shifted(mean) for s, mean in enumerate(np.linspace(-1, 1, 8))}
    table = {"rows": 2000, "means": {"x": 0.0}, "sds": {"x": 1.0}}
    target = table if anchor == "entropy" else shifted(0.0).drop(columns="y")
    result = mhdc.fit("y ~ x", target=target, sources=sources, methods=[anchor], family=family)
    assert result.coef()[1] > 0.68
    assert abs(result.transport.coef()[1] - 0.5) < min(0.06, half_width(result.transport)[1])


def test_one_large_source_does_not_pass_on_its_quirk():
    target, sources = network([1.0, 0.2, -0.2, 0.1, -0.3, -0.1, 0.0], [4000, *[150] * 6])
    result = fit(target, sources)
    assert result.coef()[0] - target.y.mean() > 0.7
    assert abs(result.transport.coef()[0] - target.y.mean()) < 0.3
    assert model(result)["tau"][0] == pytest.approx(0.45, abs=0.2)
    assert model(result)["sources"]["s0"]["weight"][0] < 0.25


def test_it_is_the_same_named_or_not_and_changes_no_other_method():
    target, sources = network([0.3, -0.3, 0.0])
    default, named, other = (fit(target, sources, methods=each) for each in (None, "transport", "lc-hdc"))
    assert named.headline == "transport" and "transport" not in list(default)
    for result in (default, other):
        np.testing.assert_array_equal(result.transport.confint(), named.confint())
    assert list(other.to_dict()["fits"]) == [f"hdc:{name}" for name in sources]


def test_disagreement_is_judged_term_by_term():
    found = [model(fit(*network([1.0, -1.0, 0.0, 0.5], seed=seed), "y ~ x1 + x2")) for seed in range(20)]
    p_values, taus = (np.array([each[key] for each in found]) for key in ("disagreement", "tau"))
    assert p_values[:, 0].max() < 1e-6 and (p_values[:, 1:] < 0.05).mean() <= 0.125
    assert (taus[:, 0] > 3 * taus[:, 1:].max(axis=1)).all()


def test_without_covariates_a_source_s_value_is_its_own_least_squares():
    target, sources = network([0.5, -0.5, 0.0], [2000] * 3)
    found = model(fit(target, sources, "y ~ x1 + x2", covariates=[]))["sources"]
    for name, frame in sources.items():
        own = smf.ols("y ~ x1 + x2", frame).fit()
        np.testing.assert_allclose(found[name]["estimate"], own.params, atol=1e-8)
        np.testing.assert_allclose(found[name]["se"], own.get_robustcov_results().bse, rtol=0.12)


def test_sources_that_cannot_stand_in_alone_still_count():
    target, sources = network([0.3, -0.3, 0.0, 0.1], [900] * 4)
    halves = {name: frame[(frame.x4 > 0) == (s % 2 == 0)] for s, (name, frame) in enumerate(sources.items())}
    result = fit(target, halves)
    assert result.test is None and list(model(result)["sources"]) == list(sources)


def test_two_sources_give_a_reason_and_what_labels_would_bring():
    result = fit(*network([0.3, -0.3]))
    document = result.to_dict()
    assert result.transport is None and document["transport_failure"]["cause"] == "few_sources"
    widths = [width[0] for width in document["with_labels"].values()]
    assert widths == sorted(widths, reverse=True) and len(widths) == 3


@pytest.mark.parametrize("offsets", [[0.5], [0.5, -0.5, 0.0, 0.8, -0.7]])
def test_labelled_rows_narrow_the_interval_as_foretold(offsets):
    target, sources = network(offsets, own=0.4)
    foretold = list(fit(target, sources).to_dict()["with_labels"].values())[1]
    result = fit(target, sources, shown=target.index < 25)
    assert result.headline == "transport" and not result.to_dict()["caveats"]
    assert half_width(result) == pytest.approx(foretold, rel=0.25)
    assert abs(result.coef()[0] - target.y.mean()) < half_width(result)[0]


@pytest.mark.parametrize("family", ["linear", "poisson"])
def test_a_finite_target_that_is_wholly_labelled_gives_its_own_fit(family):
    target, sources = network([0.5, -0.5, 0.0], own=2.0, rows=3000)
    target, *frames = (frame.assign(y=frame.y.clip(0).round()) for frame in (target, *sources.values()))
    keys = {"shown": target.index >= 0, "population": "finite", "family": family}
    result = fit(target, dict(zip(sources, frames, strict=True)), "y ~ x1", **keys)
    own = (smf.ols if family == "linear" else smf.poisson)("y ~ x1", target).fit()
    np.testing.assert_allclose(result.confint(), np.column_stack([own.params] * 2), atol=1e-4)


def test_labelled_rows_that_are_unlike_the_rest_or_contradict_the_sources_are_doubted():
    target, sources = network([0.1, -0.1, 0.0, 0.05, -0.05])
    (caveat,) = fit(target, sources, shown=target.x3 > 1.2).to_dict()["caveats"]
    assert "do not look like a random sample" in caveat and "x3" in caveat
    result = fit(target.assign(y=target.y + 5), sources, shown=target.index < 30)
    assert "contradict the sources" in result.to_dict()["caveats"][0]
    assert result.coef()[0] == pytest.approx(target.y.mean() + 5, abs=0.8)


def test_labelled_clusters_count_for_less_than_their_rows():
    rng = np.random.default_rng(1)
    target, sources = network([0.8, -0.8, 0.0, 0.4], [400] * 4)
    ward = np.arange(400) // 20
    target, *frames = (
        f.assign(ward=ward, y=f.y + rng.normal(0, 1, 20)[ward]) for f in (target, *sources.values())
    )
    sources, keys = dict(zip(sources, frames, strict=True)), {"design": {"cluster": "ward"}}
    whole, spread = (model(fit(target, sources, shown=s, **keys)) for s in (ward < 4, target.index % 5 == 0))
    assert whole["labelled"]["se"][0] > 1.6 * spread["labelled"]["se"][0]
    with pytest.raises(mhdc.EstimationError, match="too few labelled clusters in ward: 2"):
        fit(target, sources, shown=ward < 2, **keys)


def test_labelled_without_a_response_is_named():
    target, sources = network([0.0])
    with pytest.raises(mhdc.InputError, match="labelled, but none of its usable rows has the response y"):
        fit(target, sources, shown=target.index < 0)
    with pytest.raises(mhdc.InputError, match="labelled, but has no column for the response y"):
        fit({"file": target.drop(columns="y"), "labelled": True}, sources)
    assert any("labelled = true" in w for w in fit(target.assign(y=target.y[:30]), sources).warnings)


@pytest.mark.parametrize(
    "facts", [{"position": ["latitude", "longitude"]}, {"attributes": ["coast", "noise"]}]
)
def test_positions_and_attributes_find_the_sources_that_are_like_the_target(facts):
    near = np.arange(12) < 4
    target, sources = network(np.where(near, 1.0, -0.5), own=1.0)
    rng, near = np.random.default_rng(2), np.append(True, near)
    table = pd.DataFrame({"site": ["target", *sources], "coast": np.where(near, "yes", "no")})
    table = table.assign(latitude=50 - 8 * near + rng.normal(0, 0.5, 13), longitude=rng.normal(0, 0.5, 13))
    informed = fit(target, sources, sites={"file": table.assign(noise=rng.normal(size=13)), **facts})
    errors = [abs(each.transport.coef()[0] - target.y.mean()) for each in (informed, fit(target, sources))]
    assert errors[0] < 0.25 < 0.7 < errors[1]


def test_agents_that_have_not_upgraded_enter_by_their_hdc_estimates():
    target, sources = network([0.5, -0.5, 0.0, 0.2])
    keys = {"formula": "y ~ 1", "covariates": {"columns": COVARIATES, "squares": True}}
    study = Study.from_mapping(keys, frames={"target": target, **sources})
    current, _ = federate(study)
    old, _ = federate(study, lambda a: replace(a, abilities=()) if isinstance(a, m.SourceProfile) else a)
    for name, source in old.transport_model.sources.items():
        assert source.from_hdc and source.estimate[0] == pytest.approx(old.estimates[f"hdc:{name}"].coef[0])
    assert any("not upgraded" in warning for warning in set(old.warnings) - set(current.warnings))
    np.testing.assert_allclose(old.transport.interval(), current.transport.interval(), atol=0.15)


def test_a_finite_population_s_interval_covers_the_target_s_own_mean_and_leaves_out_its_covariates():
    errors, widths = [], []
    for seed in range(60):
        target, sources = network([0.0], [1500], seed, rows=150)
        result = fit(target, sources, population="finite", methods="hdc")
        errors.append((result.coef()[0] - target.y.mean()) / result.se()[0])
        widths.append(result.se()[0])
    assert 0.8 < np.std(errors) < 1.2
    assert widths[-1] < 0.85 * fit(target, sources, methods="hdc").se()[0]
