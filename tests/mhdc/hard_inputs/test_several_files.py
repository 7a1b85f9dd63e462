"""A site in several files gives what one file of the same rows would."""

import gzip
import shutil

import numpy as np
import pandas as pd
import polars as pl
import pytest

import mhdc
from mhdc._check import examine
from mhdc._init import write_study
from mhdc_core.data.tables import FileTable, SiteFile, paths
from mhdc_core.study.study import Study
from tests.mhdc.hard_inputs.agencies import STUDY, assert_same, fitted, openaq, saved, stations


@pytest.fixture(scope="module")
def plain():
    return fitted(stations())


def split(folder, name, frame):
    """Three files that differ in format, dialect and the order of their columns."""
    files = [folder / f"{name}_{part}" for part in ("1.csv", "2.csv.gz", "3.parquet")]
    frame[:50].to_csv(files[0], index=False)
    german = frame[50:100][frame.columns[::-1]].rename(columns=str.lower)
    files[1].write_bytes(gzip.compress(german.to_csv(index=False, sep=";", decimal=",").encode()))
    pl.read_csv(frame[100:].to_csv(index=False).encode(), try_parse_dates=True).write_parquet(files[2])
    return files


@pytest.fixture
def files(tmp_path):
    return {name: split(tmp_path, name, frame) for name, frame in stations().items()}


def table_of(folder, *texts):
    for place, text in enumerate(texts):
        (folder / f"{place}.csv").write_text(text)
    return FileTable("a", SiteFile(str(folder / "*.csv")))


def test_lists_in_any_order_and_patterns_give_the_plain_result(tmp_path, files, plain):
    found = fitted({"t": files["t"][::-1], "a": str(tmp_path / "a_*"), "b": {"file": files["b"]}})
    assert_same(found, plain)
    assert found.warnings == plain.warnings
    found.save(tmp_path / "out")
    assert str(tmp_path) not in (tmp_path / "out" / "report.html").read_text()


def test_init_and_check_take_patterns(tmp_path, files):
    write_study(
        [tmp_path / f"{name}_*" for name in "tab"], out := tmp_path / "s.toml", "O3 ~ NO2", None, None
    )
    study = Study.load(out)
    assert (study.target, study.sources) == ("t", ("a", "b"))
    checked = examine(study)
    assert not checked.problems
    assert checked.sites["a"].reading.startswith("3 files: a_1.csv, a_2.csv.gz and a_3.parquet.")


def test_a_table_of_sites_and_a_long_file_may_be_several(tmp_path, plain):
    whole = pd.concat(openaq(frame).assign(station=name) for name, frame in stations().items())
    for (parameter, apart), part in whole.groupby([whole.parameter, whole.station == "b"]):
        part.to_csv(tmp_path / f"{parameter}-{apart}.csv", index=False)
    table, read = (
        {"file": tmp_path / "*.csv", "site": "station"},
        {"long": {"name": "parameter", "value": "value"}},
    )
    assert_same(mhdc.fit("O3 ~ NO2", target="t", table=table, read=read, **STUDY), plain)


def test_a_column_is_typed_over_all_the_files(tmp_path):
    table = table_of(
        tmp_path,
        "code;x;empty;y\n007;1,234;;2,5\n12;2,500;;1\n",
        "code;x;empty;y\nA1;3,25;up;-\nB;1;down;-\n",
        "code;x;empty;y\n1;1,234;;1\n2;2;;2\n",
    )
    cells = table.read(["code", "x", "empty"])
    assert cells.labels("code").present() == ("1", "2", "007", "12", "A1", "B")
    assert cells.numbers("x").tolist() == [1.234, 2.5, 3.25, 1, 1.234, 2]
    assert cells.labels("empty").present() == ("down", "up")
    np.testing.assert_array_equal(table.read(["y"]).numbers("y"), [2.5, 1, np.nan, np.nan, 1, 2])


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("x,w\n3,4\n5,6\n", r'1.csv has no column "y", which .*0.csv has'),
        ("x,y [ppm]\n3,4\n5,6\n", r'y is in "ppb" in .*0.csv, but in "ppm" in .*1.csv'),
        ("y,x\n3,4\n5,6\n<2,1\n", r"y should hold numbers, .* at line 4 of .*1.csv"),
        ("x,y\n3,4\n5\n6,7\n", r"1.csv has too few fields at line 3"),
        ("x,y [ppb]\n1,2\n3,5\n", r"1.csv is the same as .*0.csv"),
    ],
)
def test_a_fault_names_its_file_only_at_the_site(tmp_path, second, message):
    with pytest.raises(mhdc.InputError, match=message) as caught:
        table_of(tmp_path, "x,y [ppb]\n1,2\n3,5\n", second).read(["x", "y"]).numbers("y")
    assert ".csv" not in caught.value.shareable


def test_files_that_are_absent_or_count_twice_are_refused(tmp_path, files, monkeypatch):
    for own, message in [
        (tmp_path / "c_*.csv", r"c_\*.csv: no file matches the pattern"),
        ([*files["a"], tmp_path / "a_4.csv"], "cannot open .*a_4.csv"),
        ([tmp_path / "a_*", files["a"][0]], "a_1.csv is given twice"),
        ([*files["a"], files["b"][1]], "a and b have the same file, .*b_2.csv.gz"),
        ([], "a list of 1 to 2,000"),
    ]:
        with pytest.raises(mhdc.InputError, match=message):
            fitted(files | {"a": own})
    monkeypatch.setattr(paths, "MOST_FILES", 2)
    with pytest.raises(mhdc.InputError, match="more than 2 files, which is the limit"):
        FileTable("a", SiteFile(str(tmp_path / "a_*"))).headers()


def test_a_column_that_one_file_lacks_is_not_filled_in(tmp_path, files):
    pd.read_csv(files["a"][0]).drop(columns="TEMP").to_csv(files["a"][0], index=False)
    with pytest.raises(mhdc.InputError, match=r'a_1.csv has no column "TEMP"'):
        fitted(files, missing={"keep": True})


def test_a_name_that_exists_is_no_pattern(tmp_path):
    (folder := tmp_path / "data [2022]").mkdir()
    one = saved(folder, {"a1": stations()["a"][:30], "a[1]": stations()["a"]})
    shutil.copy(one["a1"], folder / "~$a1.csv")
    assert FileTable("a", SiteFile(str(one["a[1]"]))).read([]).rows == 150
    assert FileTable("a", SiteFile(str(folder / "*1.csv"))).files() == [str(one["a1"])]
