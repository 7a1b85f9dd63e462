"""Times as people write them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mhdc_core.data.rows import guess_time_columns
from mhdc_core.data.tables import FrameTable
from mhdc_core.errors import InputError
from tests.core.data.rows.sites import build, plan_of

HOURS = pd.Series(pd.date_range("2014-03-01", periods=24 * 20, freq="h"))
BEFORE = HOURS - pd.Timedelta("1h")
ZURICH = "Europe/Zurich"


def seconds(times):
    return [int(time.timestamp()) for time in times]


def sample(columns, formula="y ~ x", **time):
    frame = pd.DataFrame(columns)
    frame = frame.assign(x=np.arange(len(frame)), y=np.arange(len(frame)))
    return build(plan_of(formula, time={"columns": list(columns), **time}), frame)[2]


FORMATS = "%d.%m.%Y %H:%M|%m/%d/%Y %I:%M:%S %p|%d/%m/%y %H:%M|%y/%m/%d %H:%M|%d-%b-%y %H:%M|%Y%m%d%H"
FORMATS += "|%a, %B %d, %Y %I %p|%d%b%Y:%H:%M:%S|%Y/%m/%d %H:%M UTC|%Y%m%dT%H%M%SZ"
SPELLINGS = [
    *({"t": HOURS.dt.strftime(format)} for format in FORMATS.split("|")),
    {"t": (HOURS + pd.Timedelta("2h")).dt.strftime("%d.%m.%Y %H:%M +02:00")},
    {"time": ((HOURS - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")).round(5)},
    {"time": seconds(HOURS)},
    {"date": HOURS.dt.strftime("%d/%m/%Y"), "time": HOURS.dt.strftime("%I:%M %p")},
    {"date": HOURS.dt.normalize(), "time": HOURS.dt.hour * 100},
    {"date": BEFORE.dt.strftime("%m/%d/%Y"), "hour": BEFORE.dt.hour + 1},
    {"year": HOURS.dt.year, "month": HOURS.dt.strftime("%b"), "day": HOURS.dt.day, "hour": HOURS.dt.hour},
]


@pytest.mark.parametrize("columns", SPELLINGS)
def test_each_spelling_is_found_and_gives_the_same_times(columns):
    assert_array_equal(sample(columns).time, seconds(HOURS))
    assert guess_time_columns(FrameTable("S", pd.DataFrame({"x": 1.5, **columns}))) == tuple(columns)


def test_a_table_may_have_no_time():
    assert guess_time_columns(FrameTable("S", pd.DataFrame({"time": [3.5, 7], "g": ["a", "b"]}))) == ()


def test_dates_that_could_be_either_way_round_need_a_format():
    columns = {"t": ["03/01/2014", "04/01/2014"]}
    with pytest.raises(InputError, match=r"two ways.*\[time\] format"):
        sample(columns)
    assert np.diff(sample(columns, format="%d/%m/%Y").time) == 86_400
    assert np.diff(sample(columns, format="%m/%d/%Y %H:%M").time) == 31 * 86_400


@pytest.mark.parametrize("text", ["01/13/2014", "31/02/2014", "13/01/2014 25:00", "13/01/2014 13:00 PM"])
def test_a_date_that_breaks_the_columns_order_is_refused(text):
    with pytest.raises(InputError, match="not a valid time at row 2"):
        sample({"t": ["14/01/2014", "15/01/2014", text]})


@pytest.mark.parametrize("start", ["2019-10-26", "2019-03-30"])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("freq", ["h", "10min"])
def test_lags_cross_a_change_of_the_clocks(start, direction, freq):
    true = pd.date_range(start, periods=400, freq=freq, tz=ZURICH)
    found = sample({"t": true.strftime("%d.%m.%Y %H:%M")[::direction]}, "y ~ lag(x, 1)", zone=ZURICH)
    assert_array_equal(found.time, seconds(true[1:]))
    assert_array_equal(found.terms[:, 1], found.response - direction)


@pytest.mark.parametrize("start", ["2019-10-26", "2019-03-30"])
def test_ends_of_hours_may_be_written_by_the_old_time_or_the_new(start):
    true, hour = pd.date_range(start, periods=72, freq="h", tz=ZURICH), pd.Timedelta("1h")
    for ends in ((true + hour).tz_localize(None), true.tz_localize(None) + hour):
        assert_array_equal(sample({"t": ends}, zone=ZURICH, stamp="end").time, seconds(true))


def test_the_autumn_hour_needs_a_zone_and_the_spring_gap_the_right_one():
    autumn = pd.date_range("2019-10-26", periods=72, freq="h", tz=ZURICH).tz_localize(None)
    with pytest.raises(InputError, match=r"2019-10-27 02:00.*\[time\] zone"):
        sample({"t": autumn})
    spring = pd.date_range("2019-03-30", periods=72, freq="h")
    with pytest.raises(InputError, match=r"skipped.*2019-03-31 02:00"):
        sample({"t": spring}, zone=ZURICH)
    assert_array_equal(sample({"t": spring}, zone="+01:00").time + 3600, seconds(spring))


def test_the_period_and_daily_lags_go_by_local_days():
    hours = pd.date_range("2019-10-25", periods=120, freq="h", tz="UTC")
    found = sample({"t": hours}, zone=ZURICH, **{"from": "2019-10-27", "to": "2019-10-27"})
    assert_array_equal(found.time, seconds(pd.date_range("2019-10-27", periods=25, freq="h", tz=ZURICH)))
    days = sample({"t": pd.date_range("2019-10-20", periods=14)}, "y ~ lag(x, 2)", zone=ZURICH)
    assert days.terms[:, 1].tolist() == list(range(12))


@pytest.mark.parametrize("order", [1, -1])
def test_a_midnight_under_the_date_of_the_day_that_it_ends_is_not_taken_silently(order):
    written = (BEFORE.dt.strftime("%Y-%m-%d ") + HOURS.dt.strftime("%H:%M")).to_numpy()[::order]
    with pytest.raises(InputError, match=r"midnight is dated a day off.* row 2[34].*24:00") as caught:
        sample({"t": written}, "y ~ lag(x, 1)")
    assert "2014" not in caught.value.shareable
    assert "midnight" in sample({"t": written}).notes[0]


def test_rows_in_another_order_have_no_misdated_midnight():
    shuffles = [HOURS[:48].sample(frac=1, random_state=seed) for seed in range(30)]
    for times in (HOURS[::-1], HOURS[HOURS.dt.hour.argsort(kind="stable")], *shuffles):
        assert sample({"t": times.to_numpy()}, "y ~ lag(x, 1)").notes == ()
