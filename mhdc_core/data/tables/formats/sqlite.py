"""A table or a view of an SQLite database, which is never written to and gets no file beside it."""

import shutil
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from mhdc_core.data.tables import content as contents
from mhdc_core.data.tables.content import Content, size_of, slice_of, too_large
from mhdc_core.data.tables.formats.signatures import SQLITE, log_beside, with_companions
from mhdc_core.data.tables.formats.stored import VALUE_BYTES, StoredTable, chosen_table, most_rows
from mhdc_core.data.tables.formats.value_labels import StoredColumn
from mhdc_core.data.tables.options import Reading, ReadOptions
from mhdc_core.data.tables.unreadable import UnreadableError, damaged

# A view may never end. It gets this much of the processor's time, and a second more for each megabyte.
SECONDS = 5.0
_CELL_BYTES, _BATCH_BYTES = 4 << 20, 16 << 20
_TABLES = r"""
    SELECT name FROM sqlite_master
    WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY name
"""
_COPY = "Copy the rows into a plain table, or save them as CSV."
_IN_USE = "Try again when the program that writes to it has finished, or has opened and closed it."


class Database(StoredTable):
    def __init__(self, content: Content, options: ReadOptions, compression: str | None) -> None:
        super().__init__()
        self._content = content
        with self._connection() as database:
            names = [_decoded(name) for (name,) in database.execute(_TABLES)]
            self._table = chosen_table(names, options.table)
            described = database.execute(f"SELECT * FROM {_quoted(self._table)} LIMIT 0").description
        self._names = [column[0] for column in described]
        self.headers = [name.strip() for name in self._names]
        self.reading = Reading(SQLITE, compression, table=self._table)

    def _load(self, places: Sequence[int]) -> Mapping[int, StoredColumn]:
        """All columns at once: two queries need not give the rows in one order."""
        table, most = _quoted(self._table), most_rows(VALUE_BYTES * len(self._names))
        cells = ", ".join(
            f"CASE typeof({name}) WHEN 'blob' THEN '(binary)' ELSE {name} END"
            for name in map(_quoted, self._names)
        )
        parts: list[list[pl.Series]] = [[] for _ in self._names]
        with self._connection() as database:
            count = f"SELECT count(*) FROM (SELECT 1 FROM {table} LIMIT {most + 1})"
            if database.execute(count).fetchone()[0] > most:
                raise too_large()
            _check_pages(database)
            cursor, held, batch = database.execute(f"SELECT {cells} FROM {table}"), 0, 16
            while rows := cursor.fetchmany(batch):
                new = [_series(column) for column in zip(*rows, strict=True)]
                size = sum(max(int(series.estimated_size()), VALUE_BYTES * len(rows)) for series in new)
                if (held := held + size) > contents.UNPACKED_BYTES:
                    raise too_large()
                batch = max(1, min(2 * batch, 4096, batch * _BATCH_BYTES // size))
                for part, series in zip(parts, new, strict=True):
                    part.append(series)
        return {place: StoredColumn(_joined(part)) for place, part in enumerate(parts)}

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        content = self._content
        files: Sequence[Content] = with_companions(content) if isinstance(content, Path) else [content]
        seconds = SECONDS + sum(map(size_of, files)) // 1_000_000
        deadline = time.thread_time() + seconds
        try:
            with ExitStack() as stack:
                database = stack.enter_context(closing(_connect(content, stack)))
                database.text_factory = bytes
                database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, _CELL_BYTES)
                database.set_progress_handler(lambda: time.thread_time() > deadline, 1000)
                database.executescript("PRAGMA trusted_schema = OFF; PRAGMA query_only = ON; BEGIN")
                yield database
        except UnicodeError:
            raise damaged(SQLITE) from None
        except sqlite3.Error as error:
            raise _fault(error, seconds) from None

    def held_bytes(self) -> int:
        return super().held_bytes() + (len(self._content) if isinstance(self._content, bytes) else 0)


def _connect(content: Content, stack: ExitStack) -> sqlite3.Connection:
    """Even to read a database in write-ahead mode, SQLite creates a log and its index if they are absent."""
    head = slice_of(content, 0, 100)
    # A page of 65,536 bytes is stated as 1.
    page = int.from_bytes(head[16:18], "big")
    if len(head) < 100 or not page or size_of(content) % (65_536 if page == 1 else page):
        raise damaged(SQLITE)
    if isinstance(content, bytes):
        database = sqlite3.connect(":memory:")
        database.deserialize(content[:18] + b"\1\1" + content[20:])
        return database
    path, settings = content.resolve(), "mode=ro"
    if log := log_beside(path):
        if not Path(f"{path}-shm").exists():
            stack.enter_context(_unchanged(path))
            copy = Path(stack.enter_context(TemporaryDirectory())) / "copy"
            shutil.copyfile(log, f"{copy}-wal")
            path = shutil.copyfile(path, copy)
    elif head[18] == 2:
        stack.enter_context(_unchanged(path))
        settings += "&immutable=1"
    return sqlite3.connect(f"{path.as_uri()}?{settings}", uri=True)


@contextmanager
def _unchanged(path: Path) -> Iterator[None]:
    """In place of a lock."""
    before = path.stat().st_mtime_ns
    yield
    if path.stat().st_mtime_ns != before:
        raise UnreadableError("changed while it was read", _IN_USE)


def _check_pages(database: sqlite3.Connection) -> None:
    """A damaged page can lose rows with no error."""
    try:
        (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.Error as error:
        # Another table may need a function or a collation that only its own program has.
        if error.sqlite_errorcode & 255 != sqlite3.SQLITE_ERROR:
            raise
    else:
        if verdict.startswith(b"***"):
            raise damaged(SQLITE)


def _fault(error: sqlite3.Error, seconds: float) -> UnreadableError:
    match getattr(error, "sqlite_errorcode", 0) & 255:
        case sqlite3.SQLITE_INTERRUPT:
            return UnreadableError(f"has a view that did not end within {seconds:g} seconds", _COPY)
        case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED | sqlite3.SQLITE_READONLY:
            return UnreadableError("is locked, or was left in the middle of a change", _IN_USE)
        case sqlite3.SQLITE_TOOBIG:
            return UnreadableError(
                f"has a cell of more than {_CELL_BYTES >> 20} MiB", "Read a view without it."
            )
        case sqlite3.SQLITE_ERROR | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_FULL:
            return UnreadableError("cannot be queried", _COPY, quoted=str(error))
    return damaged(SQLITE)


def _quoted(name: str) -> str:
    # Between double quotes, a name that SQLite does not know would be taken for text.
    return "`{}`".format(name.replace("`", "``"))


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def _series(cells: Sequence[Any]) -> pl.Series:
    """Any cell may hold any type. Beside text, a number becomes the text that a CSV file would hold."""
    kinds = set(map(type, cells))
    if bytes in kinds:
        texts = [
            _decoded(cell) if type(cell) is bytes else cell if cell is None else repr(cell) for cell in cells
        ]
        return pl.Series(texts, dtype=pl.String)
    return pl.Series(cells, dtype=pl.Float64 if float in kinds else pl.Int64, strict=False)


def _joined(parts: Sequence[pl.Series]) -> pl.Series:
    kinds = {part.dtype for part in parts}
    common = pl.String if pl.String() in kinds else pl.Float64 if pl.Float64() in kinds else pl.Int64
    return pl.concat([part.cast(common) for part in parts], rechunk=True) if parts else pl.Series([])
