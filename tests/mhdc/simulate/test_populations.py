"""Drawn sites have the distributions that their designs state, and the truth is the target's."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from mhdc._simulate import variates
from mhdc._simulate.catalog import find_designs
from mhdc._simulate.draw import run_draw
from mhdc._simulate.paper import PaperCell
from mhdc._simulate.runner import true_coefficients
from mhdc_core.errors import InputError
from tests.mhdc.simulate.designs import columns, design
from tests.paths import ROOT

EXAMPLES = sorted((ROOT / "examples" / "designs").glob("*.toml"))
MANY = {"rows": 100_000}


def sites(population):
    return [columns(table) for table in population.draw(np.random.default_rng(0))]


def correlation(one, other):
    return np.corrcoef(one, other)[0, 1]


@pytest.mark.parametrize("phi", [0.0, 0.3, -0.7, 0.999])
def test_autoregression_is_the_recursion(phi):
    normal = np.random.default_rng(0).standard_normal((300, 2))
    expected = normal.copy()
    for i in range(1, 300):
        expected[i] = phi * expected[i - 1] + np.sqrt(1 - phi**2) * normal[i]
    assert np.allclose(variates.autoregress(normal, phi), expected)


def test_poisson_counts_are_quantiles():
    random = np.random.default_rng(0)
    normal, mean = random.standard_normal(2000), np.exp(random.uniform(-6, 10, 2000))
    assert np.array_equal(variates.poisson(normal, mean), stats.poisson.ppf(stats.norm.cdf(normal), mean))


@pytest.mark.parametrize("shape", ["skewed", "heavy"])
def test_noise_is_standardised(shape):
    noise = variates.shaped(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000), shape)
    assert (noise.mean(), noise.std()) == pytest.approx((0, 1), abs=0.01)


@pytest.mark.parametrize(
    ("shift", "means", "within", "across"),
    [
        ("mean", (0.125, -0.125), (0.3, 0.3), 0.3),
        ("cov", (0, 0), (0.1, 0.5), 0),
        ("mean-cov", (0.125, -0.125), (0.5, 0.5), 0),
    ],
)
def test_the_papers_shifts(shift, means, within, across):
    _, *sources = sites(PaperCell(30_000, 12, 1, shift, "right"))
    for site, mean, phi in zip(sources, means, within, strict=True):
        found = [site["x10"].mean(), site["x11"].mean(), site["x10"].std()]
        found += [correlation(site[f"x{j}"], site[f"x{j + 1}"]) for j in (9, 10, 11)]
        assert found == pytest.approx([mean, 0, 1, phi, across, 0.3], abs=0.02)


@pytest.mark.parametrize("q", [1, 3, 10])
def test_the_papers_truth_and_alternative(q):
    cell = PaperCell(100_000, 12, q, "mean", "alternative")
    (target, _, other), truth = sites(cell), cell.truth(None)
    fit = sm.OLS(target["y"], np.column_stack([target[term] for term in truth.terms])).fit()
    assert np.abs((fit.params - truth.coef) / fit.bse).max() < 4
    slopes = sm.OLS(other["y"], sm.add_constant(np.column_stack([other[f"x{j}"] for j in range(1, 11)])))
    assert slopes.fit().params == pytest.approx([3.14] + [0.5] * 5 + [1] * 5, abs=0.02)


def test_sets_share_their_cells():
    designs = find_designs(["paper-coverage", "paper-test"])
    methods = {each.name: each.study.methods for each in designs}
    assert len(designs) == len(methods) == 108
    cases = [methods[f"n40-p200-q1-cov-{case}"] for case in ("right", "wrong", "alternative")]
    assert cases == [("mhdc", "hdc"), ("mhdc",), ("hdc",)]
    assert all(("ours" in each.description) == ("wrong" in each.name) for each in designs)


def test_kinds_shifts_and_a_sources_own_response():
    variables = {
        "x": {"count": 3},
        "s": {"kind": "skewed", "skew": 0.4},
        "b": {"kind": "binary", "share": 0.2},
    }
    changes = {"shift": {"x2": 2, "x": 1, "b": 0.5}, "scale": {"s": 2}, "correlation": {"x": -0.4}}
    chosen = design(variables=variables, target=MANY, sources={"A": MANY | changes | {"mean": 3, "noise": 2}})
    target, source = sites(chosen.population)
    assert [target["b"].mean(), np.log(target["s"]).std()] == pytest.approx([0.2, 0.4], abs=0.01)
    assert source["b"].mean() == pytest.approx(stats.norm.cdf(stats.norm.ppf(0.2) + 0.5), abs=0.01)
    found = [source["x1"].mean(), source["x2"].mean(), np.log(source["s"]).std()]
    found += [correlation(source["x1"], source["x3"]), source["y"].mean(), source["y"].std()]
    assert found == pytest.approx([1, 2, 0.8, 0.16, 3, 2], abs=0.03)


def test_clusters_leave_a_binary_responses_mean_alone():
    clusters = {"size": 2, "variables": 0.4, "noise": 0.8}
    chosen = design(target=MANY, clusters=clusters, response={"family": "logistic", "mean": 0.3})
    target = sites(chosen.population)[0]
    assert correlation(target["x2"][::2], target["x2"][1::2]) == pytest.approx(0.4, abs=0.02)
    assert correlation(target["y"][::2], target["y"][1::2]) > 0.5
    assert target["y"].mean() == pytest.approx(0.3, abs=0.01)


def test_hours_persist_and_share_their_weather():
    hours = {"persistence": 0.6, "shared": 0.5, "noise_shared": 0.2}
    chosen = design(target=MANY, sources={"A": MANY}, hours=hours, response={"mean": "lag(x1, 2)"})
    target, source = sites(chosen.population)
    noise = [site["y"][2:] - site["x1"][:-2] for site in (target, source)]
    found = [correlation(target["x3"][1:], target["x3"][:-1]), correlation(target["x3"], source["x3"])]
    found += [correlation(noise[0][1:], noise[0][:-1]), correlation(*noise), noise[0].std()]
    assert found == pytest.approx([0.6, 0.5, 0.6, 0.2, 1], abs=0.02)
    assert [target[name][24 * 59 + 5] for name in ("year", "month", "day", "hour")] == [2020, 2, 29, 5]


def test_design_weights_undo_informative_sampling():
    chosen = design(target=MANY, sampling={"probability": "0.2 + 0.8*(y > 1)"})
    target = sites(chosen.population)[0]
    assert target["y"].mean() > 1.8
    assert np.average(target["y"], weights=target["weight"]) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, [1, 1.5]),
        ({"target": {"rows": 9, "shift": {"x1": 1}, "scale": {"x2": 2}}}, [0, 2]),
        ({"family": "logistic", "response": {"mean": "1 / (1 + exp(1 - 2*x1))"}}, [-1, 2]),
        ({"family": "poisson", "response": {"mean": "exp(0.5*x1)"}}, [0, 0.5]),
    ],
)
def test_truth_by_construction(changes, expected):
    truth = true_coefficients(design(**changes))
    assert (truth.how, truth.error) == ("by construction", (0, 0))
    assert truth.coef == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"response": {"mean": "x1^3 + x2^2"}}, [1, 3]),
        ({"family": "quantile", "quantile": 0.9}, [1 + stats.norm.ppf(0.9) * np.sqrt(1.75), 1.5]),
    ],
)
def test_truth_from_a_large_draw_is_within_its_error(changes, expected):
    truth = true_coefficients(design(**changes))
    assert truth.how == "from a large draw"
    assert max(truth.error) < 0.02
    assert (np.abs(np.subtract(truth.coef, expected)) < 4 * np.array(truth.error)).all()


def test_a_wrong_stated_truth_is_refused():
    assert true_coefficients(design(truth=[1, 1.5])).how == "as the design states"
    with pytest.raises(InputError, match=r"truth gives 1 for x1, but the population has 1\.5"):
        true_coefficients(design(truth=[1, 1]))


def test_the_oracle_is_the_targets_least_squares():
    class Fixed:
        tables = design().population.draw(np.random.default_rng(0))

        def draw(self, random):
            return self.tables

    target = columns(Fixed.tables[0])
    oracle = run_draw((replace(design(), population=Fixed()), 0)).estimates["oracle"]
    expected = sm.OLS(target["y"], sm.add_constant(target["x1"])).fit().params
    assert [values[0] for values in oracle.values()] == pytest.approx(expected)


@pytest.mark.parametrize("name", [*map(str, EXAMPLES), "n40-p200-q3-cov-wrong"], ids=lambda n: Path(n).stem)
def test_a_draw_of_each_example_gives_every_estimate(name):
    outcome = run_draw((find_designs([name])[0], 0))
    assert not outcome.failures
    assert {"mhdc", "lc-hdc", "oracle"} <= set(outcome.estimates)
