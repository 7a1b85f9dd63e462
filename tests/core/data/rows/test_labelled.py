from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from mhdc_core.data.rows import build_target
from mhdc_core.data.rows.labelled import partly_labelled
from mhdc_core.data.tables import FileTable, FrameTable, SiteFile
from mhdc_core.study.plan import Plan

PLAN = Plan("y ~ x")
SOME = [1.5, 2.5, 0.5, 4.0, 3.0, 2.0]


def notes(folder, values, rest, plan=PLAN):
    """Of a frame and of its file, with 40 rows."""
    frame = pl.DataFrame({"x": np.arange(40.0), "y": [*values, *[rest] * (40 - len(values))]}, strict=False)
    frame.write_csv(folder / "town.csv")
    tables = FrameTable("Town", frame), FileTable("Town", SiteFile(str(folder / "town.csv")))
    return [partly_labelled(table, plan, build_target(table, plan)[1]) for table in tables]


@pytest.mark.parametrize(
    ("values", "rest", "plan"),
    [
        (SOME, None, PLAN),
        (SOME, -999.0, PLAN),
        (SOME, float("inf"), PLAN),
        (list(map(str, SOME)), "unknown", PLAN),
        (SOME, 77.0, replace(PLAN, missing_codes=("77",))),
        (["yes", "no"] * 3, "unknown", PLAN),
        (["dead", "alive"] * 3, None, Plan('I(y == "dead") ~ x')),
        ([-1.0] * 6, None, Plan("I(log(y) - x) ~ x")),
    ],
)
def test_the_rows_with_a_response_are_counted(tmp_path, values, rest, plan):
    for note in notes(tmp_path, values, rest, plan):
        assert note.startswith("Town: 6 of its 40 rows have a value of y")
        assert "labelled = true" in note


def test_only_the_rows_in_use_count(tmp_path):
    assert notes(tmp_path, SOME, None, replace(PLAN, where=("x > 4",)))[0].startswith("Town: 1 of its 35")


@pytest.mark.parametrize(
    ("values", "rest", "plan"),
    [
        ([], None, PLAN),
        ([], "unknown", PLAN),
        ([-999.0] * 6, None, PLAN),
        ([date(2020, 1, 1)] * 6, None, PLAN),
        (SOME, 1.0, PLAN),
        ([*range(980, 1020)], None, PLAN),
        (SOME, None, Plan("absent ~ x")),
        (SOME, None, replace(PLAN, labelled=True)),
    ],
)
def test_nothing_is_said_of_no_responses_or_of_all(tmp_path, values, rest, plan):
    assert notes(tmp_path, values, rest, plan) == [None, None]
