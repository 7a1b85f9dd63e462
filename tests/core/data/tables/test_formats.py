import io
import zipfile
from datetime import datetime, time

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

from mhdc_core.errors import InputError


def workbook(**sheets):
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in enumerate(rows):
                sheet.write_row(place, 1, row)
    return buffer.getvalue()


def test_a_sheet_with_titles_units_and_totals(saved):
    rows = [
        [],
        ["Station: North"],
        ["when", "hour", "x", "ok", "typed"],
        [None, None, "µg/m³"],
        [datetime(1970, 1, 2, 0, 59, 59, 999000), time(1), 1.23456789012e-12, True, 1.234],
        [],
        [datetime(1970, 1, 3), time(2), "NA", False, "2,5"],
        ["Total", None, 3],
    ]
    table = saved(workbook(Data=rows))
    cells = table.read(table.headers())
    assert_array_equal(cells.stamps["when"], [90_000, 172_800])
    assert cells.labels("hour").levels == ("01:00:00", "02:00:00")
    assert_array_equal(cells.numbers("x"), [1.23456789012e-12, np.nan])
    assert_array_equal(cells.numbers("ok"), [1, 0])
    assert_array_equal(cells.numbers("typed"), [1.234, 2.5])
    assert (cells.units, cells.place(1), cells.zoned) == ({"x": "ug/m3"}, "row 7", frozenset())
    assert str(table.describe()) == 'Read as xlsx, sheet "Data", with the header on row 3 and units on row 4.'


def test_late_text_in_a_sheet_names_its_row(saved):
    cells = saved(workbook(Data=[["x"], *[[1.5]] * 1398, ["<2"]])).read(["x"])
    with pytest.raises(InputError, match=r'row 1400 \("<2"\)'):
        cells.numbers("x")


def test_choosing_a_sheet(saved):
    one, two = [["x"], [1], [2]], [["x"], [3], [4]]
    assert saved(workbook(Empty=[], About=[["Read me"], ["Hourly"]], Data=one)).describe().sheet == "Data"
    both = workbook(Spring=one, Autumn=two)
    with pytest.raises(InputError, match=r"Spring, Autumn.*\[read\] sheet"):
        saved(both).headers()
    for sheet in ("autumn", 2):
        assert_array_equal(saved(both, sheet=sheet).read(["x"]).numbers("x"), [3, 4])


def test_parquet_keeps_its_types(saved):
    moments = pl.Series([datetime(1970, 1, 2, 1), None])
    pl.DataFrame(
        {
            "small": pl.Series([300, -999], dtype=pl.Int16),
            "single": pl.Series([0.1, None], dtype=pl.Float32),
            "grade": pl.Series(["high", None], dtype=pl.Enum(["low", "high"])),
            "local": moments,
            "zoned": moments.dt.replace_time_zone("Europe/Paris"),
            "list": [[1], None],
        }
    ).write_parquet(buffer := io.BytesIO())
    table = saved(buffer.getvalue(), missing=("-999.0",))
    cells = table.read(table.headers())
    assert_array_equal(cells.numbers("small") ** 2, [90_000, np.nan])
    assert_array_equal(cells.numbers("single"), [0.1, np.nan])
    assert (cells.labels("grade").levels, cells.labels("grade").codes.tolist()) == (("low", "high"), [1, -1])
    assert (cells.stamps["local"][0], cells.stamps["zoned"][0], cells.zoned) == (90_000, 86_400, {"zoned"})


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("shown", ["hh:mm", "[h]:mm"])
def test_24_00_in_a_sheet_is_the_end_of_the_day(saved, shown, from_1904):
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"date_1904": from_1904}) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "clock")
        sheet.write_column(1, 0, [23 / 24, 1, 1 / 24], book.add_format({"num_format": shown}))
    labels = saved(buffer.getvalue()).read(["clock"], ["clock"]).labels("clock")
    assert [labels.levels[code] for code in labels.codes] == ["23:00:00", "24:00:00", "01:00:00"]


@pytest.mark.parametrize("from_1904", [False, True])
def test_a_date_in_a_sheet_keeps_its_year(saved, from_1904):
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"date_1904": from_1904}) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "day")
        sheet.write_datetime(1, 0, datetime(2014, 3, 1), book.add_format({"num_format": "yyyy-mm-dd"}))
    # Excel adds a second workbookPr, which says nothing of the calendar.
    extension = b'<extLst><ext xmlns:x15="x15"><x15:workbookPr chartTrackingRefBase="1"/></ext></extLst>'
    with zipfile.ZipFile(buffer) as plain, zipfile.ZipFile(extended := io.BytesIO(), "w") as archive:
        for name in plain.namelist():
            archive.writestr(name, plain.read(name).replace(b"</workbook>", extension + b"</workbook>"))
    assert saved(extended.getvalue()).read(["day"]).stamps["day"] == [1_393_632_000]
