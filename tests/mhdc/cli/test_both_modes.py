"""`fit` and `rehearse` on one study: the same answers, from summaries alone."""

import json

import numpy as np
import pytest

from tests.mhdc.cli.studies import edit, write_study
from tests.paths import ROOT

EXAMPLE = ROOT / "examples" / "beijing.toml"


def document_of(outcome):
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


def assert_same_answers(pooled, federated, sources):
    methods = [name for name in pooled["estimates"] if name != "mhdc"]
    assert sum(name.startswith("hdc:") for name in methods) == sources
    for name in methods:
        for key in ("coef", "se", "lower", "upper"):
            found, wanted = (each["estimates"][name][key] for each in (federated, pooled))
            np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-8, err_msg=f"{name} {key}")
    for key in ("statistic", "df", "p_value", "p_value_chi2"):
        assert federated["test"][key] == pytest.approx(pooled["test"][key], abs=1e-8)
    assert federated["sites"] == pooled["sites"]
    assert (pooled["headline"], federated["headline"]) == ("mhdc", "lc-hdc")
    assert pooled["federation"] is None
    assert federated["federation"]["rounds"] <= 6


def test_beijing(run, beijing):
    pooled, federated = (
        document_of(run(command, EXAMPLE, "--data", beijing, "--json")) for command in ("fit", "rehearse")
    )
    assert pooled["variance"] == "block"
    assert_same_answers(pooled, federated, sources=6)


def test_ten_times_the_rows_send_about_the_same_bytes(run, tmp_path):
    traffic = []
    for rows in (500, 5000):
        study = write_study(tmp_path, rows)
        edit(study, '["x3", "x4"]', '"all"')
        federated = document_of(run("rehearse", study, "--json"))
        assert federated["covariates"] == ["x1", "x2", "x3", "x4"]
        assert_same_answers(document_of(run("fit", study, "--json")), federated, sources=2)
        traffic.append(federated["federation"])
    assert 0 < traffic[1]["bytes"] <= 1.2 * traffic[0]["bytes"]
    assert all(traffic[1]["sent"][site] <= 1.2 * sent for site, sent in traffic[0]["sent"].items())
