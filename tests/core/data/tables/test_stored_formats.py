"""Stata, SPSS, SAS and R files."""

import gzip
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mhdc_core.data.tables import FileTable, ReadOptions, SiteFile, content
from mhdc_core.data.tables.formats import r_data, readstat_process
from mhdc_core.errors import InputError
from tests.core.data.tables import writers
from tests.core.data.tables.writers import WRITERS

ROWS = pd.DataFrame({"X": [1.5, np.nan, -2.25] * 101, "N": range(303), "WARD": ["a", "bb", "c"] * 101})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def table_of(path, missing=(), **read):
    return FileTable("North", SiteFile(str(path), ReadOptions(**read), missing=missing))


def read(path, **settings):
    table = table_of(path, **settings)
    return table.read(table.headers())


def spelt(cells, name):
    labels = cells.labels(name)
    return [labels.levels[code] if code >= 0 else None for code in labels.codes]


def moments(cells, name):
    return cells.stamps[name].astype("datetime64[s]").astype(str).tolist()


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_its_rows_or_a_refusal(kind, path, monkeypatch):
    WRITERS[kind](ROWS, path)
    cells, whole = read(path), path.read_bytes()
    assert_allclose(cells.matrix, ROWS[["X", "N"]], rtol=1e-15)
    assert spelt(cells, "WARD") == ROWS["WARD"].tolist()
    assert (cells.place(2), cells.notes) == ("row 3", ())

    path.write_bytes(whole[: len(whole) * 3 // 4 // 80 * 80])
    with pytest.raises(InputError, match="data is cut off or damaged"):
        read(path)

    path.write_bytes(whole)
    monkeypatch.setattr(content, "UNPACKED_BYTES", 5000)
    with pytest.raises(InputError, match="data unpacks to more than"):
        read(path)


@pytest.mark.parametrize("kind", ["Stata 13", "xpt 5", "SQLite"])
def test_gzipped(kind, path):
    WRITERS[kind](ROWS, path)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_array_equal(read(path).numbers("X"), ROWS["X"])


def test_a_crash_of_the_library_is_a_refusal_and_the_next_file_is_read(path, monkeypatch):
    pyreadstat.write_sav(ROWS, path)
    (path.parent / "pyreadstat.py").write_text("import os; os._exit(139)")
    with monkeypatch.context() as patch, pytest.raises(InputError, match="damaged SPSS"):
        patch.syspath_prepend(path.parent)
        readstat_process._stop()
        read(path)
    assert read(path).rows == 303


@pytest.mark.parametrize(("kind", "library"), [("sav", "pyreadstat"), ("rds", "rdata.parser")])
def test_a_library_that_is_absent_is_named_by_its_extra(kind, library, path, monkeypatch):
    WRITERS[kind](ROWS, path)
    (path.parent / "pyreadstat.py").write_text("raise ModuleNotFoundError")
    monkeypatch.syspath_prepend(path.parent)
    monkeypatch.setitem(sys.modules, library, None)
    readstat_process._stop()
    with pytest.raises(InputError, match=r"pip install '\.\[formats\]'"):
        read(path)


def labelled(path, values, labels, **settings):
    pyreadstat.write_sav(pd.DataFrame({"v": values}), path, variable_value_labels={"v": labels})
    return read(path, **settings)


def test_a_labelled_column_is_a_category_that_answers_to_its_codes(path):
    labels = {3: "high", 1: "low", 2: "middle", 9: "Don't know"}
    cells = labelled(path, [3, 1, 2, np.nan, 9], labels)
    assert cells.labels("v").is_category()
    assert cells.labels("v").present() == ("low", "middle", "high", "Don't know")
    assert_array_equal(cells.labels("v").places(["1", "3"]), [1, 0, -1, np.nan, -1])
    assert "value labels of v as levels" in cells.notes[0]
    with pytest.raises(InputError, match=r"row 5 \(\"Don't know\"\).*\[missing\] codes"):
        cells.numbers("v")
    for code in ("9", "Don't know"):
        assert_array_equal(read(path, missing=(code,)).numbers("v"), [3, 1, 2, np.nan, np.nan])


@pytest.mark.parametrize(
    ("values", "labels", "levels", "numbers"),
    [
        ([1, 2], {1: "10", 2: "20"}, ("10", "20"), [10, 20]),
        ([1, 2], {1: "other", 2: "other"}, ("other (1)", "other (2)"), [1, 2]),
        ([0, 1], {0: "Refused", 1: "Agreed"}, ("Refused", "Agreed"), [0, 1]),
        ([1, 2] * 20 + [3], {1: "M", 2: "F"}, ("M", "F", "3"), [1, 2] * 20 + [3]),
    ],
)
def test_awkward_labels(values, labels, levels, numbers, path):
    cells = labelled(path, values, labels)
    assert cells.text["v"].present() == levels
    assert_array_equal(cells.numbers("v"), numbers)


def test_a_measure_with_a_few_labels_stays_numeric_and_says_so(path):
    cells = labelled(path, [30, 41, 90, 97, 98], {90: "90 or over", 97: "Refused", 98: "DK/Refused"})
    assert_array_equal(cells.matrix[:, 0], [30, 41, 90, np.nan, np.nan])
    kept, unanswered = cells.notes
    assert "kept v as numbers" in kept and "for missing where their label says so" in unanswered
    assert labelled(path, [30, 41], {97: "Refused"}).notes == ()
    assert "v" in labelled(path, [0] * 99 + [4, 20], {0: "none"}).index


def test_declared_missing_values(path):
    frame = pd.DataFrame({"v": [1, -1, 950, 5], "s": ["a", "X", "b", "a"]})
    pyreadstat.write_sav(frame, path, missing_ranges={"v": [-1, {"lo": 900, "hi": 999}], "s": ["X"]})
    cells = read(path)
    assert_array_equal(cells.numbers("v"), [1, np.nan, np.nan, 5])
    assert spelt(cells, "s") == ["a", None, "b", "a"]
    assert "declares missing in s and v" in cells.notes[0]

    pyreadstat.write_dta(pd.DataFrame({"v": [1.5, "a", "z"]}), path, missing_user_values={"v": ["a", "z"]})
    assert_array_equal(read(path).numbers("v"), [1.5, np.nan, np.nan])


def test_stata_times_and_short_floats(path):
    when = pd.to_datetime(["2020-07-01 00:00", None])
    units = {unit: unit for unit in ("tc", "td", "tm", "tq", "th")}
    frame = pd.DataFrame({**dict.fromkeys(units, when), "x": np.float32([99.9, 1])})
    frame.to_stata(path, convert_dates=units, write_index=False)
    cells = read(path)
    assert all(moments(cells, unit) == ["2020-07-01T00:00:00", "NaT"] for unit in units)
    assert cells.numbers("x")[0] == 99.9


@pytest.mark.parametrize(
    ("write", "display", "stored", "shown"),
    [
        (pyreadstat.write_dta, "%tdDD/NN/CCYY", 22097, "2020-07-01T00:00:00"),
        (pyreadstat.write_dta, "%tw", 60 * 52 + 1, "2020-01-08T00:00:00"),
        (pyreadstat.write_dta, "%tC", (22097 * 86400 + 27) * 1000, "2020-07-01T00:00:00"),
        (pyreadstat.write_dta, "%tcHH:MM", 3_600_000, "01:00:00"),
        (pyreadstat.write_sav, "DATETIME20", 13_812_944_400, "2020-07-01T01:00:00"),
        (pyreadstat.write_sav, "TIME8", 86400, "24:00:00"),
        (pyreadstat.write_xport, "MMDDYY10.", 22097, "2020-07-01T00:00:00"),
        (pyreadstat.write_xport, "DATETIME20.", 22097 * 86400 + 60, "2020-07-01T00:01:00"),
    ],
)
def test_a_display_format_marks_a_time(write, display, stored, shown, path):
    write(pd.DataFrame({"t": [float(stored)]}), path, variable_format={"t": display})
    cells = read(path)
    assert (moments if cells.stamps else spelt)(cells, "t") == [shown]


def test_a_sas_catalog_gives_labels_and_counts_as_part_of_the_file(path):
    writers.sas(pd.DataFrame({"sex": [2.0, 1.0]}), path, {"sex": "SEXF"})
    assert_array_equal(read(path).matrix[:, 0], [2, 1])
    bare, catalog = table_of(path).fingerprint(), path.with_name("formats.sas7bcat")
    writers.sas_catalog(catalog, "SEXF", {1: "Male", 2: "Female"})
    assert spelt(read(path), "sex") == ["Female", "Male"]
    assert table_of(path).fingerprint() != bare
    catalog.write_bytes(catalog.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged SAS catalog"):
        read(path)


def test_a_transport_file_with_two_tables_and_windows_text(path):
    members = []
    for name, value in (("DEMO", "Zxrich"), ("LAB", "Bern")):
        pyreadstat.write_xport(pd.DataFrame({"town": [value]}), path, table_name=name, file_format_version=5)
        members.append(path.read_bytes().replace(b"Zxr", b"Z\xfcr"))
    path.write_bytes(members[0] + members[1][240:])
    with pytest.raises(InputError, match=r"DEMO, LAB.*\[read\] table"):
        read(path)
    assert [spelt(read(path, table=name), "town") for name in ("demo", "LAB")] == [["Zürich"], ["Bern"]]


def test_the_types_of_r(path):
    frame = pd.DataFrame(
        {
            "count": pd.array([1, None], "Int32"),
            "ok": pd.array([True, None], "boolean"),
            "grade": pd.Categorical(["high", "low"], ["low", "high"]),
            "day": [18444.0, np.nan],
            "when": [18444.0 * 86400, np.nan],
            "sex": [2.0, 9.0],
        }
    )
    attributes = {
        "day": {"class": ["Date"]},
        "when": {"class": ["POSIXct", "POSIXt"], "tzone": ["Europe/Zurich"]},
        "sex": {"class": ["haven_labelled"], "labels": {"Male": 1.0, "Female": 2.0}, "na_range": [8.0, 9.0]},
    }
    writers.rds(frame, path, attributes)
    cells = read(path)
    assert_array_equal([cells.numbers("count"), cells.numbers("ok")], [[1, np.nan]] * 2)
    assert cells.labels("grade").present() == ("low", "high")
    assert moments(cells, "day") == moments(cells, "when") == ["2020-07-01T00:00:00", "NaT"]
    assert cells.zoned == {"when"} and any("[time] zone" in note for note in cells.notes)
    assert spelt(cells, "sex") == ["Female", None]


def test_choosing_an_object_of_a_workspace(path):
    one, two, other = pd.DataFrame({"x": [1.0]}), pd.DataFrame({"x": [2.0]}), np.arange(3.0)
    writers.workspace(path, one=one, other=other)
    assert str(table_of(path).describe()) == 'Read as R data from xz, table "one".'
    writers.workspace(path, one=one, two=two)
    with pytest.raises(InputError, match=r"several data frames.*one, two.*\[read\] table") as refusal:
        read(path)
    assert "two" not in refusal.value.shareable
    assert read(path, table="two").numbers("x") == [2]
    writers.workspace(path, other=other)
    with pytest.raises(InputError, match="holds no data frame"):
        read(path)


def test_limits_of_an_r_file(path, monkeypatch):
    frame = pd.DataFrame({"x": [1.0] * 7}, index=pd.RangeIndex(3, 10))
    writers.rds(frame, path, compression=None)
    sequence = np.array([7, 3, 1], ">f8").tobytes()
    assert read(path).rows == 7 and sequence in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(sequence, np.array([2e9, 3, 1], ">f8").tobytes()))
    with pytest.raises(InputError, match="unpacks to more than"):
        read(path)
    monkeypatch.setattr(r_data, "TEXT_CELLS", 100)
    writers.rds(ROWS, path)
    with pytest.raises(InputError, match="more than 100 cells of text"):
        read(path)
