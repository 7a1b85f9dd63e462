"""Treatment effects, against truths that are known by construction."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import mhdc
from benchmarks.questions.treatment import fit, network, scores
from mhdc_core.study.study import Study
from tests.manual.test_examples import mhdc as command  # noqa: F401
from tests.recordings.studies import federate

EVERY = ["mhdc", "lc-hdc", "share-hdc", "hdc", "hc", "aipw", "naive", "transport"]


def changed(sources, **by_site):
    return {name: frame.with_columns(**by_site.get(name, {})) for name, frame in sources.items()}


def test_the_terms_are_the_means_and_then_each_arm_against_the_reference(tmp_path):
    result = fit(*network(0))
    assert result.terms == ("mean[control]", "mean[new]", "difference[new]", "ratio[new]", "odds_ratio[new]")
    control, new, difference, ratio, odds = result.coef()
    expected = [new - control, new / control, new / (1 - new) * (1 - control) / control]
    np.testing.assert_allclose([difference, ratio, odds], expected)
    slopes = np.array([-1 / control, 1 / new])
    log_se = np.sqrt(slopes @ result.vcov()[:2, :2] @ slopes)
    result.save(tmp_path)
    for each in (result, mhdc.Result.load(tmp_path)):
        np.testing.assert_allclose(np.log(each.confint()[3] / ratio) / log_se, [-1.96, 1.96], atol=0.02)
        assert each.tidy()["p_value"][3] == pytest.approx(
            2 * stats.norm.sf(-np.log(ratio) / log_se), abs=1e-4
        )
        assert each.sensitivity()["value"].to_list() == [0, 0, 0, 1, 1]
    assert "not randomised" in result.summary() and "not randomised" in (tmp_path / "report.html").read_text()


def test_reports_and_plots_speak_of_an_effect(tmp_path):
    target, sources = network(0, baselines=(-0.1, 0.1, 0.35))
    keys = {"methods": ["mhdc"], "missing": {"keep": True}}
    one, grouped = fit(target, sources, **keys), fit(target, sources, by=["I(v > 0)"], **keys)
    for result in (one, grouped):
        result.save(tmp_path)
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert "We estimated the effect of arm on the mean of y" in page and "logistic regression" not in page
        assert "Missing covariates were filled" in page
        for term, expected in {"mean[new]": [], "difference[new]": [0], "ratio[new]": [1]}.items():
            lines = result.plot(term=term).lines
            assert [line.get_xdata()[0] for line in lines if line.get_linestyle() == "--"] == expected
    assert "found to differ on mean[control] and mean[new]." in " ".join(grouped.summary().split())


def test_a_backtest_scores_the_difference_and_says_so(command, tmp_path):  # noqa: F811
    target, sources = network(0)
    lines = ['formula = "y ~ 1"', 'family = "logistic"', 'treatment = "arm"', '[covariates]\ncolumns = ["x"]']
    for name, frame in {"home": target, **sources}.items():
        frame.write_csv(tmp_path / f"{name}.csv")
        lines += ["[target]" if name == "home" else f"[sources.{name}]", f'file = "{name}.csv"']
    (tmp_path / "study.toml").write_text("\n".join(lines))
    printed = command("backtest", tmp_path / "study.toml", "--jobs", 1)
    assert "error in the differences between arms" in printed and "log odds" not in printed


def test_one_source_without_covariates_gives_its_two_sample_comparison():
    target, sources = network(1)
    result = fit(target, {"a": sources["a"]}, covariates=[])
    own = smf.ols("y ~ arm", pd.DataFrame(sources["a"].to_dict(as_series=False))).fit(cov_type="HC0")
    np.testing.assert_allclose(result.coef()[[0, 2]], own.params)
    np.testing.assert_allclose(result.se()[[0, 2]], own.bse, rtol=0.01)


def test_neither_baselines_nor_allocations_leak_into_any_method():
    """With no effect and little noise, a baseline of 100 would show at once."""
    target, sources = network(2)
    noise = np.random.default_rng(0).normal(size=(3, 800))
    sources = changed(sources, **{s: {"y": pl.col("v") + 50 * k + noise[k]} for k, s in enumerate(sources)})
    result = fit(target, sources, family="linear", methods=EVERY)
    for method in result:
        difference, se = result[method].coef()[2], result[method].se()[2]
        assert abs(difference) < 3 * se < 0.6, method


def test_the_effect_is_the_target_s_even_if_treatment_follows_a_covariate():
    found = scores(12, ["mhdc", "naive"], baselines=(-0.1, 0.1, 0.35), confounding=0.8, rows=3000)
    assert abs(found["mhdc", "difference[new]"][0]) < 0.012 < 0.025 < found["naive", "difference[new]"][0]


def test_three_arms_a_declared_reference_and_a_source_that_lacks_an_arm():
    target, sources = network(3)
    third = pl.when(pl.int_range(pl.len()) % 3 == 0).then(pl.lit("other")).otherwise("arm")
    sources = changed(sources, a={"arm": third}, b={"arm": third})
    result = fit(
        target.with_columns(arm=pl.lit("usual care")), sources, levels={"arm": ["new", "control", "other"]}
    )
    assert result.terms[:5] == (
        "mean[new]",
        "mean[control]",
        "mean[other]",
        "difference[control]",
        "difference[other]",
    )
    assert list(result.excluded) == ["c"] and "arm = other" in result.excluded["c"]


def test_units_the_order_of_rows_and_a_federation_change_nothing():
    target, sources = network(4)
    expected = fit(target, sources)
    shuffled = {name: frame.sample(fraction=1, shuffle=True, seed=1) for name, frame in sources.items()}
    scaled = changed(shuffled, **{name: {"x": pl.col("x") * 1000} for name in sources})
    np.testing.assert_allclose(
        fit(target.with_columns(pl.col("x") * 1000), scaled).confint(), expected.confint()
    )
    keys = {"formula": "y ~ 1", "family": "logistic", "treatment": "arm", "covariates": ["x", "v"]}
    found, _ = federate(Study.from_mapping(keys, frames={"target": target, **sources}))
    for method in ("lc-hdc", "share-hdc", "naive"):
        np.testing.assert_array_equal(found.estimates[method].coef, expected[method].coef())
    assert not any(source.from_hdc for source in found.transport_model.sources.values())


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"covariates": ["x", "arm"]}, "arm is the treatment"),
        ({"treatment": "x", "covariates": ["v"]}, "over 20 values"),
        ({"family": "quantile", "quantile": 0.5}, "compares the arms' means"),
        ({"treatment": "one"}, "only the arm same"),
    ],
)
def test_a_treatment_that_cannot_be_one_is_named(keys, said):
    target, sources = network(0, rows=200)
    with pytest.raises(mhdc.InputError, match=said):
        fit(target, {name: frame.with_columns(one=pl.lit("same")) for name, frame in sources.items()}, **keys)
