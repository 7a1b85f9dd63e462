import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mhdc_core.data.tables import FileTable, ReadOptions, RowFilter, SiteFile, versions
from mhdc_core.data.tables.formats import sqlite
from mhdc_core.errors import InputError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "odd ?#% name"


def made(path, script, table=None, rows=None):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)
    return FileTable("North", SiteFile(str(path), ReadOptions(table=table), rows=rows))


def test_tables_and_views_with_any_name(path):
    script = """
        CREATE TABLE "a `b"" ; DROP" ("se`lect", id INTEGER PRIMARY KEY AUTOINCREMENT);
        INSERT INTO "a `b"" ; DROP" VALUES (1.5, 1), (2, 2)
    """
    assert_array_equal(made(path, script).read(["se`lect"]).matrix[:, 0], [1.5, 2])
    with pytest.raises(InputError, match=r"several tables.*big.*\[read\] table"):
        made(path, 'CREATE VIEW big AS SELECT 10 * id AS x FROM "a `b"" ; DROP"').headers()
    assert_array_equal(made(path, "", "BIG").read(["x"]).numbers("x"), [10, 20])
    with pytest.raises(InputError, match="no such table"):
        made(path, "", "big; DROP VIEW big").headers()


def test_a_column_of_mixed_types_is_read_as_its_text_would_be(path):
    rows = "(1, 1, x'00')," * 40 + "(0.1 + 0.2, 2, NULL), ('7', '<2', NULL), ('', 3, NULL), (NULL, 4, NULL)"
    cells = made(path, f"CREATE TABLE t (x, y, photo); INSERT INTO t VALUES {rows}").read(["x", "y"])
    assert_array_equal(cells.numbers("x")[39:], [1, 0.1 + 0.2, 7, np.nan, np.nan])
    with pytest.raises(InputError, match=r'row 42 \("<2"\)'):
        cells.numbers("y")


def test_an_index_does_not_part_a_row_from_its_site(path):
    script = """
        CREATE TABLE t (site, x, note); CREATE INDEX by_site ON t (site);
        INSERT INTO t VALUES ('b', 1, ''), ('a', 2, '')
    """
    assert made(path, script, rows=RowFilter("site", "a")).read(["x"]).numbers("x") == [2]


@pytest.mark.parametrize("mode", ["DELETE", "WAL"])
def test_nothing_is_written(mode, path):
    table = made(path, f"PRAGMA journal_mode = {mode}; CREATE TABLE t (x); INSERT INTO t VALUES (1)")
    before = path.read_bytes()
    assert table.read(["x"]).rows == 1
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)


def test_rows_that_are_only_in_the_log_are_read(path, monkeypatch):
    monkeypatch.setattr(versions, "_SETTLED_SECONDS", 0)
    table = made(path, "PRAGMA journal_mode = WAL; CREATE TABLE t (x); INSERT INTO t VALUES (1)")
    (folder := path.parent / "copy").mkdir()
    with closing(sqlite3.connect(path, isolation_level=None)) as logger:
        prints = set()
        for rows in (1, 2, 3):
            assert table.read(["x"]).rows == rows
            prints.add(table.fingerprint())
            logger.execute("INSERT INTO t VALUES (2)")
        assert len(prints) == 3
        for ending in ("", "-wal"):
            shutil.copy(f"{path}{ending}", folder)
    assert FileTable("North", SiteFile(str(folder / path.name))).read(["x"]).rows == 4
    assert len(list(folder.iterdir())) == 2


def test_a_view_that_never_ends_is_stopped(path, monkeypatch):
    monkeypatch.setattr(sqlite, "SECONDS", 0.05)
    endless = "WITH RECURSIVE n(x) AS (SELECT 1 UNION ALL SELECT x + 1 FROM n) SELECT x FROM n WHERE x < 3"
    with pytest.raises(InputError, match="a view that did not end"):
        made(path, f"CREATE VIEW v AS {endless}").read(["x"])


def test_a_page_that_has_lost_rows_is_refused(path):
    table = made(path, "PRAGMA page_size = 512; CREATE TABLE t (x); INSERT INTO t VALUES (5), (6), (7)")
    data = bytearray(path.read_bytes())
    data[512 + 4] -= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged SQLite"):
        table.read(["x"])
