"""What the report says is true of each kind of study."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import mhdc
from tests.core.networks import fit, network
from tests.mhdc.report.documents import text_of

LINE = mhdc.Equation(name="line", source=lambda y, z, beta: (y - z @ beta)[:, None] * z)
STUDIES = {
    "one source": (1, {}, ["is untested", "Not tested", "from 1 source (a;"], ["τ", "Holm"]),
    "only naive": (
        1,
        {"methods": "naive"},
        ["None were used", "It is the headline"],
        ["likelihood", "debias"],
    ),
    "naive, tested": (2, {"methods": "naive"}, ["does not use these weights", "joint test"], ["likelihood"]),
    "no naive": (2, {"methods": "share-hdc"}, ["Not run", "which extends"], ["Naive fit", "For comparison"]),
    "one of two": (2, {"methods": "hdc"}, ["borrows from a by hdc", "estimate less that of"], ["lc-hdc"]),
    "aipw": (1, {"methods": "aipw"}, ["not constrained", "first model"], ["empirical likelihood"]),
    "paper": (2, {"variance": "paper"}, ["normal quantiles", "the χ² distribution"], ["small-sample"]),
    "equation": (1, {"equation": LINE}, ["estimating equation line", "as an object"], ["linear regression"]),
    "median": (1, {"family": "quantile", "quantile": 0.5}, ["0.5-quantile regression", "bandwidth"], []),
    "learner": (1, {"models": {"outcome": [LinearRegression()]}}, ["LinearRegression supplied"], ["lasso"]),
    "no covariates": (
        2,
        {"formula": "y ~ 1", "covariates": []},
        ["the mean of y", "nothing to compare or to balance"],
        ["Worst first", "lasso"],
    ),
}


@pytest.mark.parametrize(("sources", "keys", "said", "unsaid"), STUDIES.values(), ids=STUDIES)
def test_the_report_describes_what_was_run(sources, keys, said, unsaid):
    text = text_of(fit(*network(shifts=(0.4, -0.3)[:sources]), **keys).to_dict())
    assert [phrase for phrase in said if phrase not in text] == []
    assert [
        phrase for phrase in (*unsaid, "What left each site", "simulated", "None.") if phrase in text
    ] == []


def test_the_reviewers_answers_quote_the_balance_table(fitted):
    table, text = pd.DataFrame(fitted.balance().to_dicts()), text_of(fitted.to_dict(), "questions")
    singles, pooled = table[table.method != "mhdc"], table[table.method == "mhdc"]
    worst = singles.loc[singles.difference_before.abs().idxmax()]
    side = "above" if worst.difference_before > 0 else "below"
    gap = f"{abs(worst.difference_before):.2f} SD {side}"
    assert f"in {worst.covariate}, whose mean at {worst.method[4:]} was {gap} that at Town" in text
    left = pooled.loc[pooled.difference_after.abs().idxmax()]
    assert f"is {abs(left.difference_after):.2f} SD on {left.covariate};" in text
    gaps = np.abs(fitted["naive"].coef() - fitted.coef()) / fitted.se()
    assert f"furthest on {fitted.terms[gaps.argmax()]}:" in text
    assert f"a gap of {gaps.max():.1f} standard errors" in text


def test_sources_that_disagree_put_the_transport_interval_first(documents):
    text = text_of(documents["hostile"], "answer")
    assert "the sources disagree" in text
    assert "Term transport 95% transport interval mhdc SE" in text
    assert "p (Holm) =1+1 Intercept" in text_of(documents["hostile"], "test")


def test_a_test_without_a_statistic_quotes_none(documents):
    document = deepcopy(documents["hostile"])
    document["test"] |= {"statistic": None, "p_value_chi2": None}
    assert "compared term by term" in text_of(document, "methods")
    assert "χ²" not in text_of(document)


def test_a_source_that_was_left_out_is_named_with_its_reason():
    target, sources = network()
    result = fit(target, sources | {"c": sources["c"].head(8)}, methods=["lc-hdc"])
    assert f"c: {result.excluded['c']}" in text_of(result.to_dict(), "sites")
    assert "Not all of them" in text_of(result.to_dict(), "questions")
    assert "from 2 sources (a and b; 400 rows)" in text_of(result.to_dict(), "methods")


@pytest.mark.parametrize("agents", [["Hill", "Port"], ["Hill", "Port", "Town"]])
def test_a_federation_says_what_left_each_site(documents, agents):
    traffic = {"rounds": 5, "bytes": 30395, "sent": dict.fromkeys(agents, 5313)}
    text = text_of(documents["files"] | {"federation": traffic}, "federation")
    assert all(phrase in text for phrase in ("5 rounds", "30,395 bytes", "Hill 5,313", "working models"))
    assert ("The target sent" in text) == ("Town" in agents) != ("read by the coordinator" in text)


def test_the_demo_shows_its_truth(documents):
    text = text_of(documents["files"] | {"simulated": True, "truth": [7.125, 1, -0.5]})
    assert all(phrase in text for phrase in ("from simulated data", "7.125", "mhdc demo --seed 0"))


def test_a_backtest_gives_its_verdict_and_its_failed_turns(documents):
    document = deepcopy(documents["backtest"])
    assert all(paragraph in text_of(document, "answer") for paragraph in document["verdict"]["text"])
    assert f"mhdc {document['errors']['mhdc']['error']:.3f}" in text_of(document, "errors")
    for turn in document["targets"].values():
        turn |= {"failure": "No own fit.", "result": None}
    assert "Port: No own fit." in text_of(document)


@pytest.mark.parametrize("copies", [1, 6])
def test_a_simulation_says_when_coverage_falls_short(documents, copies):
    design = deepcopy(documents["simulation"]["designs"][0]) | {"draws": 400}
    design["estimates"]["naive"]["overall"]["coverage"] = {"value": 0.9, "error": 0.015}
    text = text_of(documents["simulation"] | {"designs": [design] * copies})
    assert all(phrase in text for phrase in ("90.0%", "errors short of 95%", "0.900 ± 0.015"))
