"""A study on the files of statistics programs gives the result of the same rows as CSV."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tests.core.data.tables.writers import WRITERS
from tests.mhdc.cli.studies import alter, edit

SITES = ("town", "hill", "port")


def estimate(run, command, study):
    outcome = run(command, study, "--json", "--method", "lc-hdc")
    assert outcome.status == 0, outcome.err
    found = json.loads(outcome.out)["estimates"]["lc-hdc"]
    return [found["coef"], found["se"]]


def rewrite(study, site, write):
    path = study.with_name(f"{site}.csv")
    frame = pd.read_csv(path).drop(columns="time")
    path.unlink()
    write(frame, path)


@pytest.mark.parametrize(
    ("command", "kinds"),
    [
        ("fit", ("Stata 8", "zsav", "xpt 5")),
        ("fit", ("por", "xz RData", "sas7bdat")),
        ("rehearse", ("Stata 15", "SQLite", "rds")),
    ],
)
def test_the_result_is_that_of_csv(command, kinds, run, study):
    wanted = estimate(run, "fit", study)
    for site, kind in zip(SITES, kinds, strict=True):
        rewrite(study, site, WRITERS[kind])
    np.testing.assert_allclose(estimate(run, command, study), wanted, rtol=1e-9)
    assert run("check", study).status == 0


@pytest.mark.parametrize(
    ("labels", "event", "coding"),
    [
        ({0: "No", 1: "Yes"}, 1, "1 for yes and 0 for no"),
        ({1: "Yes", 2: "No"}, 1, "1 for yes and 0 for no"),
        ({0: "Alive", 1: "Dead"}, 1, "0 for Alive and 1 for Dead"),
    ],
)
def test_a_labelled_response_and_a_condition_on_codes(labels, event, coding, run, study):
    def coded(frame):
        frame["sex"] = np.where(frame.index % 4, 2, 1)
        return frame.assign(y=(frame["y"] > frame["y"].median()).astype(int)) if "y" in frame else frame

    def write(frame, path):
        named = {"sex": {1: "Male", 2: "Female"}}
        if "y" in frame:
            frame["y"], named["y"] = np.where(frame["y"], event, sum(labels) - event), labels
        pyreadstat.write_dta(frame, path, variable_value_labels=named)

    edit(study, "format = 1", 'format = 1\nwhere = "sex == 2"')
    for site in SITES:
        alter(study.with_name(f"{site}.csv"), coded)
    wanted = estimate(run, "fit", study)
    for site in SITES:
        rewrite(study, site, write)
    np.testing.assert_array_equal(estimate(run, "fit", study), wanted)
    edit(study, "sex == 2", "sex == 'Female'")
    np.testing.assert_array_equal(estimate(run, "fit", study), wanted)
    assert coding in run("fit", study, "--json", "--method", "lc-hdc").out
    draft = study.with_name("draft.toml")
    assert run("init", *(study.with_name(f"{site}.csv") for site in SITES), "--out", draft).status == 0
    assert 'formula = "y ~ 1"' in draft.read_text() and 'family = "logistic"' in draft.read_text()
