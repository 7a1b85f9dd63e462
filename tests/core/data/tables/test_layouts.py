"""Stations stacked in one file, repeated headers, and hours as names."""

import pytest

from mhdc_core.errors import InputError
from tests.core.data.tables.test_totals import as_csv, as_xlsx

HEADER = ["date", "x", "y"]


def block(year, rows=450):
    return [[f"{year}-03-{k // 24 + 1:02} {k % 24:02}:00", k, k / 2] for k in range(rows)]


def padded(rows):
    return as_csv([[*row, "", "", ""][:3] for row in rows])


# Above the first block, between the blocks, and the year of the second.
STACKED = {
    "titles and headers": ([["Station: A"], HEADER], [[], ["Station: B"], HEADER], 2015),
    "numbered": ([["Site 1"], ["Urban"], HEADER], [["Site 2"], ["Urban"], HEADER], 2015),
    "a name in its own cell": ([["Station:", 101], HEADER], [["Station:", 102], HEADER], 2015),
    "bare names": ([["Payerne"], HEADER], [["Sion"], HEADER], 2014),
    "comments": ([["# station = A"], HEADER], [["# station = B"], HEADER], 2015),
    "one header": ([HEADER, ["Station: A"]], [["Station: B"]], 2015),
    "one header and bare names": ([["Payerne"], HEADER], [["Sion"]], 2014),
    "other columns": ([HEADER], [["date", "y", "x"]], 2015),
    "other units": ([HEADER, ["", "ppb", "hPa"]], [HEADER, ["", "ug/m3", "hPa"]], 2015),
}
IN_PARTS = {
    "the header alone": ([HEADER], [HEADER], 2015),
    "with units": ([HEADER, ["", "ppb", "hPa"]], [HEADER, ["", "ppb", "hPa"]], 2015),
    "one station": ([["Station: A"], HEADER], [["Station: A"], HEADER], 2015),
    "its years": ([["Station A March 2014"], HEADER], [["Station A March 2015"], HEADER], 2015),
    "unclear titles": ([["Before"], HEADER], [["After"], HEADER], 2015),
}


@pytest.mark.parametrize("write", [as_csv, padded, as_xlsx])
@pytest.mark.parametrize("rows", [6, 450])
@pytest.mark.parametrize("name", STACKED)
def test_stacked_stations_are_refused_with_a_way_out(saved, name, rows, write):
    top, between, year = STACKED[name]
    table = saved(write([*top, *block(2014, rows), *between, *block(year, 60)]))
    with pytest.raises(InputError, match=r"stacked one under another at (line|row) \d+\. Split it"):
        table.read(["x"])


@pytest.mark.parametrize("write", [as_csv, padded, as_xlsx])
@pytest.mark.parametrize("name", IN_PARTS)
def test_a_table_in_parts_is_read_with_a_note(saved, name, write):
    top, between, year = IN_PARTS[name]
    cells = saved(write([*top, *block(2014), *between, *block(year, 60)])).read(["x"])
    assert cells.numbers("x").tolist() == [*range(450), *range(60)]
    assert any("different sites, split it" in note for note in cells.notes)


def test_a_remark_among_the_rows_is_no_other_station(saved):
    rows = [["Site: A"], HEADER, *block(2014), ["Site visit"], *block(2015, 60)]
    assert saved(padded(rows)).read(["x"]).rows == 510


@pytest.mark.parametrize("write", [as_csv, as_xlsx])
def test_a_repeated_header_matters_only_if_it_is_used(saved, write):
    data = write([["O3", "Status", "NO2", "Status"], *([k, "V", k, "P"] for k in range(20))])
    assert saved(data).headers() == ("O3", "Status #1 of 2", "NO2", "Status #2 of 2")
    assert saved(data).read(["O3", "NO2"]).rows == 20
    with pytest.raises(InputError, match='"Status #1 of 2", "Status #2 of 2"') as caught:
        saved(data).read(["Status"])
    assert "#" not in caught.value.shareable
    assert saved(data, {"Status": "Status #2 of 2"}).read(["Status"]).labels("Status").levels == ("P",)


@pytest.mark.parametrize("hours", [range(24), range(1, 25), [f"{hour:02}:00" for hour in range(24)]])
def test_hours_as_names_are_taken_for_the_header(saved, hours):
    day = [["O3", *[30.5] * 24], ["RAIN", *["NR"] * 24]]
    table = saved(as_csv([["day", "item", *hours], *(["2022/01/01", *row] for row in day * 20)]))
    assert table.headers() == ("day", "item", *map(str, hours))
    with pytest.raises(InputError, match="hours, days or years as column names"):
        table.read(["O3"])
