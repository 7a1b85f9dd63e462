"""Rows that sum up other rows are not data, wherever they stand."""

import io

import pytest
import xlsxwriter

from mhdc_core.data.tables import content
from mhdc_core.data.tables.delimited import DelimitedFile
from mhdc_core.errors import InputError

DAYS = [[f"2014-03-{day:02}", day + 0.5] for day in range(1, 29)]
TABLES = {
    "subtotals": [*DAYS[:14], ["Subtotal", 112], *DAYS[14:], ["Subtotal", 308], ["Total", 420]],
    "a spreadsheet's groups": [*DAYS[:14], ["Week 2 Total", 112], *DAYS[14:], ["Week 4 Total", 308]],
    "a total on top": [["Total", 420], *DAYS],
    "statistics": [*DAYS, ["Mean", 15], ["S.D.", 8.2], ["N", 28]],
}


def as_csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def as_quoted(rows):
    return as_csv([[f'"{cell}"' for cell in row] for row in rows])


def as_xlsx(rows):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for place, row in enumerate(rows):
            sheet.write_row(place, 0, row)
    return buffer.getvalue()


@pytest.mark.parametrize("write", [as_csv, as_xlsx])
@pytest.mark.parametrize("name", TABLES)
def test_totals_are_left_out_though_their_label_is_in_an_unused_column(saved, name, write):
    cells = saved(write([["date", "x"], *TABLES[name]])).read(["x"])
    assert cells.numbers("x").tolist() == [value for _, value in DAYS]
    assert any("of totals" in note for note in cells.notes)


MIDDLE = {
    "a subtotal": ([], ["Subtotal", 999]),
    "a day's total": ([], ["2014-03-01 Total", 999]),
    "a mean in capitals": ([], ["MEAN", 999]),
    "beside a site": (["Summit"], ["Subtotal", "", 999]),
    "under the date": (["Station A"], ["Station A", "Total", 999]),
    "a site's total": (["North"], ["North Total", "", 999]),
    "after a long name": (["n" * 150], ["n" * 150, "Average", 999]),
    "indented": ([], ["", "Total", 999]),
}


@pytest.mark.parametrize("write", [as_csv, as_quoted, as_xlsx])
@pytest.mark.parametrize("name", MIDDLE)
def test_a_lone_subtotal_is_found_far_from_both_ends(saved, name, write):
    lead, total = MIDDLE[name]
    names = [*["site"][: len(lead)], "date", *["k", "x"][len(lead) + 2 - len(total) + 1 :]]
    rows = [[*lead, "2014-03-01", *[k % 7] * (len(total) - len(lead) - 1)] for k in range(600)]
    cells = saved(write([names, *rows[:500], total, *rows[500:]])).read(["x"])
    assert cells.numbers("x").tolist() == [k % 7 for k in range(600)]
    assert any("of totals" in note for note in cells.notes)


def test_words_that_are_no_labels_leave_a_file_on_the_quick_path(saved, monkeypatch):
    monkeypatch.delattr(DelimitedFile, "_tidied_body")
    sites = ["Station 1", "Summit", "Max", "Total"]
    rows = [[sites[k % 4], f"Mar {k % 28 + 1} 2014 10:00 UTC" if k % 9 else "NaN", k] for k in range(600)]
    assert saved(as_csv([["site", "date", "x"], *rows])).read(["x"]).rows == 600


@pytest.mark.parametrize("level", ["Total", "N", "Cholesterol total"])
def test_a_level_of_a_category_is_no_total(saved, level):
    rows = [["kind", "x"], *([["S", level][k % 2], k] for k in range(30))]
    assert saved(as_csv(rows)).read(["x"]).rows == 30


def test_a_long_text_counts_towards_the_limit_in_every_cell_that_repeats_it(saved, monkeypatch):
    monkeypatch.setattr(content, "UNPACKED_BYTES", 1 << 20)
    assert saved(as_xlsx([["x", "remark"], *([k, "a" * 30_000] for k in range(20))])).read(["x"]).rows == 20
    with pytest.raises(InputError, match="unpacks to more than"):
        saved(as_xlsx([["x", "remark"], *([k, "a" * 30_000] for k in range(50))])).read(["x"])
