"""The stroke example, with an agent for each country."""

import json

import pytest
from numpy.testing import assert_allclose

from tests.mhdc.cli.conftest import run  # noqa: F401
from tests.mhdc.hard_inputs.test_sites import DATA, ROOT, real


@real
@pytest.mark.slow
def test_a_rehearsal_keeps_fourteen_countries_and_agrees_with_fit(run):  # noqa: F811
    outcomes = [
        run(command, ROOT / "examples" / "stroke.toml", "--data", DATA / "ist", "--json")
        for command in ("fit", "rehearse")
    ]
    assert [outcome.status for outcome in outcomes] == [0, 0], outcomes[1].err
    pooled, federated = (json.loads(outcome.out) for outcome in outcomes)
    assert len(federated["estimates"][federated["headline"]]["sources"]) >= 14
    assert federated["excluded"].keys() == pooled["excluded"].keys()
    for method in pooled["estimates"].keys() - {"mhdc"}:
        found, wanted = federated["estimates"][method], pooled["estimates"][method]
        assert found["sources"] == wanted["sources"]
        assert_allclose([found["coef"], found["se"]], [wanted["coef"], wanted["se"]], rtol=0, atol=1e-8)
