"""Times are never taken for covariates, and a site that loses most of its rows is named."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mhdc
from mhdc_core.data.rows import guess_time_columns
from mhdc_core.data.rows.catalogs import column_kind
from mhdc_core.data.tables import FileTable, SiteFile

HOURS = pd.date_range("2014-03-01", periods=300, freq="h")
SECONDS = HOURS.astype("datetime64[s]").astype("int64")
# Each layout's columns of times, and how many of them make the clock.
LAYOUTS = {
    "ISO with a zone": ({"utc": "%Y-%m-%dT%H:%M:%S.000Z", "local": "%Y-%m-%dT%H:%M:%S+00:00"}, 1),
    "named months": ({"sampled": "%d %b %Y %H:%M", "seen": "%d%b%Y", "period": "%Y-%m"}, 1),
    "to the hour": ({"MESS_DATUM": "%Y%m%d%H"}, 1),
    "to the minute": ({"von": "%Y%m%d%H%M", "bis": "%Y%m%d%H%M"}, 1),
    "digits and hours from 1": ({"YYYYMMDD": "%Y%m%d", "HH": HOURS.hour + 1}, 2),
    "a date and HHMM": ({"Datum": "%Y-%m-%d", "Uhrzeit": HOURS.hour * 100}, 2),
    "two pairs": ({"Date": "%Y-%m-%d", "Time": "%H:%M", "Date GMT": "%Y-%m-%d", "Time GMT": "%H:%M"}, 2),
    "seconds": ({"obs": SECONDS, "received": SECONDS * 1000 + 17}, 1),
    "short names": ({"YY": "%Y", "MM": "%m", "DD": "%d", "hh": "%H", "mm": "%M"}, 5),
    "short dates": ({"stamp": "%Y-%m-%d %H:%M", "visit_date": "%y%m%d", "YYYYMM": "%Y%m"}, 1),
}


def columns(layout):
    return {name: HOURS.strftime(v) if isinstance(v, str) else v for name, v in layout.items()}


def table(frame, path):
    frame.to_csv(path, index=False)
    return FileTable("site", SiteFile(str(path)))


@pytest.mark.parametrize("name", LAYOUTS)
def test_times_are_recognised_however_they_repeat(tmp_path, name):
    layout, count = LAYOUTS[name]
    frame = pd.DataFrame(columns(layout))
    assert guess_time_columns(table(frame, tmp_path / "once.csv")) == tuple(layout)[:count]
    cells = table(frame.loc[frame.index.repeat(5)], tmp_path / "often.csv").read(list(layout))
    assert {column_kind(cells, each) for each in layout} == {"identifier"}


def test_the_start_is_preferred_to_the_end(tmp_path):
    frame = pd.DataFrame({"DatetimeEnd": HOURS + pd.Timedelta("1h"), "DatetimeBegin": HOURS})
    assert guess_time_columns(table(frame, tmp_path / "a.csv")) == ("DatetimeBegin",)


def test_quantities_that_resemble_times_stay_covariates(tmp_path):
    rng = np.random.default_rng(0)
    values = {
        "population": rng.integers(19_000_000, 21_000_000, 300),
        "turnover": rng.integers(7 * 10**8, 18 * 10**8, 300),
        "price": rng.integers(19, 21, 300) * 10**6,
        "salary": rng.integers(30_000, 60_000, 300),
        "time": rng.integers(0, 900, 300),
        "hours": rng.integers(0, 12, 300),
        "DD": rng.integers(1, 30, 300),
        "born": rng.integers(1930, 2000, 300),
        "ages": rng.choice(["10-19", "20-29"], 300),
    }
    cells = table(pd.DataFrame({"date": HOURS.date, **values}), tmp_path / "a.csv").read(["date", *values])
    assert [name for name in values if column_kind(cells, name) == "identifier"] == []


def test_init_and_all_leave_out_dates_in_digits(run, frames, save):
    for name, frame in frames.items():
        frames[name] = frame.assign(YYYYMMDD=HOURS.strftime("%Y%m%d"), HH=HOURS.hour + (name == "hill"))
    assert run("init", *save()).status == 0
    text = Path("study.toml").read_text()
    assert tomllib.loads(text)["covariates"]["columns"] == ["x1", "x2", "x3", "soil"]
    assert tomllib.loads(text)["time"] == {"columns": ["YYYYMMDD", "HH"]}
    assert text.count('# stamp = "end"') == text.count("# [sources.hill.time]") == 1
    assert 'columns = "all" used soil, x1, x2, x3.' in fitted(frames, covariates="all").notes


def fitted(frames, **keys):
    sources = {name: frames[name] for name in ("hill", "port")}
    return mhdc.fit("y ~ 1", target=frames["town"], sources=sources, methods="naive", **keys)


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [("soil", "peat", "a level of soil that the target lacks"), ("y", np.nan, "missing y")],
)
def test_check_and_fit_warn_when_most_rows_are_lost(run, frames, save, column, value, cause):
    assert run("init", *save()).status == 0
    frames["hill"].loc[60:, column] = value
    save()
    said = "hill: over three quarters of the rows are lost, and the rest may be unlike them. "
    said += f"The chief cause is: {cause}."
    assert said in " ".join(run("check", "study.toml").out.split())
    assert any(said in each for each in fitted(frames, covariates=["soil"]).warnings)


def test_rows_without_a_time_are_lost_at_the_target_too(frames):
    frames = {name: frame.assign(t=HOURS) for name, frame in frames.items()}
    frames["town"].loc[100:, "t"] = pd.NaT
    found = fitted(frames, time={"column": "t"}, variance="robust").warnings
    assert any("target: over half of the rows are lost for having no time" in each for each in found)


@pytest.mark.parametrize(
    "keys", [{"where": ["x2 > 0.8"]}, {"time": {"column": "t", "to": "2014-03-03"}, "variance": "robust"}]
)
def test_rows_that_the_study_excludes_are_not_lost(frames, keys):
    frames = {name: frame.assign(t=HOURS) for name, frame in frames.items()}
    assert not any("are lost" in each for each in fitted(frames, **keys).warnings)


def test_a_labelled_target_does_not_lose_its_other_rows(frames):
    labelled = frames["town"].assign(y=(1 + frames["town"]["x1"] + frames["town"]["x2"])[:40])
    frames["town"] = {"file": labelled, "labelled": True}
    assert not any("are lost" in each for each in fitted(frames).warnings)


def test_init_leaves_out_labels_of_groups_though_two_sites_share_a_name(run, frames, save):
    for name, frame in frames.items():
        frame["district"] = [f"{name} {k % 30}" if k % 30 else "Centre" for k in range(300)]
    assert run("init", *save()).status == 0
    assert "district" not in tomllib.loads(Path("study.toml").read_text())["covariates"]["columns"]
