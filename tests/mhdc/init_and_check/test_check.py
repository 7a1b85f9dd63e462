import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def check(run, frames, save):
    def command(formula="y ~ x1", columns=("x2", "x3", "soil"), top="", tables="", after=lambda: None):
        save()
        after()
        sources = "".join(f'[sources.{name}]\nfile = "{name}.csv"\n' for name in list(frames)[1:])
        Path("study.toml").write_text(
            f'formula = "{formula}"\n{top}\n[covariates]\ncolumns = {json.dumps(columns)}\n{tables}\n'
            f'[target]\nfile = "town.csv"\n{sources}'
        )
        outcome = run("check", "study.toml", "--json")
        document = json.loads(outcome.out)
        assert (document["format"], document["kind"], document["exit_status"]) == (1, "check", outcome.status)
        return document

    return command


def problems(document, site):
    return [problem["message"] for problem in document["problems"] if problem["site"] == site]


def spoil(frame, column, row, cell):
    frame[column] = frame[column].astype(object)
    frame.loc[row, column] = cell


def test_rows_kept_and_dropped_are_counted_exactly(check, frames):
    for frame in frames.values():
        frame["time"] = pd.date_range("2020-01-01", periods=300, freq="h")
    frames["hill"].loc[:2, "y"] = np.nan
    frames["hill"].loc[2:6, "x2"] = np.nan
    document = check(tables='[time]\ncolumn = "time"\nto = 2020-01-10')
    hill = document["sites"]["hill"]
    assert (hill["rows_read"], hill["outside_period"], hill["rows"]) == (300, 60, 233)
    assert hill["dropped"] == {"missing y": 3, "missing x2": 4}
    assert "commas" in hill["reading"]
    assert document["exit_status"] == 0


def test_differences_are_in_the_targets_sds_and_worst_first(check, frames):
    frames["hill"]["soil"] = np.where(np.arange(300) < 200, "clay", frames["hill"]["soil"])
    town, hill = frames["town"], frames["hill"]
    clay = town["soil"] == "clay"
    first, second, *_ = check()["sites"]["hill"]["differences"]
    assert (first["covariate"], second["covariate"]) == ("soil[clay]", "x1")
    assert first["difference"] == pytest.approx(
        ((hill["soil"] == "clay").mean() - clay.mean()) / clay.std(ddof=0)
    )
    assert second["difference"] == pytest.approx((hill.x1.mean() - town.x1.mean()) / town.x1.std(ddof=0))


@pytest.mark.parametrize("target", ["sound", "absent", "binary"])
def test_every_problem_is_reported_at_once(check, frames, target):
    frames["hill"] = frames["hill"].drop(columns=["x1", "y"])
    spoil(frames["hill"], "x2", 10, "<2")
    spoil(frames["hill"], "x3", 20, "off")
    frames["port"].loc[5, "x1"] = np.inf
    spoil(frames["port"], "y", 30, "broken")
    damage = {
        "sound": lambda: None,
        "absent": Path("town.csv").unlink,
        "binary": lambda: Path("town.csv").write_bytes(bytes(range(256)) * 9),
    }
    document = check(after=damage[target])
    assert document["exit_status"] == 2
    assert len(problems(document, "town")) == (target != "sound")
    expected = {"hill": ['column "x1"', 'column "y"', "line 12", "line 22"], "port": ["line 7", "line 32"]}
    for site, marks in expected.items():
        found = problems(document, site)
        assert len(found) == len(marks)
        assert all(any(mark in message for message in found) for mark in marks)


def test_times_conditions_expressions_and_the_family_are_all_judged(check, frames):
    for frame in frames.values():
        frame["time"] = pd.date_range("2020-01-01", periods=300, freq="h").astype(str)
        frame["flag"], frame["x2"] = 1, np.exp(frame["x2"])
    frames["port"]["y"] = (frames["port"]["y"] > 1).astype(int)
    frames["hill"] = frames["hill"].drop(columns="flag")
    frames["hill"].loc[3, "time"] = "soon"
    frames["hill"].loc[8, "x2"] = 0
    top = 'family = "logistic"\nwhere = ["flag == 1"]'
    document = check("y ~ log(x2)", ["x1"], top, '[time]\ncolumn = "time"')
    assert len(problems(document, "hill")) == len(document["problems"]) == 4
    assert document["sites"]["port"]["rows"] == 300


def test_a_zero_in_a_dropped_row_is_no_problem(check, frames):
    for frame in frames.values():
        frame["x2"] = np.exp(frame["x2"])
    frames["hill"].loc[8, ["x2", "x1"]] = 0, np.nan
    frames["hill"] = frames["hill"].drop(columns="x3")
    (only,) = check("y ~ log(x2)", ["x1", "x3"])["problems"]
    assert "x3" in only["message"]


def test_a_source_is_held_to_the_targets_types(check, frames):
    frames["hill"][["x2", "x3"]] = "low"
    assert len(problems(check(), "hill")) == 2


def test_no_overlap_is_exit_3_with_the_gaps(check, frames, run):
    frames["town"]["x2"] += 20
    document = check()
    assert document["exit_status"] == 3
    assert "x2" in document["sites"]["hill"]["gaps"][0]["where"]
    fitted = run("fit", "study.toml")
    assert (fitted.status, fitted.err.splitlines()[-1]) == (3, f"Error: {problems(document, None)[0]}")


def test_the_sources_left_out_are_those_that_a_fit_leaves_out(check, frames, run):
    frames["tiny"] = frames["port"].head(5)
    frames["hill"]["soil"] = frames["hill"]["soil"].replace("sand", "clay")
    document = check()
    uses = {name: site["use"] for name, site in document["sites"].items()}
    assert uses == {"town": "target", "hill": "by some methods", "port": "used", "tiny": "left out"}
    result = json.loads(run("fit", "study.toml", "--json").out)
    assert document["excluded"] == result["excluded"]
    assert all(site["rows"] == document["sites"][name]["rows"] for name, site in result["sites"].items())


def test_a_method_with_no_source_left_is_exit_3(check, frames, run):
    frames["hill"]["soil"] = frames["hill"]["soil"].replace("sand", "clay")
    frames["port"]["soil"] = frames["port"]["soil"].replace("loam", "clay")
    assert check()["exit_status"] == 0
    assert check(top='methods = ["lc-hdc"]')["exit_status"] == run("fit", "study.toml").status == 3


def test_nothing_is_fitted(check, monkeypatch):
    for name in ("_fit_models", "_calibrate"):
        monkeypatch.setattr(f"mhdc_core.sites.source.Source.{name}", None)
    document = check(columns="all", top='methods = ["mhdc", "aipw", "share-hdc", "hdc", "naive"]')
    assert (document["exit_status"], document["covariates"]) == (0, ["soil", "x1", "x2", "x3"])


def test_a_shared_problem_is_told_once(check, frames, run):
    check(columns=["x2", "wind", "rain"])
    outcome = run("check", "study.toml")
    assert "2 problems" in outcome.err
    assert "The same at hill, port" in " ".join(outcome.err.split())


def test_a_bad_study_is_a_problem_too(check):
    document = check(formula="y ~ x1^2")
    assert document["exit_status"] == 2
    assert "I(x1^2)" in problems(document, None)[0]


def test_a_trial_of_many_countries_is_readable(run, real_data):
    ist = real_data / "ist" / "ist.csv"
    run("init", ist, "--site", "COUNTRY", "--target", "POLA", "--formula", "ID14 ~ AGE + SEX")
    assert "# - HOSPNUM, OCCODE: " in Path("study.toml").read_text()
    outcome = run("check", "study.toml")
    assert outcome.status == 0
    assert outcome.out.count("Read as") == 1
    assert max(map(len, outcome.out.splitlines())) <= 110


def test_every_code_and_every_clash_of_units_is_reported(check, frames):
    frames["town"].columns = ["x1 [ppb]", "x2 [Pa]", "x3", "soil"]
    frames["hill"].columns = ["x1 [ug/m3]", "x2 [hPa]", "x3", "soil", "y"]
    frames["port"].loc[4, ["x3", "y"]] = -999
    document = check()
    for site, names in {"hill": ["x1", "x2"], "port": ["x3", "y"]}.items():
        found = problems(document, site)
        assert len(found) == 2
        assert all(any(f"{name} " in message for message in found) for name in names)


def test_the_sites_that_a_table_leaves_out_are_listed(run, frames):
    frames["port"] = frames["port"].head(50)
    pd.concat(frames, names=["place", "row"]).to_csv("all.csv")
    Path("study.toml").write_text(
        'formula = "y ~ x1"\ntarget.name = "town"\n[table]\nfile = "all.csv"\nsite = "place"\nmin_rows = 100'
    )
    document = json.loads(run("check", "study.toml", "--json").out)
    assert list(document["excluded"]) == ["port"]
    assert (document["sites"]["hill"]["rows_read"], document["sites"]["hill"]["outside_period"]) == (300, 0)


def test_the_search_for_faults_keeps_the_decimal_mark_that_the_study_shows(check, frames):
    hill = frames["hill"].assign(x3=[f"{1 + row / 1000:.3f}" for row in range(300)])
    spoil(hill, "x2", 5, "<2")
    (only,) = problems(check(after=lambda: hill.to_csv("hill.csv", sep=";", index=False)), "hill")
    assert "x2 should hold numbers" in only
