import csv
import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mhdc_core.data.tables import FileTable, SiteFile
from mhdc_core.errors import InputError
from tests.paths import DATA

NABEL = DATA / "nabel"
CLEAN = "g,x,y\nu,1.5,1200\nv,-2.25,\nu,3,7\n"
SPELLINGS = {
    "hint": "sep=;\ng;x;y\nu;1,5;1200\nv;-2,25;\nu;3;7\n",
    "thousands": "g;x;y\nu;1,5;1.200\nv;−2,25;NA\nu;3;7\n",
    "swiss": "g\tx\ty\nu\t1.5\t1'200\nv\t-2.25\t-\nu\t3\t7",
    "quoted": '"g","x","y"\n"u","1.5","1,200"\n"v","-2.25",""\n"","",""\n"u","3","7"\n',
    "padded": 'g , x , y\n "u" , 1.5 , 1200\nv , -2.25 , \nu , 3 , 7\n',
    "aligned": "g     x    y\nu   1.5 1200\nv -2.25   NA\nu     3    7\n",
    "mac": CLEAN.replace("\n", "\r"),
    "mixed ends": "g,x,y\nu,1.5,1200\r\nv,-2.25,\ru,3,7\n",
    "trailing": "g,x,y\nu,1.5,1200,\nv,-2.25,,\nu,3,7,\n",
    "trailing header": CLEAN.replace("y", "y,"),
    "empty columns": ",,,,\n,g,,x,y\n,u,,1.5,1200\n,,,,\n,v,,-2.25,\n,u,,3,7\n",
    "row names": '"g","x","y"\n"4","u",1.5,1200\n"9","v",-2.25,NA\n"2","u",3,7\n',
    "titles": 'Mast 5" high\nLatitude,47.3,\nHourly means, sums, counts\n\n' + CLEAN,
    "metadata": "site,lat,lon\nNorth,47.3,8.5\n\n" + CLEAN,
    "units": CLEAN.replace("y\n", "y\n,µg/m³,hPa\n"),
    "logger": "TOA5,North,CR1000\n" + CLEAN.replace("y\n", "y\nTS,Deg C,mbar\n,Avg,Smp\n"),
    "comments": "# made by a logger\n# " + CLEAN.replace("v,", "# restarted\nv,"),
    "totals": CLEAN + "Total,2.25,1207\nMean,0.75,603.5\n",
    "remarks": CLEAN + "\nSource: the office, 2019\n",
    "markdown": f"```csv\n{CLEAN}```\n",
    "full width": CLEAN.replace("-2.25", "－２．２５").replace("1200", "１２００"),
    "joined": CLEAN.replace("u,3", "g,x,y\nu,3"),
    "case": CLEAN.replace("g,x,y", " G ,X [m/s],y (hPa)"),
}


def texts(labels):
    return [labels.levels[code] if code >= 0 else None for code in labels.codes]


@pytest.mark.parametrize("name", SPELLINGS)
def test_other_spellings_give_the_clean_cells(saved, name):
    table = saved(SPELLINGS[name])
    cells = table.read(["g", "x", "y"])
    assert [header.lower() for header in table.headers() if header] == ["g", "x", "y"]
    assert texts(cells.labels("g")) == ["u", "v", "u"]
    assert_array_equal(cells.matrix, [[1.5, 1200], [-2.25, np.nan], [3, 7]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;y\n7;1\n1.234;2\n", r'decimals or thousands at line 3 \("1.234"\).*\[read\] decimal'),
        ('x,y\n"1,234",2\n', r'decimals or thousands at line 2 \("1,234"\)'),
        ("x;y\n1.234;2,5\n5678;2\n", "decimals or thousands at line 2"),
        ("x;y\n1,5;1\n2,5;1\n2.5;2\n", r'mixes .* line 4 \("2.5"\)'),
        pytest.param("x;y\n" + "1,5;1\n" * 1398 + "<2;1\n", r'line 1400 \("<2"\)', id="censored"),
        ("x,y\n12%,1\n13%,2\n", r'line 2 \("12%"\)'),
    ],
)
def test_doubtful_numbers_are_neither_numbers_nor_a_category(saved, content, message):
    cells = saved(content).read(["x", "y"])
    assert not cells.labels("x").is_category()
    with pytest.raises(InputError, match=message):
        cells.numbers("x")


@pytest.mark.parametrize(
    "content", ["code;x\n250.0;4.715\n", "code;x\n13.00;47,150\n", 'code,x\n"2,3",47.150\n']
)
def test_a_column_that_is_not_read_as_numbers_settles_no_mark(saved, content):
    for cells in (saved(content).read(["x"]), saved(content).read(["code", "x"], ["code"])):
        with pytest.raises(InputError, match=r"decimals or thousands at line 2.*\[read\] decimal"):
            cells.numbers("x")


@pytest.mark.parametrize("mark", ".,")
def test_three_decimals_are_settled_by_any_column_of_numbers(saved, mark):
    table = saved("x;y;z\n0.125;1234.500;4.715\n2.250;7.125;1.000\n".replace(".", mark))
    assert_array_equal(table.read(["y"]).numbers("y"), [1234.5, 7.125])
    assert_array_equal(table.read(["x", "z"]).matrix, [[0.125, 4.715], [2.25, 1]])


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.234), (",", 1234)])
def test_the_user_settles_a_doubt(saved, decimal, value):
    assert saved("x;y\n1.234;2\n", decimal=decimal).read(["x"]).numbers("x") == [value]


def test_codes_that_come_later_leave_the_right_numbers(saved):
    cells = saved("x;y\n1.234;-999,0\nn.d.;2\n0,5;-999\n").read(["x", "y"])
    coded = cells.with_missing(["n.d.", "-999"])
    assert_array_equal(coded.numbers("x"), [1234, np.nan, 0.5])
    assert_array_equal(coded.numbers("y"), [np.nan, 2, np.nan])
    assert cells.numbers("y")[0] == -999


def test_a_single_column_may_have_decimal_commas(saved):
    assert_array_equal(saved("x\n1,5\n2,25\n").read(["x"]).numbers("x"), [1.5, 2.25])


def test_options_override_detection(saved):
    table = saved("a:b\nc:d\n2019:风\n1:北\n".encode("gbk"), skip=2, separator=":", encoding="gbk")
    assert table.headers() == ("2019", "风")
    assert texts(table.read(["风"]).labels("风")) == ["北"]


def test_the_reading_is_described(saved):
    table = saved(gzip.compress("Zürich\nx;y\nµg/m³;°C\n1,5;2\n".encode("cp1252")))
    assert str(table.describe()) == (
        "Read as CSV in Windows-1252 (Latin-1) from gzip, with semicolons between fields, decimal commas, "
        "the header on line 2 and units on line 3."
    )
    assert table.read(["x", "y"]).units == {"x": "ug/m3", "y": "°C"}


@pytest.mark.parametrize("station", ["PAY", "RIG", "SIO", "ZUE"])
def test_nabel_as_saved(station):
    path = NABEL / f"{station}.csv"
    if not path.exists():
        pytest.skip("the NABEL files are not in ../shared/data")
    lines = path.read_text("latin-1").splitlines()[5:]
    rows = list(csv.DictReader(lines, delimiter=";" if ";" in lines[0] else ","))
    cells = FileTable(station, SiteFile(str(path))).read(["Date/time", "O3", "RAD"])
    for name, header in {"O3": "O3 [ug/m3]", "RAD": "RAD [W/m2]"}.items():
        assert_array_equal(cells.numbers(name), [float(row[header] or "nan") for row in rows])
    assert texts(cells.labels("Date/time")) == [row["Date/time"] for row in rows]
    assert cells.place(0) == "line 7"


WORDS = ["north", "Zürich", "a, b", "a;b", 'say "so"', "two\nlines", "=1+1", "<script>", "€ zone"]
NUMBERS = st.none() | st.integers(-(10**9), 10**9).map(lambda cents: cents / 100)


@st.composite
def tables(draw):
    height = draw(st.integers(1, 12))
    kinds = draw(st.lists(st.sampled_from([NUMBERS, st.sampled_from(WORDS)]), min_size=1, max_size=4))
    columns = [draw(st.lists(kind, min_size=height, max_size=height)) for kind in kinds]
    columns.insert(draw(st.integers(0, len(columns))), [row + 0.25 for row in range(height)])
    repeats = draw(st.sampled_from([1, 1, 1, 60]))
    return {f"col{place}": column * repeats for place, column in enumerate(columns)}


def written(table, draw):
    """The file's bytes, and the line of the first row."""

    def choose(*options):
        return draw(st.sampled_from(options))

    mark, end, gap = choose(".", ","), choose("\n", "\r\n", "\r"), choose("", "NA", "#N/A")
    group = choose("", "", " ", "'", "," if mark == "." else ".")
    units, trailing, blank = (
        choose("none", "header", "row"),
        choose([], [""]),
        choose(None, None, [], [""] * 2),
    )
    spelling = str.maketrans({".": mark, ",": group})

    def spelt(cell):
        return gap if cell is None else cell if isinstance(cell, str) else f"{cell:,.2f}".translate(spelling)

    rows = [*choose([], [["Station: North"], ["Means, hourly"], []])]
    rows.append([name + " [µg/m³]" * (units == "header") for name in table] + trailing)
    rows += [["µg/m³"] * len(table) + trailing] * (units == "row")
    first = len(rows) + 1
    for cells in zip(*table.values(), strict=True):
        rows += [[*map(spelt, cells), *trailing]] + ([] if blank is None else [blank])
    rows += choose([], [[], ["Source: the office"]])
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=choose(*",;\t|"), quoting=choose(csv.QUOTE_MINIMAL, csv.QUOTE_ALL))
    writer.writerows(rows)
    encoding = choose("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    return choose(bytes, gzip.compress)(text.getvalue().replace("\r\n", end).encode(encoding)), first


@seed(5)
@settings(max_examples=100, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(tables(), st.data())
def test_a_random_table_in_a_random_dialect_reads_back(saved, table, data):
    content, first = written(table, data.draw)
    file = saved(content)
    assert file.headers() == tuple(table)
    cells = file.read(list(table))
    for name, column in table.items():
        if isinstance(column[0], str):
            assert texts(cells.labels(name)) == column
        else:
            assert_array_equal(cells.numbers(name), np.array(column, dtype=float))
    assert cells.place(0) == f"line {first}"
    assert Path(file.options.path).read_bytes() == content
