"""What polars and fastexcel would misread or refuse if left to themselves."""

import io
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

from mhdc_core.data.tables import FrameTable
from mhdc_core.errors import InputError
from tests.core.data.tables.test_formats import workbook


@pytest.mark.parametrize("compression", ["snappy", "zstd", None])
def test_a_categorical_is_read_as_its_frame_is(saved, compression):
    frame = pd.DataFrame(
        {
            "grade": pd.Categorical(["high", None, "low", "mid"], ["low", "mid", "unused", "high"], True),
            "arm": pd.Categorical(["drug", "NA", "placebo", "drug"], ["placebo", "drug", "NA"]),
            "stage": pd.Categorical([10, 2, None, 1]),
            "dose": pd.Categorical([0.5, 2, 0.5, 1]),
        }
    )
    stored = saved(frame.to_parquet(compression=compression, row_group_size=2)).read(list(frame))
    for name, wanted in FrameTable("North", frame).read(list(frame)).text.items():
        found = stored.text[name]
        assert (found.present(), found.declared) == (wanted.present(), True)
        assert_array_equal(found.places(wanted.levels), wanted.places(wanted.levels))


def test_a_page_that_fails_its_checksum_is_refused(saved):
    frame = pd.DataFrame({"x": np.arange(3000.0), "y": 1.0})
    settings = {"compression": None, "use_dictionary": False, "data_page_size": 1000}
    whole = frame.to_parquet(write_page_checksum=True, **settings)
    assert_array_equal(saved(whole).read(["x"]).numbers("x"), frame["x"])
    table = saved(whole.replace(np.float64(2500).tobytes(), np.float64(9).tobytes()))
    with pytest.raises(InputError, match="fails its checksum"):
        table.read(["x"])
    assert table.read(["y"]).rows == 3000


@pytest.mark.parametrize("zone", ["+05:30", "-03:30", "+01:00"])
def test_a_zone_given_as_an_offset(saved, zone, capfd):
    pq.write_table(pa.table({"t": pa.array([3_600_000], pa.timestamp("ms", zone))}), buffer := io.BytesIO())
    cells = saved(buffer.getvalue()).read(["t"])
    assert (cells.stamps["t"], cells.zoned, capfd.readouterr().err) == ([3600], {"t"}, "")


def with_formulas(results):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 1, ["site", "x", "twice"])
        for row, result in enumerate(results, 1):
            sheet.write_row(row, 1, ["a", row - 1])
            sheet.write_formula(row, 3, f"=2*C{row + 1}", None, result)
        sheet.write_row(len(results) + 1, 1, ["Total", "=SUM(C2:C3)"])
    return buffer.getvalue()


def edited(data, *changes):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name)
            for change in changes:
                text = text.replace(*change)
            new.writestr(name, text)
    return buffer.getvalue()


SAVED_BY_EXCEL = (b' fullCalcOnLoad="1"', b"")


@pytest.mark.parametrize(
    "changes",
    [(), (SAVED_BY_EXCEL, (b"</f><v>0</v>", b"</f>")), (SAVED_BY_EXCEL, (b"</f><v>0</v>", b"</f><v />"))],
)
def test_formulas_that_were_never_calculated(saved, changes):
    table = saved(edited(with_formulas([0, 0, 0]), *changes))
    with pytest.raises(InputError, match=r'never calculated at row 2 \("twice"\). Open it in Excel'):
        table.read(["twice"])
    assert_array_equal(table.read(["x"]).numbers("x"), [0, 1, 2])


def test_formulas_with_results_are_read(saved):
    assert_array_equal(saved(with_formulas([0, 2, 4])).read(["twice"]).numbers("twice"), [0, 2, 4])
    zeros = edited(with_formulas([0, 0]), SAVED_BY_EXCEL)
    assert_array_equal(saved(zeros).read(["twice"]).numbers("twice"), [0, 0])


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#BLOCKED!", "#NAME?"])
def test_the_newer_errors_are_missing(saved, error):
    sheet = edited(with_formulas([1, "#REF!", 4]), (b"#REF!", error.encode()))
    for content in (sheet, f"x,twice\n0,1\n1,{error}\n2,4\n"):
        assert_array_equal(saved(content).read(["twice"]).numbers("twice"), [1, np.nan, 4])


def test_a_header_that_comes_again_in_a_sheet(saved):
    heading = [["site", "x"], [None, "ppb"]]
    cells = saved(workbook(Data=[*heading, ["a", 1], ["a", 2], [], *heading, ["b", 3]])).read(["site", "x"])
    assert_array_equal(cells.numbers("x"), [1, 2, 3])
    assert (cells.labels("site").present(), cells.place(2)) == (("a", "b"), "row 8")


def test_a_first_row_in_full_width_digits_is_no_header(saved):
    table = saved(workbook(Data=[["site", "x"], ["a", "５"], *[["b", 1]] * 9]))
    assert_array_equal(table.read(["x"]).numbers("x"), [5] + [1] * 9)
