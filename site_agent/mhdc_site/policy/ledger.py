"""A site's own SQLite file: the audit log, the budget spent, the span of released sums, and approvals."""

import json
import os
import sqlite3
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mhdc_core.errors import FederationError, InputError
from mhdc_core.wording import excerpt

FILE = "audit.sqlite"
FORMAT = 2
_APPLICATION = int.from_bytes(b"mhdA")
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = 1;
BEGIN;
CREATE TABLE releases (
    entry INTEGER PRIMARY KEY, time TEXT NOT NULL, recipient TEXT NOT NULL, study TEXT NOT NULL,
    run TEXT NOT NULL, task TEXT NOT NULL, request BLOB NOT NULL, outcome TEXT NOT NULL,
    asked TEXT NOT NULL, contents TEXT NOT NULL, numbers INTEGER NOT NULL, charged INTEGER NOT NULL,
    study_limit INTEGER, total_limit INTEGER, reply BLOB NOT NULL);
CREATE INDEX releases_by_request ON releases (request);
CREATE INDEX releases_by_run ON releases (run, numbers);
CREATE INDEX releases_by_outcome ON releases (outcome, time);
CREATE INDEX releases_by_charge ON releases (charged);
CREATE TABLE parcels (digest BLOB NOT NULL, run TEXT NOT NULL, PRIMARY KEY (digest, run)) WITHOUT ROWID;
CREATE TABLE selections (
    study TEXT NOT NULL, plan TEXT NOT NULL, as_target INTEGER NOT NULL, version TEXT NOT NULL,
    rows BLOB NOT NULL, PRIMARY KEY (plan, as_target, version));
CREATE TABLE approvals (
    id INTEGER PRIMARY KEY, subject BLOB NOT NULL UNIQUE, time TEXT NOT NULL, recipient TEXT NOT NULL,
    study TEXT NOT NULL, reason TEXT NOT NULL, asked TEXT NOT NULL, would_leave TEXT NOT NULL,
    decision TEXT NOT NULL DEFAULT 'pending', decided TEXT);
COMMIT;
"""
# What format 2 adds. A new log is made in format 1, and upgraded like any other.
_FORMAT_2: tuple[str, ...] = (
    "CREATE TABLE span_arrays (name TEXT PRIMARY KEY, type TEXT NOT NULL, shape TEXT NOT NULL, "
    "bytes BLOB NOT NULL)",
    "CREATE TABLE span_state (state TEXT NOT NULL)",
    "CREATE TABLE reservations (run TEXT PRIMARY KEY, numbers INTEGER NOT NULL, time TEXT NOT NULL, "
    "complete INTEGER NOT NULL DEFAULT 0)",
    "ALTER TABLE approvals ADD COLUMN run TEXT",
    # Signs that the file was restored from a backup, and what the coordinator would lose in a restore.
    "CREATE TABLE restores (time TEXT NOT NULL, sign TEXT NOT NULL, accepted TEXT)",
    "CREATE TABLE coordinator_notes (name TEXT PRIMARY KEY, value BLOB NOT NULL)",
)
_ENTRY = (
    "entry, time, recipient, study, run, task, outcome, asked, contents, numbers, charged, "
    "study_limit, total_limit, length(reply) AS bytes"
)
_APPROVAL = "CAST(id AS TEXT) AS id, time, recipient, study, reason, asked, would_leave, decision, decided"
_AS_JSON = ("asked", "contents", "would_leave")


class AuditLogError(FederationError):
    """The audit log cannot be written, so nothing may be sent."""


@dataclass(frozen=True)
class Cost:
    """Counts of a reply's numbers that are new to its `run` and new to the site, and of those sent before."""

    run: int
    ever: int
    run_before: int
    ever_before: int


class LedgerTransaction:
    """The ledger for the length of one transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def rows(self, query: str, *values: object) -> list[dict[str, Any]]:
        cursor = self._connection.execute(query, values)
        names = [column[0] for column in cursor.description or ()]
        return [
            {name: json.loads(v) if name in _AS_JSON else v for name, v in zip(names, row, strict=True)}
            for row in cursor
        ]

    def value(self, query: str, *values: object) -> Any:
        row = self._connection.execute(query, values).fetchone()
        return row and row[0]

    def add(self, table: str, **values: object) -> None:
        """Add a row, unless one with its key is there."""
        self._connection.execute(
            f"INSERT INTO {table} ({', '.join(values)}) VALUES ({', '.join('?' * len(values))}) "
            "ON CONFLICT DO NOTHING",
            [json.dumps(value) if name in _AS_JSON else value for name, value in values.items()],
        )

    def cost(self, run: str | None, released_counts: Mapping[bytes, int]) -> Cost:
        new_to_run = new = 0
        for digest, count in released_counts.items():
            here = self.value("SELECT max(run IS ?) FROM parcels WHERE digest = ?", run, digest)
            new_to_run += 0 if here else count
            new += count if here is None else 0
        before = int(self.value("SELECT total(numbers) FROM releases WHERE run = ?", run))
        return Cost(new_to_run, new, before, int(self.value("SELECT total(charged) FROM releases")))


class Ledger:
    """Each use opens the file anew, so the agent's threads and a steward's commands can all share it."""

    def __init__(self, state: Path) -> None:
        self.path = state / FILE
        if not self.path.exists():
            self._create()
        with self.transaction() as transaction:
            kind, version = (
                transaction.value("PRAGMA application_id"),
                transaction.value("PRAGMA user_version"),
            )
            if kind == _APPLICATION and version > FORMAT:
                raise InputError(
                    f"{self.path} has format {version}, which is newer than this mhdc reads ({FORMAT}). "
                    "Upgrade mhdc."
                )
            if kind != _APPLICATION or version < 1 or transaction.value("PRAGMA quick_check(1)") != "ok":
                raise InputError(self._damaged())
        if version < FORMAT:
            self._upgrade()

    def _upgrade(self) -> None:
        with self.transaction(writes=True) as transaction:
            # Another process may have done it since.
            if transaction.value("PRAGMA user_version") == 1:
                for statement in (*_FORMAT_2, "PRAGMA user_version = 2"):
                    transaction.rows(statement)

    def _create(self) -> None:
        """Create the file atomically, so that an empty one always means damage and never a fresh budget."""
        try:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            handle, name = tempfile.mkstemp(prefix=f".{FILE}-", dir=self.path.parent)
            os.close(handle)
            try:
                with closing(sqlite3.connect(name, isolation_level=None)) as connection:
                    connection.executescript(_SCHEMA)
                with suppress(FileExistsError):
                    os.link(name, self.path)
            finally:
                Path(name).unlink()
        except (OSError, sqlite3.Error) as error:
            raise self._unusable(error) from None

    def _damaged(self) -> str:
        return (
            f"The audit log {self.path} is damaged, and was left as it is. Nothing is sent without it. "
            "Restore it from a backup. Moving it away starts a new log, which knows no earlier study."
        )

    def _unusable(self, error: Exception) -> AuditLogError:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            return AuditLogError(self._damaged())
        return AuditLogError(
            f"The audit log {self.path} cannot be written ({error}), so nothing is sent. "
            "Free some space on its disk, and check that this user may write to it and its folder."
        )

    @contextmanager
    def transaction(self, *, writes: bool = False) -> Iterator[LedgerTransaction]:
        """What it `writes` is on disk when the block ends, or else it raises and nothing has changed."""
        try:
            address = f"{self.path.absolute().as_uri()}?mode=rw"
            with closing(sqlite3.connect(address, timeout=30, isolation_level=None, uri=True)) as connection:
                if writes:
                    # As safe as deleting the journal each time, without waiting on the folder too.
                    connection.execute("PRAGMA journal_mode = PERSIST")
                    connection.execute("PRAGMA synchronous = FULL")
                connection.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
                yield LedgerTransaction(connection)
                connection.execute("COMMIT")
        except sqlite3.Error as error:
            raise self._unusable(error) from None

    def value(self, query: str, *values: object) -> Any:
        with self.transaction() as transaction:
            return transaction.value(query, *values)

    def rows(self, query: str) -> list[dict[str, Any]]:
        with self.transaction() as transaction:
            return transaction.rows(query)

    def entries(self) -> list[dict[str, Any]]:
        """The audit log, oldest first."""
        return self.rows(f"SELECT {_ENTRY} FROM releases ORDER BY entry")

    def sent(self, entry: int) -> bytes:
        reply: bytes | None = self.value("SELECT reply FROM releases WHERE entry = ?", str(entry))
        if reply is None:
            raise InputError(f"The audit log has no entry {entry}. `mhdc site audit` lists them.")
        return reply

    def approvals(self) -> list[dict[str, Any]]:
        return self.rows(f"SELECT {_APPROVAL} FROM approvals ORDER BY approvals.id")

    def pending(self) -> list[dict[str, Any]]:
        return [each for each in self.approvals() if each["decision"] == "pending"]

    def decide(self, approval: str, approved: bool) -> dict[str, Any]:
        """An approval can be withdrawn, which stops the rest of its study. A rejection is final."""
        decision = "approved" if approved else "rejected"
        with self.transaction(writes=True) as transaction:
            found = transaction.rows(
                f"SELECT {_APPROVAL} FROM approvals WHERE CAST(id AS TEXT) = ?", approval
            )
            if not found:
                raise InputError(f"No study has the ID {excerpt(approval)}. `mhdc site pending` lists them.")
            if found[0]["decision"] == "lapsed":
                raise InputError(f"The run behind {approval} has ended, so there is nothing to decide.")
            if approved and found[0]["decision"] == "rejected":
                raise InputError(f"{approval} was rejected. Ask the analyst to start the study afresh.")
            if found[0]["decision"] != decision:
                transaction.rows(
                    "UPDATE approvals SET decision = ?, decided = ? WHERE id = ?", decision, now(), approval
                )
        return found[0]


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
