import json
import pickle

import pandas as pd
import polars as pl
import pytest

from mhdc_core.errors import InputError
from mhdc_core.study.analysis import SiteFacts
from mhdc_core.study.study import Study

BASE = {"formula": "y ~ x", "target": {"name": "Town"}, "sources": {"Hill": {}, "Port": {}}}
KEYS = {"position": ["lat", "lon"], "attributes": ["height", "kind"]}
TEXT = """site,lat,lon,height,kind
Port,-33.9,151.2,,coast
Elsewhere,unknown,999,tall,3
Town,47.61,-122.33,50,city
Hill,46.5,352,3580.5,
"""
FACTS = SiteFacts(
    {"Town": (47.61, -122.33), "Hill": (46.5, 352), "Port": (-33.9, 151.2)},
    {
        "height": {"Town": 50, "Hill": 3580.5, "Port": None},
        "kind": {"Town": "city", "Hill": None, "Port": "coast"},
    },
)


def load(folder, text=TEXT, base=BASE, **keys):
    (folder / "sites.csv").write_text(text)
    return Study.from_mapping({**base, "sites": {"file": "sites.csv", **KEYS, **keys}}, folder)


def test_the_table_gives_the_facts_of_the_studys_sites_whatever_other_rows_hold(tmp_path):
    study = load(tmp_path)
    assert study.analysis.site_facts == FACTS
    assert study.input_paths() == (tmp_path / "sites.csv",)
    assert study.check_for_agents() == ()
    assert study.plan == Study.from_mapping(BASE).plan


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_a_frame_gives_the_same(tmp_path, read):
    load(tmp_path)
    study = Study.from_mapping({**BASE, "sites": {"file": read(tmp_path / "sites.csv"), **KEYS}})
    assert study.analysis.site_facts == FACTS
    assert study.to_dict()["sites"] == KEYS


def test_the_facts_survive_json_pickling_and_a_new_target(tmp_path):
    study = load(tmp_path, read={"separator": ","})
    assert Study.from_mapping(json.loads(json.dumps(study.to_dict()))) == study
    (tmp_path / "sites.csv").unlink()
    facts = pickle.loads(pickle.dumps(study.with_target("Hill"))).analysis.site_facts
    assert facts.positions == {"Hill": (46.5, 352), "Port": (-33.9, 151.2)}
    assert facts.attributes["kind"] == {"Hill": None, "Port": "coast"}


def test_the_table_is_read_by_its_own_keys_and_not_the_studys(tmp_path):
    text = "Site;Lat;Lon\nTown;47,610;8,125\nHill;46,500;7,250\nPort;45,125;9,750\n"
    study = load(tmp_path, text, BASE | {"read": {"skip": 2}}, attributes=None, read={"decimal": ","})
    assert study.analysis.site_facts.positions["Town"] == (47.61, 8.125)


def test_names_that_are_numbers_match_as_written_or_else_by_value(tmp_path):
    base = {**BASE, "target": {"name": 98001}, "sources": {"007": {}, "7": {}, "02134": {}}}
    text = "site,height\n7,1\n007,2\n2134,3\n98001.0,4\n"
    facts = load(tmp_path, text, base, position=None, attributes="height").analysis.site_facts
    assert facts == SiteFacts({}, {"height": {"7": 1, "007": 2, "02134": 3, "98001": 4}})
    with pytest.raises(InputError, match='no row for "007"'):
        load(tmp_path, text.replace("007,2\n", ""), base, position=None, attributes="height")
    with pytest.raises(InputError, match="one row for both"):
        load(tmp_path, text.replace("7,1\n007", "07"), base, position=None, attributes="height")


def test_sites_that_a_long_table_leaves_out_need_no_row(tmp_path):
    frame = pl.DataFrame({"place": ["Town", "Hill", "Port", "Barred"] * 20 + ["Tiny"]})
    table = {"file": frame, "site": "place", "exclude": ["Barred"]}
    assert load(tmp_path, base={**BASE, "sources": None, "table": table}).analysis.site_facts == FACTS


@pytest.mark.parametrize(
    ("old", "new", "keys", "message"),
    [
        ("Hill,", "Hil,", {}, 'no row for "Hill". Did you mean "Hil"'),
        ("Elsewhere", "Hill", {}, '"Hill" more than once, at line 3 and line 5'),
        ("site,", "station,", {}, 'no column "site".* Give that header'),
        ("height", "heigth", {}, 'no column "height". "heigth" is only a like spelling'),
        ("46.5", "", {}, "no lat for Hill. Fill it in"),
        ("46.5", "46°30'N", {}, "gives Hill the lat .* not a number. Write decimal degrees"),
        ("46.5", "96.5", {}, "Hill the latitude 96.5, which is outside -90 to 90. Write decimal"),
        ("352", "361", {}, "Hill the longitude 361, which is outside"),
        ("-122.33", "-181", {}, "Town the longitude -181"),
        ("lat,lon", "lon,lat", {}, r'look swapped. Write position = \["lon", "lat"\]'),
        ("", "", {"position": ["lon", "lat"]}, "takes the latitude first"),
        ("", "", {"position": ["lat"]}, "must name two columns"),
        ("", "", {"position": ["lat", "lat"]}, "must name two columns"),
        ("", "", {"position": None, "attributes": []}, "names no column to use"),
        ("", "", {"attributes": ["site"]}, "names the rows"),
        ("", "", {"attributes": [f"a{n}" for n in range(1001)]}, "the limit is 1,000"),
        ("", "", {"file": None}, "needs a table"),
        ("", "", {"file": "absent.csv"}, "cannot open"),
        ("151.2,", "151.2,low", {}, 'gives Port the height "low", which is not a number'),
        ("3580.5", "inf", {}, 'gives Hill the height "inf"'),
    ],
)
def test_bad_input_names_its_cause(tmp_path, old, new, keys, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, TEXT.replace(old, new), **keys)
