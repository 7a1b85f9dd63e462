"""The coordinator's SQLite file: its format, its transactions, and waiting for it to change."""

import sqlite3
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from mhdc_coordinator.errors import CoordinatorError
from mhdc_core.errors import FederationError

T = TypeVar("T")

FORMAT = 2
_APPLICATION = int.from_bytes(b"mhdc")
# SQLite cannot signal another process's commit, so one thread looks for them this often:
# fast for a while after the last one, since rounds follow each other closely.
_FAST_POLL, _IDLE_POLL, _FAST_SECONDS = 0.005, 0.05, 5.0

_SCHEMA = (
    """CREATE TABLE sites (
        name TEXT PRIMARY KEY,
        standing TEXT NOT NULL CHECK (standing IN ('invited', 'enrolled', 'revoked', 'left')),
        last_seen REAL,
        present INTEGER NOT NULL DEFAULT 0,
        trouble TEXT NOT NULL DEFAULT '',
        troubled REAL
    )""",
    """CREATE TABLE certificates (
        fingerprint TEXT PRIMARY KEY,
        site TEXT NOT NULL REFERENCES sites ON DELETE CASCADE,
        expires REAL NOT NULL
    )""",
    # `digest` is that of the token's secret, and `used_by` that of the key which it enrolled.
    """CREATE TABLE invitations (
        site TEXT PRIMARY KEY REFERENCES sites ON DELETE CASCADE,
        digest BLOB NOT NULL UNIQUE,
        expires REAL NOT NULL,
        used_by BLOB
    )""",
    # A run is `closed` while nobody drives it, and can be resumed until it has an `outcome`.
    """CREATE TABLE runs (
        id TEXT PRIMARY KEY,
        opened REAL NOT NULL,
        closed REAL,
        study TEXT NOT NULL DEFAULT '',
        digest TEXT NOT NULL DEFAULT '',
        absent TEXT NOT NULL DEFAULT '{}',
        outcome TEXT
    )""",
    # Payloads have tables of their own, since SQLite rewrites a whole row to change one field.
    """CREATE TABLE tasks (
        number INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        run TEXT NOT NULL REFERENCES runs ON DELETE CASCADE,
        site TEXT NOT NULL,
        state TEXT NOT NULL CHECK (state IN ('open', 'answered', 'withdrawn')),
        waiting TEXT NOT NULL DEFAULT ''
    )""",
    "CREATE INDEX tasks_by_site ON tasks (site, state)",
    "CREATE INDEX tasks_by_run ON tasks (run, state)",
    """CREATE TABLE requests (
        task TEXT PRIMARY KEY REFERENCES tasks (id) ON DELETE CASCADE,
        payload BLOB NOT NULL
    )""",
    """CREATE TABLE replies (
        task TEXT PRIMARY KEY REFERENCES tasks (id) ON DELETE CASCADE,
        payload BLOB NOT NULL
    )""",
)
# What format 2 adds. A new file is made in format 1, and upgraded like any other.
_FORMAT_2: tuple[str, ...] = (
    # Sites by files. `number` is that of the last request written to the site.
    """CREATE TABLE file_sites (
        site TEXT PRIMARY KEY REFERENCES sites ON DELETE CASCADE,
        keys BLOB NOT NULL,
        certificate BLOB NOT NULL,
        fingerprint TEXT NOT NULL,
        number INTEGER NOT NULL
    )""",
    """CREATE TABLE file_requests (
        run TEXT NOT NULL REFERENCES runs ON DELETE CASCADE,
        site TEXT NOT NULL,
        task TEXT NOT NULL,
        since REAL NOT NULL,
        PRIMARY KEY (run, site)
    )""",
    # For either end's restore: how far each site's audit log has come, the enrolments that have ended
    # (by the digests that `invitations` had), and what shows that this file was restored.
    "ALTER TABLE sites ADD COLUMN log_entry INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE sites ADD COLUMN log_charged INTEGER NOT NULL DEFAULT 0",
    "CREATE TABLE removals (token BLOB PRIMARY KEY, key BLOB, standing TEXT NOT NULL)",
    "CREATE TABLE restore_signs (sign TEXT PRIMARY KEY)",
)


class Database:
    """One connection, shared by a process's threads. Other processes may have the file open too."""

    def __init__(self, path: Path, *, create: bool = True) -> None:
        """Without `create`, a file that is missing or empty is damage, and not a fresh start."""
        if not create and not (path.is_file() and path.stat().st_size):
            raise CoordinatorError(f"{path} is missing or empty. Restore it from a backup.")
        self._path = path
        self._lock = threading.RLock()
        self._waiters: dict[threading.Event, Hashable] = {}
        self._closing = threading.Event()
        with self._guarded():
            self._connection = sqlite3.connect(
                path, timeout=30, isolation_level=None, check_same_thread=False
            )
        try:
            self._prepare()
        except BaseException:
            self._connection.close()
            raise
        self._watcher = threading.Thread(target=self._watch, name="mhdc-database", daemon=True)
        self._watcher.start()

    def close(self) -> None:
        self._closing.set()
        self._watcher.join()
        with self._lock:
            self._connection.close()

    def query(self, statement: str, *parameters: object) -> list[Any]:
        with self._guarded():
            return self._connection.execute(statement, parameters).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Changes that are on the disk, all or none, when the block ends."""
        with self._guarded(), self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            yield self._connection

    def wait(self, topic: Hashable, poll: Callable[[], T], seconds: float) -> T:
        """Return `look()` once it is true, or after `seconds`.

        It is called again whenever `topic` is announced, and whenever another process writes.
        """
        deadline = time.monotonic() + seconds
        changed = threading.Event()
        with self._lock:
            self._waiters[changed] = topic
        try:
            while not (found := poll()) and changed.wait(deadline - time.monotonic()):
                changed.clear()
            return found
        finally:
            with self._lock:
                del self._waiters[changed]

    def announce(self, topic: Hashable | None) -> None:
        """Wake those who wait on `topic`, or with None everyone."""
        with self._lock:
            for changed, awaited in self._waiters.items():
                if topic is None or topic == awaited:
                    changed.set()

    def _prepare(self) -> None:
        self.query("PRAGMA foreign_keys = ON")
        self.query("PRAGMA synchronous = FULL")
        with self.transaction() as connection:
            if not self.query("SELECT 1 FROM sqlite_master LIMIT 1"):
                for statement in _SCHEMA:
                    connection.execute(statement)
                connection.execute(f"PRAGMA application_id = {_APPLICATION}")
                connection.execute("PRAGMA user_version = 1")
        if self.query("PRAGMA application_id")[0][0] != _APPLICATION:
            raise CoordinatorError(f"{self._path} is not a coordinator's state. Name another folder.")
        if (found := self.query("PRAGMA user_version")[0][0]) not in range(1, FORMAT + 1):
            raise CoordinatorError(
                f"{self._path} has format {found}, and this version of mhdc reads format {FORMAT}. "
                "Upgrade mhdc."
            )
        if self.query("PRAGMA quick_check(1)") != [("ok",)]:
            raise CoordinatorError(
                f"{self._path} is damaged, and was left as it is. Restore it from a backup."
            )
        # Only now, because these write to the file.
        self.query("PRAGMA journal_mode = WAL")
        if found < FORMAT:
            self._upgrade()

    def _upgrade(self) -> None:
        with self.transaction() as connection:
            # Another process may have done it since.
            if self.query("PRAGMA user_version") == [(1,)]:
                for statement in (*_FORMAT_2, "PRAGMA user_version = 2"):
                    connection.execute(statement)

    def _watch(self) -> None:
        known, fast_until = None, 0.0
        while not self._closing.wait(_FAST_POLL if time.monotonic() < fast_until else _IDLE_POLL):
            try:
                version = self.query("PRAGMA data_version")
            except FederationError:
                # Those who are woken meet the same error, and can report it.
                version = None
            if version != known:
                known = version
                # Agents' signs of life are commits too, and must not keep an idle process polling fast.
                with suppress(FederationError):
                    if self.query("SELECT 1 FROM runs WHERE closed IS NULL LIMIT 1"):
                        fast_until = time.monotonic() + _FAST_SECONDS
                self.announce(None)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except sqlite3.Error as error:
                raise CoordinatorError(
                    f"The coordinator cannot use its state in {self._path}: {error}. "
                    "Check its permissions and the space on its disk, or restore it from a backup."
                ) from error
