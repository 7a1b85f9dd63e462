"""A file with a line for each time and variable gives what a column for each variable would."""

import pickle
import re
import tomllib

import numpy as np
import pandas as pd
import polars as pl
import pytest

import mhdc
from mhdc._backtest.packed_study import packed
from mhdc._backtest.reveal import HiddenResponse
from mhdc._init import write_study
from mhdc_core.data.rows.pipeline import read_columns
from mhdc_core.data.tables import FileTable, ReadOptions, SiteFile
from mhdc_core.data.tables.options import LongColumns
from mhdc_core.study.study import Study
from tests.mhdc.hard_inputs.agencies import STUDY, UNITS, assert_same, fitted, melted, openaq, saved, stations

LONG = {"long": {"name": "parameter", "value": "value"}}
EPA = {
    "read": {"long": {"name": "Parameter Name", "value": "Sample Measurement"}},
    "time": {"columns": ["Date Local", "Time Local"]},
}


@pytest.fixture(scope="module")
def plain():
    return fitted(stations())


def each(change):
    return {name: change(frame) for name, frame in stations().items()}


def epa(frame):
    """Ozone has a second instrument, and the thermometer is the third."""
    long = melted(frame)
    long["POC"] = np.where(long.parameter == "TEMP", 3, 1)
    long = pd.concat([long, long[long.parameter == "O3"].assign(POC=2, value=lambda d: d.value + 5)])
    local = pd.to_datetime(long.time)
    moments = {"Local": local, "GMT": local + pd.Timedelta(hours=6)}
    forms = {"Date": "%Y-%m-%d", "Time": "%H:%M"}
    columns = {
        f"{k} {z}": times.dt.strftime(form) for z, times in moments.items() for k, form in forms.items()
    }
    return pd.DataFrame(
        {
            "Site Num": 23,
            "Parameter Code": long.parameter.map({"O3": 44201, "NO2": 42602, "TEMP": 62101}),
            "POC": long.POC,
            "Parameter Name": long.parameter,
            **columns,
            "Sample Measurement": long.value,
            "Units of Measure": long.parameter.map(UNITS).replace("ppb", "Parts per billion"),
            "MDL": long.POC / 10,
            "Qualifier": np.where(np.arange(len(long)) % 7 == 0, "IT", None),
            "Date of Last Change": np.where(np.arange(len(long)) % 2, "2022-06-01", "2022-07-01"),
        }
    )


def test_files_frames_and_one_long_site_give_the_plain_result(tmp_path, plain):
    sites = each(lambda frame: openaq(frame).sample(frac=1, random_state=0))
    files = saved(tmp_path, sites)
    pl.read_csv(files["a"], try_parse_dates=True).write_parquet(parquet := tmp_path / "a.parquet")
    assert_same(found := fitted(files | {"a": parquet}, read=LONG), plain)
    assert found.warnings == plain.warnings
    assert_same(fitted(sites | {"b": pl.read_csv(files["b"])}, read=LONG), plain)
    assert_same(fitted(stations() | {"a": {"file": files["a"], "read": LONG}}), plain)


def test_a_table_of_sites_counts_rows_and_not_lines(tmp_path, plain):
    sites = each(openaq) | {"few": openaq(stations()["a"].head(10))}
    whole = pd.concat(frame.assign(station=name) for name, frame in sites.items())
    for file in (whole, saved(tmp_path, {"all": whole})["all"]):
        found = mhdc.fit("O3 ~ NO2", target="t", table={"file": file, "site": "station"}, read=LONG, **STUDY)
        assert_same(found, plain)
        assert "fewer than the 20 rows" in found.to_dict()["excluded"]["few"]


def test_two_values_name_the_lines_and_a_condition_that_works(tmp_path, plain):
    files = saved(tmp_path, each(epa))
    with pytest.raises(
        mhdc.InputError, match=r"O3 has two values .* at line 3 and line \d+ of .*a.csv"
    ) as caught:
        fitted(files, **EPA)
    assert not re.search(r"\d\d|csv", caught.value.shareable)
    condition = re.search(r"as in (.*?)\. Or correct", str(caught.value))[1]
    assert_same(fitted(files, where=condition, **EPA), plain)
    assert_same(fitted(files, where="POC != 2 and TEMP > -50", **EPA), plain)


def test_a_condition_that_takes_a_whole_variable_says_so(tmp_path):
    files = saved(tmp_path, each(epa))
    study = Study.from_mapping(
        {
            "formula": "O3 ~ TEMP",
            "where": "POC == 1",
            "target": {"file": files["t"]},
            "sources": {"a": {}},
            **EPA,
        }
    )
    assert "t: where leaves no measurement of TEMP." in read_columns(study.table("t"), study.plan, True).notes


def test_an_invalid_measurement_goes_and_the_rest_of_its_row_stays(tmp_path):
    def eea(frame):
        long = melted(frame)
        bad = (np.arange(len(long)) % 11 == 0) | (long.time == frame.time[50])
        return pd.DataFrame(
            {
                "Samplingpoint": "SPO_" + long.parameter,
                "Pollutant": long.parameter.map({"O3": 7, "NO2": 8, "TEMP": 54}),
                "time": long.time,
                "End": pd.to_datetime(long.time) + pd.Timedelta(hours=1),
                "Value": long.value.where(~bad, -9999),
                "Validity": np.where(bad, -1, 1),
            }
        )

    sites, names = each(eea), {"O3": "7", "NO2": "8", "TEMP": "54"}
    wide = {
        name: long[long.Validity > 0].pivot(index="time", columns="Pollutant", values="Value").reset_index()
        for name, long in sites.items()
    }
    keys = {"columns": names, "missing": {"keep": True}}
    read = {"long": {"name": "Pollutant", "value": "Value"}}
    assert_same(fitted(saved(tmp_path, sites), read=read, where="Validity > 0", **keys), fitted(wide, **keys))


def test_equal_values_count_once_and_a_clash_outside_the_period_is_no_fault(plain):
    def repeated(frame):
        long = openaq(frame)
        early = long.head(2).assign(time="2021-01-01 00:00")
        return pd.concat([long, long.head(30), long.head(3).assign(value=-999), early])

    time = {"column": "time", "from": "2022-01-01"}
    assert_same(fitted(each(repeated), read=LONG, time=time, missing={"codes": [-999]}), plain)


def test_units_must_agree_among_sites_and_within_a_file(tmp_path, plain):
    sites = each(openaq)
    other = sites["b"].assign(units=sites["b"].units.replace("ppb", "µg/m³"))
    with pytest.raises(mhdc.InputError, match=r'NO2 is in "ppb" at the target, but in "ug/m3" at b'):
        fitted(saved(tmp_path, sites | {"b": other}), read=LONG)
    later = other[other.parameter == "O3"].assign(time=lambda d: d.time.str.replace("2022", "2023"))
    sites["b"] = pd.concat(
        [
            sites["b"],
            later,
            sites["b"].assign(time=lambda d: d.time.str.replace("2022", "2023")).query("parameter != 'O3'"),
        ]
    )
    with pytest.raises(mhdc.InputError, match=r'O3 is in two units, "ppb" and "ug/m3", at line') as caught:
        fitted(files := saved(tmp_path, sites), read=LONG)
    assert_same(fitted(files, read=LONG, where=re.search(r"as in (.*)\.$", str(caught.value))[1]), plain)


def clinic(seed, visits=2):
    rng = np.random.default_rng(seed)
    rows = 60 * visits
    frame = pd.DataFrame({"mrn": np.arange(rows) // visits + 500, "round": np.arange(rows) % visits})
    frame["age"] = 30 + frame.mrn * 7 % 40
    frame["ldl"], frame["hiv"] = rng.normal(3, 1, rows).round(2), rng.choice(["+", "-"], rows)
    return frame.assign(hba1c=(frame.ldl + rng.normal(3, 1, rows)).round(1))


def test_a_clinic_needs_no_time_and_each_test_has_its_own_type(tmp_path):
    wide = {name: clinic(seed) for seed, name in enumerate("tab")}
    sites = {name: melted(frame, ["mrn", "round", "age"]) for name, frame in wide.items()}
    sites = {
        n: long.assign(lab_id=np.arange(len(long)), high=np.arange(len(long)) % 7 == 0)
        for n, long in sites.items()
    }
    keys = {"formula": "hba1c ~ ldl + hiv", "covariates": ["age"], "time": None}
    expected = fitted(wide, **keys)
    assert_same(fitted(files := saved(tmp_path, sites), read=LONG, **keys), expected)
    assert_same(fitted(files, read={"long": LONG["long"] | {"id": ["mrn", "round"]}}, **keys), expected)
    with pytest.raises(mhdc.InputError, match=r"two values .* named by mrn"):
        fitted(files, read={"long": LONG["long"] | {"id": ["mrn"]}}, **keys)
    with pytest.raises(mhdc.InputError, match="high differs among the measurements"):
        fitted(files, read=LONG, **keys | {"covariates": ["high"]})


def test_a_fault_names_the_line_of_its_own_measurement(tmp_path):
    sites = each(openaq)
    long = sites["a"].astype({"value": object})
    line = long.index[long.parameter == "TEMP"][20]
    long.loc[line, "value"] = "<2"
    with pytest.raises(mhdc.InputError, match=rf'TEMP should hold numbers, .* at line {line + 2} \("<2"\)'):
        fitted(saved(tmp_path, sites | {"a": long}), read=LONG)


def test_where_cannot_choose_by_the_column_of_values():
    with pytest.raises(mhdc.InputError, match='no column "value"'):
        fitted(each(openaq), read=LONG, where="value > 40")


@pytest.mark.parametrize("headers", [{}, {"parameter": "Stoff", "value": "Gehalt"}])
def test_without_the_key_the_error_suggests_it(tmp_path, plain, headers):
    files = saved(tmp_path, each(lambda frame: openaq(frame).rename(columns=headers)))
    with pytest.raises(mhdc.InputError) as caught:
        fitted(files)
    assert_same(
        fitted(files, read=tomllib.loads(re.search(r"\[read\] (long = .*})", str(caught.value))[1])), plain
    )


@pytest.mark.parametrize("as_table", [False, True])
def test_init_writes_the_key(tmp_path, as_table):
    def written(folder, sites):
        folder.mkdir()
        sites["t"] = (
            sites["t"].query("parameter != 'O3'") if "value" in sites["t"] else sites["t"].drop(columns="O3")
        )
        if as_table:
            sites = {"all": pd.concat(frame.assign(station=name) for name, frame in sites.items())}
        site = ("station", "t") if as_table else (None, None)
        write_study(list(saved(folder, sites).values()), folder / "s.toml", "O3 ~ NO2", *site)
        return mhdc.fit(mhdc.Study.load(folder / "s.toml"), methods="lc-hdc")

    assert_same(written(tmp_path / "long", each(openaq)), written(tmp_path / "wide", stations()))


def test_init_leaves_a_wide_table_with_a_test_and_a_result_alone(tmp_path):
    sites = {n: clinic(k, 1).rename(columns={"hiv": "test", "hba1c": "result"}) for k, n in enumerate("ta")}
    sites["t"] = sites["t"].drop(columns="ldl")
    write_study(list(saved(tmp_path, sites).values()), tmp_path / "s.toml", None, None, None)
    assert "read" not in tomllib.loads((tmp_path / "s.toml").read_text())


def test_a_backtest_hides_the_response_and_packs_the_picked_rows(tmp_path):
    files = saved(tmp_path, each(epa))
    sites = {"target": {"file": files["t"]}, "sources": {"a": {"file": files["a"]}}}
    study = Study.from_mapping({"formula": "O3 ~ NO2", "where": "POC != 1", **sites, **EPA})
    hidden = HiddenResponse(study.table("a"), study.plan, np.arange(150) < 5)
    assert np.isfinite(read_columns(hidden, study.plan, False).numbers("O3")).sum() == 5
    sent = pickle.loads(pickle.dumps(packed(study, ["a"])))
    ozone = read_columns(sent.table("a"), study.plan, False).numbers("O3")
    np.testing.assert_allclose(ozone, stations()["a"].O3 + 5)


def test_a_column_of_too_many_names_is_refused(tmp_path):
    pl.DataFrame({"k": np.arange(10_001), "v": 1.5}).write_csv(path := tmp_path / "a.csv")
    with pytest.raises(mhdc.InputError, match="over 10,000, which is the limit"):
        FileTable("a", SiteFile(str(path), ReadOptions(long=LongColumns("k", "v")))).headers()


def with_second_instrument(frame):
    """The first one misses some hours, which a lag must not take from the second."""
    second = frame.assign(instrument=2, TEMP=frame.TEMP + 4, O3=frame.O3 / 2)
    return pd.concat([second, frame[frame.index % 9 != 4].assign(instrument=1)]).sort_values("time")


@pytest.mark.parametrize("others", [[], ["TEMP > 7", "hour() != 3"]])
def test_where_picks_a_series_before_times_are_compared(others):
    sites = each(with_second_instrument)
    alone = {name: frame[frame.instrument == 1] for name, frame in sites.items()}
    assert_same(fitted(sites, where=[*others, "instrument == 1"]), fitted(alone, where=others))
    with pytest.raises(mhdc.InputError, match="comes again, with another value"):
        fitted(sites, where=["TEMP > 7"])


def test_a_lag_still_reaches_a_row_that_where_drops():
    sites = each(lambda frame: frame.assign(even=frame.index % 2 == 0, before=frame.TEMP.shift()))
    keys = {"where": "even", "covariates": [], "methods": ["naive"]}
    lagged, by_hand = (fitted(sites, f"O3 ~ {term}", **keys) for term in ("lag(TEMP, 1)", "before"))
    np.testing.assert_allclose(lagged.tidy()["estimate"], by_hand.tidy()["estimate"])


def test_an_instrument_is_picked_across_the_change_of_clocks():
    def autumn(frame):
        times = pd.date_range("2022-10-27", periods=len(frame), freq="h", tz="Europe/Zurich")
        frame = frame.assign(time=times.strftime("%Y-%m-%d %H:%M"), instrument=1)
        return pd.concat([frame, frame.assign(instrument=2, O3=1.0)]).sort_index(kind="stable")

    sites, time = each(autumn), {"column": "time", "zone": "Europe/Zurich"}
    alone = {name: frame[frame.instrument == 1] for name, frame in sites.items()}
    assert_same(fitted(sites, time=time, where="instrument == 1"), fitted(alone, time=time))


def test_with_a_zone_the_autumn_hour_of_a_long_file_is_left_out():
    times = pd.date_range("2022-10-27", periods=150, freq="h", tz="Europe/Zurich").strftime("%Y-%m-%d %H:%M")
    wide, time = each(lambda frame: frame.assign(time=times)), {"column": "time", "zone": "Europe/Zurich"}
    sites = {name: melted(frame) for name, frame in wide.items()}
    with pytest.raises(mhdc.InputError, match=r"two values .* set \[time\] zone"):
        fitted(sites, read=LONG)
    found = fitted(sites, read=LONG, time=time)
    assert_same(found, fitted({n: f.drop_duplicates("time", keep=False) for n, f in wide.items()}, time=time))
    assert any("the clocks went back" in note for note in found.notes)
