"""An agent whose rows are in several files, or in a long one."""

from dataclasses import replace

import pandas as pd
import pytest
from msgspec import structs

from mhdc_core.data.tables import ReadOptions, SiteFile
from mhdc_core.data.tables.options import LongColumns
from mhdc_core.study.plan import Clock, OwnKeys, Plan
from mhdc_site.policy import ApprovalPendingError
from mhdc_site.state import load_settings, write_settings
from tests.site_agent.stations import Station, assert_same, draw, federate, write_csv

PLAN = Plan("y ~ x", covariates=("x",), clock=Clock(("day",)))
ROWS = pd.DataFrame(draw(1, 500))[["day", "y", "x"]]
LONG = ReadOptions(long=LongColumns("name", "value"))


def add(folder, name, rows, read):
    if read.long:
        rows = rows.melt("day", var_name="name").assign(poc=1)
        rows = pd.concat([rows, rows[rows.name == "y"].assign(poc=2, value=lambda d: d.value + 1)])
    rows.to_csv(folder / f"part-{name}.csv", index=False)


@pytest.fixture(params=[ReadOptions(), LONG], ids=["wide", "long"])
def case(request, tmp_path):
    read = request.param
    add(tmp_path, "b", ROWS[:200], read)
    add(tmp_path, "c", ROWS[200:400][["x", "day", "y"]], read)
    station = Station("Hill", SiteFile(str(tmp_path / "part-*.csv"), read), tmp_path / "state")
    own = (OwnKeys("Hill", ("poc == 1",)),) if read.long else ()
    return station, replace(PLAN, own_keys=own), lambda name, rows: add(tmp_path, name, rows, read)


def plain(folder, target, count):
    """The result at an agent whose one file has grown to that many rows."""
    one = Station(
        "Hill", write_csv(folder / "one.csv", {n: v[:count] for n, v in draw(1, 500).items()}), folder / "one"
    )
    return federate(PLAN, target, [one])


def test_a_new_file_waits_for_the_next_run(tmp_path, target, case):
    station, plan, add_file = case
    tasks = []

    def before(station):
        tasks.append(station)
        if len(tasks) == 2:
            add_file("a", ROWS[400:])
        station.restart()

    assert_same(federate(plan, target, [station], before=before), plain(tmp_path, target, 400))
    assert_same(federate(plan, target, [station]), plain(tmp_path, target, 500))


def test_the_guard_knows_rows_that_a_new_file_has_moved(target, case):
    station, plan, add_file = case
    federate(plan, target, [station])
    add_file("a", ROWS[400:401])
    with pytest.raises(ApprovalPendingError, match="could single out a row"):
        federate(plan, target, [station])


def test_settings_keep_a_list_and_how_it_is_read(tmp_path):
    file = SiteFile(
        (str(tmp_path / "a.csv"), str(tmp_path / "b*.csv")), structs.replace(LONG, table="hourly")
    )
    write_settings(tmp_path, "Hill", "analyst:7000", file, ["x"])
    assert load_settings(tmp_path).file == file


def test_taking_one_row_from_another_instrument_is_held(tmp_path, target):
    add(tmp_path, "a", ROWS, LONG)
    station = Station("Hill", SiteFile(str(tmp_path / "part-a.csv"), LONG), tmp_path / "state")

    def run(condition):
        federate(
            replace(PLAN, own_keys=(OwnKeys("Hill", (f"name != 'y' or {condition}",)),)), target, [station]
        )

    run("poc == 1")
    with pytest.raises(ApprovalPendingError, match="could single out a row"):
        run("poc == 1 + (day == '2020-02-02')")
