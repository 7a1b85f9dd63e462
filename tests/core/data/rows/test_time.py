import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mhdc_core.data.rows import build_source, build_target, build_terms, read_new_rows
from mhdc_core.data.tables import FileTable, FrameTable, SiteFile
from mhdc_core.errors import InputError
from tests.core.data.rows.sites import build, plan_of
from tests.paths import DATA

BEIJING = DATA / "beijing"
PARTS = ["year", "month", "day", "hour"]
LAGGED = plan_of("y ~ lag(x, 2)", time={"column": "t"})


def series(freq="h", n=72):
    return pd.DataFrame(
        {"t": pd.date_range("2014-03-01", periods=n, freq=freq), "x": range(n), "y": range(n)}
    )


@pytest.mark.parametrize("freq", ["10min", "h", "D", "W"])
def test_lags_follow_the_clock_across_gaps_and_shuffles(freq):
    _, _, sample = build(LAGGED, series(freq).drop(index=10).sample(frac=1, random_state=0))
    assert sample.response.tolist() == [i for i in range(2, 72) if i not in (10, 12)]
    assert_array_equal(sample.terms[:, 1], sample.response - 2)
    assert sample.dropped == {"missing lag(x, 2)": 3}


def test_lags_reach_before_the_period_and_past_where():
    time = {"column": "t", "from": "2014-03-02", "to": "2014-03-02"}
    _, _, sample = build(plan_of("y ~ lag(x, 2)", time=time, where="x != 30"), series())
    assert sample.terms[:, 1].tolist() == [i - 2 for i in range(24, 48) if i != 30]
    assert sample.dropped == {"fails where x != 30": 1}


def test_every_spelling_of_time_agrees():
    frame = series()
    expected = (frame.t - pd.Timestamp("1970-01-01")).dt.total_seconds()
    ending = frame.t - pd.Timedelta("1h")
    parts = frame.assign(
        year=ending.dt.year, month=ending.dt.month, day=ending.dt.day, hour=ending.dt.hour + 1
    )
    assert_array_equal(build(plan_of("y ~ x", time={"columns": PARTS}), parts)[2].time, expected)
    for text in (
        frame.t.astype(str),
        (frame.t - pd.Timedelta("90min")).dt.strftime("%Y-%m-%dT%H:%M-01:30"),
        ending.dt.strftime("%Y-%m-%d ") + parts.hour.astype(str) + ":00",
    ):
        assert_array_equal(
            build(plan_of("y ~ x", time={"column": "t"}), frame.assign(t=text))[2].time, expected
        )


def test_an_impossible_date_is_refused():
    frame = series(n=3).assign(year=2014, month=2, day=[27, 28, 29], hour=0)
    with pytest.raises(InputError, match="not make a valid time at row 2"):
        build(plan_of("y ~ x", time={"columns": PARTS}), frame)


def test_identical_repeats_count_once():
    _, _, sample = build(LAGGED, pd.concat([series(), series().iloc[[5]]]))
    assert (len(sample.position), sample.dropped["repeated row"]) == (70, 1)
    assert "counted once" in sample.notes[0]


@pytest.mark.parametrize(
    ("target", "source", "message"),
    [
        (series(), pd.concat([series(), series().iloc[[5]].assign(y=0)]), "another value of y.*03-01 05:00"),
        (series(), series("30min"), "S has a row every 30 minutes, but the target has one every 1 hour"),
        (series(), series("D"), "S has a row every 1 day"),
        (series("MS"), None, "months and years differ"),
        (series().assign(t="noon"), None, "t is not a valid time at row 0"),
    ],
)
def test_bad_clocks(target, source, message):
    with pytest.raises(InputError, match=message):
        build(LAGGED, target, source)


def test_without_lags_any_grid_will_do():
    assert len(build(plan_of("y ~ x", time={"column": "t"}), series("MS"), series("D"))[2].time) == 72


def test_an_empty_period_names_the_sites_range():
    with pytest.raises(InputError, match=r"T has no rows from 2015.* 2014-03-01 00:00 to 2014-03-03 23:00"):
        build(plan_of("y ~ x", time={"column": "t", "from": "2015-01-01"}), series())


def test_terms_for_prediction_take_lags_outside_the_period():
    plan = plan_of("y ~ lag(x, 2)", time={"column": "t", "from": "2014-03-03"})
    layout, _ = build_target(FrameTable("T", series()), plan)
    terms, _ = build_terms(read_new_rows(FrameTable("new", series(n=4)[::-1]), plan, layout), plan, layout)
    assert_array_equal(terms[:, 1], [1, 0, np.nan, np.nan])


@pytest.mark.skipif(not BEIJING.is_dir(), reason="the Beijing data are not in ../shared/data")
def test_beijing_agrees_with_pandas():
    path = next(BEIJING.glob("*Gucheng*"))
    time = {"columns": PARTS, "from": "2015-01-01", "to": "2015-03-31"}
    plan = plan_of("O3 ~ lag(TEMP, 3) + WSPM", covariates=["wd"], time=time)
    table = FileTable("Gucheng", SiteFile(str(path)))
    sample = build_source(table, plan, build_target(table, plan)[0])
    frame = pd.read_csv(path)
    frame = frame.assign(earlier=frame.TEMP.shift(3)).query("year == 2015 and month <= 3")
    frame = frame[["O3", "earlier", "WSPM", "wd"]].dropna()
    assert_array_equal(sample.position, frame.index)
    assert_array_equal(np.column_stack([sample.response, sample.terms[:, 1:]]), frame.iloc[:, :3])
