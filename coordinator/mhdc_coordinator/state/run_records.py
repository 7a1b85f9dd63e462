"""The record of runs: which can be resumed, how each ended, and pruning them."""

import json
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from mhdc_coordinator.state.database import Database
from mhdc_coordinator.state.locks import Lock
from mhdc_net.kept_files import KeptFiles


@dataclass(frozen=True)
class Run:
    """A run that this process drives, for as long as it holds `lock`."""

    id: str
    resumed: bool
    lock: Lock


@dataclass(frozen=True)
class RunRecord:
    """`state` is "running", "interrupted", "finished" or "failed"."""

    id: str
    study: str
    opened: float
    state: str


class Runs:
    def __init__(self, database: Database, locks: Path) -> None:
        self._database = database
        self._locks = locks
        self.kept = KeptFiles(locks.parent)

    def resume_or_start(self, study: str, digest_of: Callable[[str], str]) -> Run:
        """The latest unfinished run of the study that nobody is driving, or else a new one.

        `digest_of` gives the digest that a run, named by its id, must have.
        """
        unfinished = "SELECT id, digest FROM runs WHERE study = ? AND outcome IS NULL ORDER BY opened DESC"
        for run, digest in self._database.query(unfinished, study):
            if digest == digest_of(run) and (lock := self._lock(run)).acquire():
                # Its driver may have finished just now.
                if (run, digest) in self._database.query(unfinished, study):
                    return Run(run, True, lock)
                lock.discard()
        run = secrets.token_hex(8)
        (lock := self._lock(run)).acquire()
        insert = "INSERT INTO runs (id, opened, study, digest) VALUES (?, ?, ?, ?)"
        self._database.query(insert, run, time.time(), study, digest_of(run))
        return Run(run, False, lock)

    def end(self, run: Run, outcome: str) -> None:
        """Record the outcome. The run can no longer be resumed."""
        self._database.query(
            "UPDATE runs SET outcome = ?, closed = ? WHERE id = ?", outcome, time.time(), run.id
        )
        self.kept.remove([run.id])
        run.lock.discard()

    def erase(self, run: Run) -> None:
        self._database.query("DELETE FROM runs WHERE id = ?", run.id)
        self.kept.remove([run.id])
        run.lock.discard()

    def opened(self, run: Run) -> float:
        return float(self._database.query("SELECT opened FROM runs WHERE id = ?", run.id)[0][0])

    def absent(self, run: Run) -> dict[str, str]:
        """The sources that the run goes without, and why."""
        return dict(json.loads(self._database.query("SELECT absent FROM runs WHERE id = ?", run.id)[0][0]))

    def note_absent(self, run: Run, absent: dict[str, str]) -> None:
        self._database.query("UPDATE runs SET absent = ? WHERE id = ?", json.dumps(absent), run.id)

    def records(self) -> list[RunRecord]:
        rows = self._database.query("SELECT id, study, opened, outcome FROM runs ORDER BY opened")
        return [
            RunRecord(
                run, study, opened, outcome or ("running" if self._lock(run).is_held() else "interrupted")
            )
            for run, study, opened, outcome in rows
        ]

    def prune(self, before: float, *, unfinished: bool) -> int:
        """Delete the runs opened before a time, with their tasks and answers. None that is running goes."""
        pruned = 0
        for record in self.records():
            wanted = record.opened <= before and (unfinished or record.state in ("finished", "failed"))
            if wanted and (lock := self._lock(record.id)).acquire():
                self.erase(Run(record.id, False, lock))
                pruned += 1
        if pruned:
            self._database.query("VACUUM")
            self._database.query("PRAGMA wal_checkpoint(TRUNCATE)")
        return pruned

    def _lock(self, run: str) -> Lock:
        return Lock(self._locks / f"run-{run}")
