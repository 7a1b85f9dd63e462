import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from mhdc_core.data.tables import FrameTable, RowFilter, SiteFile, delimited
from mhdc_core.data.tables.units import normalised
from mhdc_core.errors import InputError

LONG = "site,Ozone [ppb]\nA,1\nB,<2\nA,-999.0\n,5\nA,3\n"


def test_names_lose_their_units_where_one_header_fits(saved):
    table = saved("O3 [ppb],O3 [ug/m3],Wind Speed (m/s),log(x),T(°C)\n1,2,3,4,5\n")
    assert table.headers() == ("O3 [ppb]", "O3 [ug/m3]", "Wind Speed", "log(x)", "T")
    assert_array_equal(table.read(["wind_speed", "o3 [µg/m³]"]).matrix, [[3, 2]])
    with pytest.raises(InputError, match=r"O3 \[ppb\].*O3 \[ug/m3\].*\[columns\]") as caught:
        table.read(["O3"])
    assert "ppb" not in caught.value.shareable
    with pytest.raises(InputError, match="one column for both"):
        table.read(["t", "T"])
    with pytest.raises(InputError, match="no column"):
        table.read(["T [K]"])


def test_an_exact_name_wins(saved):
    assert_array_equal(saved("t,T\n1,2\n").read(["T", "t"]).matrix, [[2, 1]])


def test_a_rename_hides_the_column_that_had_the_name(saved):
    table = saved("x,fixed\n1,2\n", columns={"x": "fixed"})
    assert (table.headers(), table.read(["x"]).numbers("x")) == (("x",), [2])
    with pytest.raises(InputError, match='"fixed" is only a like spelling'):
        saved("x,fixed\n1,2\n", columns={"x": "fixd"}).read(["x"])


@pytest.mark.parametrize(
    "same",
    [("µg/m³", "ug/m3", "μg m-3", "[ug/m^3]"), ("°C", "C", "Deg C", "℃"), ("m/s", "m s⁻¹"), ("mg/l", "mg/L")],
)
def test_a_unit_has_one_spelling(same):
    assert len({normalised(unit) for unit in same}) == 1
    assert normalised(same[0]) not in ("", normalised("mg/m3"))


def test_one_site_of_a_long_table(saved):
    options = {"columns": {"O3": "ozone"}, "missing": ("-999",), "rows": RowFilter("site", "A")}
    frame = pl.read_csv(LONG.replace("<", "").encode())
    tables = {"line 6": saved(LONG, **options), "row 4": FrameTable("North", frame, SiteFile("", **options))}
    for place, table in tables.items():
        cells = table.read(["O3"])
        assert_array_equal(cells.matrix, [[1], [np.nan], [3]])
        assert cells.place(2).startswith(place)
        assert (cells.units, table.distinct("site")) == ({"O3": "ppb"}, {"A": 3, "B": 1})
    with pytest.raises(InputError, match='no row has "C"'):
        saved(LONG, rows=RowFilter("site", "C")).read(["Ozone"])


def test_the_sites_of_a_long_table_share_one_parse(saved, monkeypatch):
    parses, parse = [], delimited.DelimitedFile._parse
    monkeypatch.setattr(delimited.DelimitedFile, "_parse", lambda *given: parses.append(1) or parse(*given))
    text = "site,x\n" + "".join(f"{site},{site / 2}\n" for site in range(40))
    tables = [saved(text, rows=RowFilter("site", str(site))) for site in range(40)]
    assert [table.read(["x"]).numbers("x")[0] for table in tables] == [site / 2 for site in range(40)]
    assert len(parses) == 2
    assert len({table.fingerprint() for table in tables}) == 40


def test_a_changed_file_is_read_again(saved):
    assert [saved(f"{name}\n1\n").headers() for name in "abc"] == [("a",), ("b",), ("c",)]


@pytest.mark.parametrize("order", [1, -1])
def test_a_file_long_enough_to_be_checked_in_halves(saved, order):
    names = [f"row {row:06} of a long file" for row in range(160_000)][::order]
    text = "name,x\n" + "".join(f"{name},1.5\n" for name in names)
    labels = saved(text).read(["name"]).labels("name")
    assert [labels.levels[code] for code in labels.codes] == names
    with pytest.raises(InputError, match="too many fields at line 160002"):
        saved(text + "a,1,5\nb\nc,1\n").read(["x"])
