"""Locks that end with their process, however it ends. SQLite's own serve on every platform."""

import sqlite3
from pathlib import Path

from mhdc_coordinator.errors import CoordinatorError
from mhdc_net.files import make_folder, writing


class Lock:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._connection: sqlite3.Connection | None = None

    def acquire(self, seconds: float = 0.1) -> bool:
        """Whether it succeeded. It waits `seconds`, since another process's `is_held` takes it briefly."""
        make_folder(self._path.parent)
        if not self._path.exists():
            # Only then: closing a file drops every lock that this process has on it.
            with writing(self._path):
                self._path.touch(mode=0o600)
        self._connection = self._attempt("BEGIN EXCLUSIVE", seconds)
        return self._connection is not None

    def release(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def discard(self) -> None:
        self.release()
        self._path.unlink(missing_ok=True)

    def is_held(self) -> bool:
        if not self._path.exists():
            return False
        if (connection := self._attempt("SELECT 1 FROM sqlite_master", 0)) is not None:
            connection.close()
        return connection is None

    def _attempt(self, statement: str, seconds: float) -> sqlite3.Connection | None:
        connection = None
        try:
            connection = sqlite3.connect(
                self._path, timeout=seconds, isolation_level=None, check_same_thread=False
            )
            connection.execute("PRAGMA journal_mode = MEMORY")
            connection.execute(statement).fetchall()
        except sqlite3.Error as error:
            if connection is not None:
                connection.close()
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                return None
            raise CoordinatorError(f"Cannot lock {self._path}: {error}. Delete it, and try again.") from None
        return connection
