import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mhdc._init.names import name_sites

OZONE = "O3 ~ lag(RAD, 3) + I(lag(TEMP, 3)^2) + I(lag(RAD, 3)^2)"


@pytest.fixture
def init(run, save):
    def command(*options):
        outcome = run("init", *save(), *options)
        assert outcome.status == 0, outcome.err
        return written()

    return command


def written():
    return tomllib.loads(Path("study.toml").read_text())


def comments():
    lines = Path("study.toml").read_text().splitlines()
    return " ".join(" ".join(line[1:] for line in lines if line.startswith("#")).split())


def switch_on(*starts):
    text = Path("study.toml").read_text()
    for start in starts:
        assert f"# {start}" in text
        text = text.replace(f"# {start}", start)
    Path("study.toml").write_text(text)


def fit(run, *options, study="study.toml"):
    outcome = run("fit", study, "--json", *options)
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


@pytest.mark.parametrize("empty", [False, True])
def test_two_commands_give_the_targets_mean(init, run, frames, empty):
    if empty:
        frames["town"]["y"] = np.nan
    study = init()
    assert (study["formula"], study["family"]) == ("y ~ 1", "linear")
    assert study["covariates"]["columns"] == ["x1", "x2", "x3", "soil"]
    assert fit(run)["estimates"]["mhdc"]["coef"][0] == pytest.approx(1 + frames["town"].x1.mean(), abs=0.15)


def test_what_is_no_covariate_is_left_out_with_its_reason(init, frames):
    for place, (name, frame) in enumerate(frames.items()):
        frame["No"], frame["station"] = range(300), name
        frame["HOSPNUM"] = np.arange(300) % 12 + 100 * place
        frame["rare"] = frame.x2.where((frame.index < 100) | (name == "town"))
        frame["patchy"] = frame.x2.where((frame.index < 100) | (name != "port"))
        frame["lod"] = frame.x3.astype(object).mask((frame.index == 40) & (name == "hill"), "<2")
        frame["o3 [ppb]" if place else "o3 [ug/m3]"] = frame.x1**2
    frames["town"]["only"] = frames["town"].x1
    assert init()["covariates"]["columns"] == ["x1", "x2", "x3", "soil", "patchy"]
    for reason in [
        "No, HOSPNUM: a row number",
        "station: constant",
        "rare: mostly missing at hill, port",
        "line 42",
    ]:
        assert reason in comments()
    for reason in [
        "only: absent at hill, port",
        "y: the response",
        "o3: in different units",
        "later outcome",
    ]:
        assert reason in comments()
    switch_on("[design]", "cluster =")
    assert written()["design"] == {"cluster": "HOSPNUM"}


@pytest.mark.parametrize("case", ["none", "two"])
def test_it_says_when_it_cannot_tell_the_response(run, frames, save, case):
    frames["town"] = frames["town"].assign(y=1.5) if case == "none" else frames["town"].drop(columns="x3")
    outcome = run("init", *save())
    assert outcome.status == 2
    assert all(word in outcome.err for word in ["Cannot tell", "--formula", "x3, y"])
    assert not Path("study.toml").exists()
    assert run("init", *save(), "--formula", "y ~ x1").status == 0
    assert "y" not in written()["covariates"]["columns"]


@pytest.mark.parametrize(
    ("no", "yes", "formula"),
    [
        (0, 1, "y ~ 1"),
        (False, True, "y ~ 1"),
        ("no", "yes", "y ~ 1"),
        ("alive", "dead", 'I(y == "dead") ~ 1'),
    ],
)
def test_a_binary_response_is_logistic(init, run, frames, no, yes, formula):
    for name in ("hill", "port"):
        frames[name]["y"] = np.where(frames[name]["y"] > 2, yes, no)
    study = init()
    assert (study["formula"], study["family"]) == (formula, "logistic")
    assert -2 < fit(run, "--method", "naive")["estimates"]["naive"]["coef"][0] < -0.5


def test_a_comparison_is_logistic(init):
    assert init("--formula", "I(y > 2) ~ x1")["family"] == "logistic"


def test_a_formulas_missing_columns_are_all_named(run, save):
    outcome = run("init", *save(), "--formula", "yy ~ x1 + sooil")
    assert outcome.status == 2
    assert all(word in outcome.err for word in ['"yy"', '"sooil"', '"soil" is only a like spelling'])


def test_time_columns_and_the_shared_period(init, run, frames):
    for day, frame in enumerate(frames.values(), 1):
        frame["when" if day == 2 else "time"] = pd.date_range(f"2020-01-0{day}", periods=300, freq="h")
    study = init("--formula", "y ~ lag(x1, 2)")
    assert study["time"] == {"column": "time"}
    assert study["sources"]["hill"]["time"] == {"column": "when"}
    switch_on("from =", "to =")
    assert [str(written()["time"][key]) for key in ("from", "to")] == ["2020-01-03", "2020-01-13"]
    assert run("check", "study.toml").status == 0


def test_dates_that_could_be_read_two_ways_are_pointed_out(run, frames, save):
    for frame in frames.values():
        frame["time"] = pd.date_range("2020-01-01", periods=300, freq="30min").strftime("%d/%m/%Y %H:%M")
    outcome = run("init", *save())
    assert outcome.status == 0
    assert "format" in outcome.err
    assert "from =" not in comments()


def test_dates_that_many_rows_share_are_no_clock(init, run, frames):
    for frame in frames.values():
        frame["date"] = pd.date_range("2020-01-01", periods=300, freq="h").date
    study = init()
    assert "time" not in study
    assert "date" not in study["covariates"]["columns"]
    assert run("check", "study.toml").status == 0


def test_a_direction_becomes_its_sine_and_cosine(init, run, frames):
    for frame in frames.values():
        frame["wind dir"] = np.arange(300) * 7 % 360 + 0.5
        frame["cost"] = frame["wind dir"]
    assert init()["covariates"]["columns"][4:] == ["sin(`wind dir`*pi/180)", "cos(`wind dir`*pi/180)", "cost"]
    assert run("check", "study.toml").status == 0


def test_the_suggestions_for_missing_values_work(init, run, frames):
    for frame in frames.values():
        frame.loc[:29, "soil"] = None
    frames["hill"].loc[50:52, "x2"] = -999
    init()
    assert run("check", "study.toml").status == 2
    switch_on("codes =", "as_level =")
    assert written()["missing"] == {"keep": True, "codes": {"x2": [-999]}, "as_level": ["soil"]}
    assert json.loads(run("check", "study.toml", "--json").out)["sites"]["hill"]["rows"] == 300


def test_odd_names_stay_names(run, frames):
    names = {"x1": 'a"b\\c', "x2": "log(x)", "x3": "=1+1", "y": "y `1` ~", "soil": "<b> #"}
    files = ['to"wn.csv', "hi\nll]\nseed = 3.csv", "pö rt.x.csv"]
    for file, frame in zip(files, frames.values(), strict=True):
        frame["k\nseed = 4\x7f\u2028"] = 1
        frame.rename(columns=names).to_csv(file, index=False)
    outcome = run("init", *files)
    assert outcome.status == 0, outcome.err
    assert set(written()) == {"format", "formula", "family", "covariates", "missing", "target", "sources"}
    assert written()["covariates"]["columns"] == ['a"b\\c', "`log(x)`", "=1+1", "<b> #"]
    assert len(fit(run, "--method", "naive")["sites"]) == 3


@pytest.mark.parametrize("out", ["study.toml", "deep/er/study.toml", "data/study.toml"])
def test_paths_hold_with_and_without_data(run, save, out):
    Path("data").mkdir()
    files = [Path(file).rename(f"data/{file}") for file in save()]
    assert run("init", *files, "--out", out).status == 0
    assert run("check", out).status == run("check", out, "--data", "data").status == 0


@pytest.mark.parametrize("out", ["study.toml", "hill.csv", "link"])
def test_nothing_is_replaced(run, save, out):
    files = save()
    Path("study.toml").write_text("mine")
    Path("link").symlink_to("nowhere")
    before = {path: path.read_bytes() for path in Path().iterdir() if path.exists()}
    assert run("init", *files, "--out", out).status == 2
    assert {path: path.read_bytes() for path in Path().iterdir() if path.exists()} == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["town.csv"], ["--site"]),
        (["town.csv", "hill.csv", "./hill.csv"], ["twice"]),
        (["town.csv", "gone.csv", "lost.csv"], ["gone.csv", "lost.csv"]),
        (["town.csv", "hill.csv", "--formula", "y ~ lag(x1)"], ["[time]"]),
        (["town.csv", "hill.csv", "--formula", "y ~ x1^2"], ["I(x1^2)"]),
        (["hill.csv", "--site", "soil"], ["--target", "clay, loam, sand"]),
        (["hill.csv", "--site", "soil", "--target", "cley"], ["clay"]),
    ],
)
def test_bad_arguments_write_nothing(run, save, arguments, words):
    save()
    outcome = run("init", *arguments)
    assert outcome.status == 2
    assert all(word in outcome.err for word in words)
    assert not Path("study.toml").exists()


def test_one_long_table(run, frames):
    frames["tiny"] = frames["port"].head(2).assign(x2=np.nan)
    pd.concat(frames, names=["place", "row"]).droplevel("row").to_csv("all.csv")
    assert run("init", "all.csv", "--site", "place", "--target", "town").status == 0
    assert written()["formula"] == "y ~ 1"
    assert written()["covariates"]["columns"] == ["x1", "x2", "x3", "soil"]
    assert list(fit(run)["excluded"]) == ["tiny"]


@pytest.mark.parametrize(
    ("files", "names"),
    [
        ([f"PRSA_Data_{name}_20130301-20170228.csv" for name in ("Dongsi", "Wanliu")], ["Dongsi", "Wanliu"]),
        (["ZUE.csv", "PAY.csv.gz", "St_Gallen.xlsx"], ["ZUE", "PAY", "St_Gallen"]),
        (["site_1.csv", "site_2.csv"], ["site_1", "site_2"]),
        (["o3_bern_2019.csv", "o3_sion_2020.csv"], ["bern", "sion"]),
        (["bern_2019.csv", "bern_2020.csv"], ["bern_2019", "bern_2020"]),
        (["north/data.csv", "south/data.csv"], ["north", "south"]),
        (["a.csv", "a.parquet", "A.tsv"], ["a", "a_2", "A_3"]),
        (["bern.csv", "bern_old.csv"], ["bern", "bern_old"]),
    ],
)
def test_names_are_short_and_unique(files, names):
    assert name_sites([Path(file) for file in files]) == names


def test_the_swiss_files_fit_with_no_edit(run, real_data):
    files = [real_data / "nabel" / f"{name}.csv" for name in ("ZUE", "PAY", "RIG", "SIO")]
    assert run("init", *files, "--formula", OZONE).status == 0
    # Only SIO lacks SO2 and CO, but two of the three sources lack EC.
    assert " ".join(written()["covariates"]["columns"]) == "NO2 SO2 CO PM10 PM2.5 NOX TEMP PREC RAD"
    assert written()["time"] == {"column": "Date/time"}
    assert "to = 2019-12-31" in comments()
    assert "stamp" not in comments()
    result = fit(run)
    assert len(result["estimates"]["mhdc"]["coef"]) == 4
    assert result["sites"]["ZUE"]["rows"] > 8000
    assert sorted(result["estimates"]["mhdc"]["sources"]) == ["PAY", "RIG", "SIO"]
    # RIG is on a mountain, and never has a city's NOX, so it cannot stand in for ZUE alone.
    assert sorted(result["estimates"]["lc-hdc"]["sources"]) == ["PAY", "SIO"]
    assert "no weights" in str(result["excluded"]["RIG"])
    assert list(result["excluded"]) == ["RIG"]


def test_the_beijing_files(run, real_data):
    files = [next((real_data / "beijing").glob(f"*{name}*")) for name in ("Dongsi", "Shunyi")]
    assert run("init", *files, "--formula", "O3 ~ TEMP").status == 0
    study = written()
    assert (study["target"]["name"], list(study["sources"])) == ("Dongsi", ["Shunyi"])
    assert study["time"] == {"columns": ["year", "month", "day", "hour"]}
    assert " ".join(study["covariates"]["columns"]) == "PM2.5 PM10 SO2 NO2 CO TEMP PRES DEWP RAIN wd WSPM"
