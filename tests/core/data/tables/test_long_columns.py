"""The short cuts for long files give what the plain ways do."""

import csv
import random
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mhdc_core.data.rows.stamps import read_stamps
from mhdc_core.data.tables import regular_text
from mhdc_core.errors import InputError

ROWS = 3000
HOURS = pd.date_range("2019-12-20", periods=ROWS, freq="h")
SECONDS = (HOURS - pd.Timestamp(0)).total_seconds().to_numpy()
FIELD = r'(?:"(?:[^"\r\n]|"")*"|[^",\r\n]*)'


def table_of(saved, cells, **options):
    return saved("t;x\n" + "".join(f"{cell};1.5\n" for cell in cells), **options)


def is_regular(line, width):
    line = line.removesuffix("\r")
    return bool(
        re.fullmatch(",".join([FIELD] * width), line) and line.strip(' ",') and not line.startswith("#")
    )


def test_the_survey_agrees_with_a_reading_line_by_line(monkeypatch):
    monkeypatch.setattr(regular_text, "CHUNK", 150)
    rng, verdicts = random.Random(0), []
    fields = ["1", "22.5", "w" * 70, '"a,b"', '"a""b"', '"' + "q," * 50 + '"']
    for _ in range(400):
        width, end = rng.randint(1, 5), rng.choice(["\n", "\r\n"])
        some = rng.sample(fields, rng.randint(1, 3))
        text = "".join(",".join(rng.choices(some, k=width)) + end for _ in range(rng.randint(1, 60)))
        for _ in range(rng.randint(0, 2)):
            at = rng.randrange(len(text) - 2)
            text = text[:at] + rng.choice(["", ",", '"', "\n", "\r", "#", "7"]) + text[at + 1 :]
        lines = text.split("\n")[:-1]
        shape = regular_text.LineShape(",", width, b"header", width - 1, lambda line: True)
        found = regular_text.count_regular(text.encode(), 0, len(text), shape)
        verdicts.append(all(is_regular(line, width) for line in lines))
        assert (found and found[:2]) == ((len(lines), '"' in text) if verdicts[-1] else None), text
        assert not found or {len(row) for row in csv.reader(lines)} == {width}
    assert 100 < sum(verdicts) < 300


@pytest.mark.parametrize("late", ["NA", "", " clay ", "Löss", "7", "gone", '"a;b"'])
def test_a_word_first_met_late(saved, late):
    cells = ["sand", "clay"] * ROWS + [late, "sand"]
    labels = table_of(saved, cells, missing=("gone",)).read(["t"]).labels("t")
    wanted = [None if cell in ("NA", "", "gone") else cell.strip(' "') for cell in cells]
    assert [labels.levels[code] if code >= 0 else None for code in labels.codes] == wanted


@pytest.mark.parametrize(
    ("written", "stated", "offset"),
    [
        ("%Y-%m-%d %H:%M", None, 0),
        ("%Y-%m-%dT%H:%M:%S+01:30", None, 5400),
        ("%d.%m.%Y %H:%M", None, 0),
        ("%m/%d/%y %I:%M %p", None, 0),
        ("%d %b %Y %H:%M", None, 0),
        ("%Y-%d-%m %H:%M", "%Y-%d-%m %H:%M", 0),
        ("%Y-%m-%d %M:%H", "%Y-%m-%d %M:%H", 0),
    ],
)
def test_many_times_in_any_order(saved, written, stated, offset):
    for order in (np.arange(ROWS), np.random.default_rng(0).integers(0, ROWS, 2 * ROWS)):
        stamps = read_stamps(table_of(saved, HOURS[order].strftime(written)).read(["t"]), ["t"], stated)
        assert_array_equal(stamps.seconds, SECONDS[order] - offset)
        assert stamps.zoned == bool(offset)


@pytest.mark.parametrize("late", ["2021-02-30 00:00", "2021-01-01 25:00", "2021-01-01 0O:00"])
def test_one_bad_time_among_many_names_its_line(saved, late):
    table = table_of(saved, [*HOURS.strftime("%Y-%m-%d %H:%M"), late])
    with pytest.raises(InputError, match=f"not a valid time at line {ROWS + 2}"):
        read_stamps(table.read(["t"]), ["t"])


def test_a_code_for_missing_may_look_like_a_time(saved):
    code = "0000-00-00 00:00"
    table = table_of(saved, [*HOURS.strftime("%Y-%m-%d %H:%M"), code], missing=(code,))
    assert_array_equal(read_stamps(table.read(["t"]), ["t"]).seconds, [*SECONDS, np.nan])


def test_many_times_can_still_be_either_way_round(saved):
    minutes = pd.date_range("2020-03-01", periods=ROWS, freq="min")
    with pytest.raises(InputError, match=r"which part is the day.*format"):
        read_stamps(table_of(saved, minutes.strftime("%d/%m/%Y %H:%M")).read(["t"]), ["t"])
