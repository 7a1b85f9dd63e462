import pickle
from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from mhdc_core.data.tables import FileTable, FrameTable, SiteFile
from mhdc_core.errors import InputError

BODY = "a,b,c\n" + "1,2.5,x\n" * 300


def texts(labels):
    return [labels.levels[code] if code >= 0 else None for code in labels.codes]


def test_missing_values_and_blank_lines(saved):
    cells = saved('\ufeffa,b\r\n1,u\r\n\r\nNA,\r\n NaN , v\r\n"4",NA\r\n\r\n').read(["a", "b"])
    assert_array_equal(cells.numbers("a"), [1, np.nan, np.nan, 4])
    assert texts(cells.labels("b")) == ["u", None, "v", None]
    assert cells.place(3) == "line 6"


def test_late_stray_text_names_its_line_and_stays_at_the_site(saved):
    cells = saved(BODY + '1,2,"two\nlines"\n1,<2,x\n').read(["a", "b"])
    assert not cells.labels("b").is_category()
    with pytest.raises(InputError, match=r'North: b .* line 304 \("<2"\)') as caught:
        cells.numbers("b")
    assert "304" not in caught.value.shareable
    assert "<2" not in caught.value.shareable


@pytest.mark.parametrize(
    ("cells", "category"),
    [("<2 <2 <2 <2 3", False), ('"1,5" "2,5"', False), ("1 2 err err err", False), ("A B 0 A", True)],
)
def test_numbers_with_text_are_not_a_category(saved, cells, category):
    assert saved("a\n" + cells.replace(" ", "\n")).read(["a"]).labels("a").is_category() == category


def test_a_file_is_opened_only_when_asked(tmp_path):
    file = pickle.loads(pickle.dumps(SiteFile(str(tmp_path / "absent.csv"))))
    table = FileTable("North", file)
    with pytest.raises(InputError, match=r"North: cannot open .*absent\.csv") as caught:
        table.headers()
    assert str(tmp_path) not in caught.value.shareable


def test_the_fingerprint_follows_the_content(saved):
    first = saved("a\n1\n").fingerprint()
    assert saved("a\n1\n").fingerprint() == first != saved("a\n2\n").fingerprint()


def test_long_labels_keep_their_digits(saved):
    ids = [2**60, 2**60 + 1]
    for table in (saved(f"a\n{ids[0]}\n{ids[1]}\n"), FrameTable("North", pd.DataFrame({"a": ids}))):
        assert texts(table.read(["a"], as_text=["a"]).labels("a")) == [str(each) for each in ids]


def pandas_frame():
    return pd.DataFrame(
        {
            "small": pd.array([300, None], dtype="Int16"),
            "flag": pd.array([True, None], dtype="boolean"),
            "word": ["u", None],
            "factor": pd.Categorical(["low", None], categories=["low", "high"]),
            "day": [date(1970, 1, 2), None],
            "when": pd.to_datetime(["1970-01-02 01:00+01:00", None]),
        }
    )


def polars_frame():
    return pl.DataFrame(
        {
            "small": pl.Series([300, None], dtype=pl.Int16),
            "flag": [True, None],
            "word": pl.Series(["u", None], dtype=pl.Categorical),
            "factor": pl.Series(["low", None], dtype=pl.Enum(["low", "high"])),
            "day": [date(1970, 1, 2), None],
            "when": pl.Series([datetime(1970, 1, 2, 1), None]).dt.replace_time_zone("Europe/Paris"),
        }
    )


@pytest.mark.parametrize("frame", [pandas_frame, polars_frame])
def test_frames(frame):
    table = FrameTable("North", frame())
    cells = table.read(table.headers())
    assert_array_equal(cells.numbers("small") ** 2, [90_000, np.nan])
    assert_array_equal(cells.numbers("flag"), [1, np.nan])
    assert texts(cells.labels("word")) == ["u", None]
    assert cells.labels("factor").levels == ("low", "high")
    assert cells.labels("factor").ordered
    assert_array_equal(cells.stamps["when"], [86_400, np.nan])
    with pytest.raises(InputError, match="day"):
        cells.numbers("day")


def test_what_is_no_frame_is_refused():
    with pytest.raises(InputError, match="North must be a pandas or polars DataFrame, not dict"):
        FrameTable("North", {"a": [1]})
