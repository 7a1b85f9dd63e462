import gzip
import io
import random
import zipfile

import polars as pl
import pytest
import xlsxwriter

from mhdc_core.data.tables import content
from mhdc_core.errors import InputError

BODY = "a,b,secret\n" + "1,2.5,x\n" * 600


def parquet(frame):
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(row=1, column=1):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["a", "b"])
        sheet.write_column(1, 0, range(500))
        sheet.write(row, column, 1)
    return buffer.getvalue()


def archive():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as folder:
        folder.writestr("data.csv", BODY)
    return buffer.getvalue()


FAULTS = {
    "empty": ("", "is empty, with no header at line 1"),
    "blank": ("\n \n", "is empty"),
    "header only": ("a,b\n", "no rows under its header at line 1"),
    "no header": ("1,2.5\n3,4.5\n", "data where its header should be at line 1"),
    "binary": (random.Random(0).randbytes(5000), "binary rather than text at line"),
    "zeros": (BODY + "\0" * 9, "binary rather than text at line 602"),
    "stacked": ("Site: secret\na,b\n1,2\n3,4\nSite: B\na,b\n5,6\n7,8\n", "stacked .* at line 5"),
    "long": (BODY + "1,2,5,x\n", "too many fields at line 602"),
    "long and short": (BODY + "1,2,5,x\n1,2\n1,2,x\n", "too many fields at line 602"),
    "quoted comma and short": (BODY + '1,"2,5"\n1,2,x\n', "too few fields at line 602"),
    "cut": (BODY + "1,2", "too few fields at line 602"),
    "cut in a name": (
        "g,a,b\n" + "North Pole Station,1,2\n" * 5 + "North Pole S",
        "too few fields at line 7",
    ),
    "lost name": ("a,b\n0.5,1,2\n0.7,3,4\n", "too many fields at line 2"),
    "quote": (BODY + '1,2,"x\n1,2,x\n', "quotation mark at line 602"),
    "two quotes": (BODY + '1,2,"x\n1,2,"x\n', "quotation mark at line 602"),
    "cut gzip": (gzip.compress(BODY.encode())[:-9], "cut off or damaged gzip"),
    "cut UTF-16": (BODY.encode("utf-16")[:-1], "not UTF-16 text at line 601"),
    "cut Parquet": (parquet(pl.DataFrame({"a": [1], "b": [2]}))[:-9], "cut off or damaged Parquet"),
    "cut xlsx": (workbook()[:-99], "cut off or damaged xlsx"),
    "far cell": (workbook(1_000_000, 16_000), "spans more than"),
    "zip": (archive(), "not an xlsx workbook"),
    "web page": ("<!DOCTYPE html>\n<p>Not found", "web page"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_names_the_file_and_the_line_only_at_the_site(saved, name):
    data, message = FAULTS[name]
    with pytest.raises(InputError, match=rf"North: .*site \[1\]\.csv .*{message}") as caught:
        saved(data).read(["a", "b"])
    assert not any(private in caught.value.shareable for private in ("site [1]", "secret", "at line"))


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(BODY[:3000].encode()) * 2,
        workbook(),
        parquet(pl.DataFrame({"a": [1] * 1000, "b": 2})),
        parquet(pl.DataFrame({"a": ["x" * 9000], "b": 2})),
    ],
    ids=["gzip", "xlsx", "Parquet rows", "Parquet text"],
)
def test_the_unpacked_size_is_limited(saved, monkeypatch, data):
    monkeypatch.setattr(content, "UNPACKED_BYTES", 5000)
    with pytest.raises(InputError, match="unpacks to more than"):
        saved(data).read(["a", "b"])


@pytest.mark.parametrize("read", [{"separator": "ab"}, {"encoding": "rot13"}, {"skip": 999}])
def test_a_bad_option_is_named(saved, read):
    with pytest.raises(InputError, match=rf"\[read\] {next(iter(read))}"):
        saved(BODY, **read).headers()


@pytest.mark.parametrize(
    "data",
    [
        b'Title\na;b\n;ppb\n1,5;"u"\n2;v\nTotal;3\n',
        parquet(pl.DataFrame({"a": [1.5], "b": ["u"]})),
        workbook(),
    ],
    ids=["text", "Parquet", "xlsx"],
)
def test_damage_gives_cells_or_an_input_error(saved, data):
    rng, refused = random.Random(1), 0
    for _ in range(100):
        changed = bytearray(data)
        for _ in range(3):
            changed[rng.randrange(len(data))] = rng.choice(b'",;\r\n #1a\xff')
        try:
            table = saved(bytes(changed))
            table.read(table.headers())
        except InputError:
            refused += 1
    assert refused
