"""Sources are chosen by the events that they are expected to have, and not by those that they had."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mhdc


def naive(sites, family="logistic", flip=False, **keys):
    """`sites` gives each source's rows and events."""
    sources = {
        name: pd.DataFrame({"x": np.linspace(0, 1, rows), "y": 1 * ((np.arange(rows) < events) != flip)})
        for name, (rows, events) in sites.items()
    }
    keys |= {"sources": sources, "covariates": ["x"], "family": family, "methods": ["naive"]}
    return mhdc.fit("y ~ 1", target=pd.DataFrame({"x": np.linspace(0, 1, 200)}), **keys).to_dict()


LARGE = {"a": (1000, 50), "b": (1200, 60)}


@pytest.mark.parametrize(
    ("family", "flip"), [("logistic", False), ("logistic", True), ("linear", False), ("poisson", False)]
)
def test_a_source_s_own_count_does_not_choose_it(family, flip):
    found = naive(LARGE | {"unlucky": (300, 3), "lucky": (150, 12)}, family, flip)
    assert found["estimates"]["naive"]["sources"] == ["a", "b", "unlucky"]
    assert "at the other sources' rate" in found["excluded"]["lucky"] and not found["caveats"]
    mean = {"logistic": expit, "linear": float, "poisson": np.exp}[family]
    assert mean(found["estimates"]["naive"]["coef"][0]) == pytest.approx(abs(flip - 113 / 2500))


@pytest.mark.parametrize(("rows", "chosen"), [(199, False), (200, True)])
def test_two_events_bring_the_caution_only_at_a_source_that_would_have_been_chosen(rows, chosen):
    found = naive(LARGE | {"c": (rows, 2)})
    assert found["estimates"]["naive"]["sources"] == ["a", "b"]
    assert any("because of its values of y" in caveat for caveat in found["caveats"]) == chosen


@pytest.mark.parametrize(
    "sites", [{"a": (1000, 50), "b": (300, 0)}, {"a": (100, 5), "b": (120, 4)}, {"a": (100, 5)}]
)
def test_neither_a_source_with_many_events_nor_every_source_is_left_out(sites):
    assert naive(sites)["estimates"]["naive"]["sources"] == list(sites)


def test_a_higher_minimum_count_needs_more_events_in_a_cell():
    found = naive(LARGE | {"c": (600, 5), "d": (610, 6)}, tuning={"min_count": 20})
    assert found["excluded"].keys() == {"c"} and "fewer than 6 rows" in found["excluded"]["c"]
