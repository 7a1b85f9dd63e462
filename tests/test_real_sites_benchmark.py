"""The real-sites benchmark's scoring, on a simulated table."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from benchmarks.real_sites import comparators
from benchmarks.real_sites.measure import Options, measure
from benchmarks.real_sites.report import print_goals, print_scores
from benchmarks.real_sites.scores import Scores
from benchmarks.real_sites.tables import Question


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(4), 120)
    x = rng.normal(size=480) + site / 3
    return pl.DataFrame({"site": np.array(list("abcd"))[site], "y": 2 * x + rng.normal(size=480), "x": x})


def test_scores_and_failures_of_a_mean(rows, tmp_path, capsys):
    question = Question("simulated", rows)
    entries = {site: measure(question, site, Options((), tmp_path, tmp_path)) for site in "abcd"}
    means = question.y.reshape(4, 120).mean(axis=1)
    for site, mean, error in zip("abc", means, (0.1, -0.1, 0.4), strict=False):
        for name, half in (("transport", 0.2), ("released transport", 0.5)):
            coef = mean + error
            entries[site][name] = [{"coef": [coef], "low": [coef - half], "high": [coef + half]}]
    entries["d"]["transport"] = [{"failure": "No overlap."}]
    scores = Scores(question, entries)
    naive = ((means.sum() - means) / 3 - means)[:3]
    assert scores.error("transport") == pytest.approx(np.sqrt(0.18 / (naive @ naive)))
    assert scores.held("transport") == [1, 1, 0]
    assert scores.width("transport") == pytest.approx(0.4)
    print_scores([scores])
    print_goals([scores])
    printed = capsys.readouterr().out
    assert "0.667 (1 failed)" in printed
    assert "transport, at d: No overlap." in printed
    assert "| yes" not in printed


def test_a_logistic_truth_is_the_sites_own_fit(rows):
    question = Question("simulated", rows.with_columns(y=(pl.col("y") > 0).cast(float)), "logistic", ("x",))
    expected = sm.Logit(question.y[:120], question.z[:120]).fit(disp=False).params
    assert comparators.truth(question, "a") == pytest.approx(expected)
