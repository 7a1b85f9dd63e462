"""Tasks and their replies, as bytes. A run's driver and the server meet here and nowhere else."""

import hashlib
import threading
import time
from collections.abc import Callable, Collection, Mapping

from mhdc_coordinator.state.database import Database

_WITHDRAW = "UPDATE tasks SET state = 'withdrawn' WHERE run = ? AND state = 'open'"


def task_id(site: str, payload: bytes) -> str:
    """A digest of the site and the task, which names its run and all that came before it.

    So a run that is started again finds its stored replies for exactly as long as it asks the same.
    """
    return hashlib.sha256(hashlib.sha256(site.encode()).digest() + payload).hexdigest()[:32]


class Queue:
    def __init__(self, database: Database) -> None:
        self._database = database

    # The driver's side

    def open_run(self, run: str) -> None:
        """Start or resume a run. What an earlier driver left open is withdrawn until it is asked again."""
        with self._database.transaction() as connection:
            connection.execute(
                "INSERT INTO runs (id, opened) VALUES (?, ?) ON CONFLICT (id) DO UPDATE SET closed = NULL",
                (run, time.time()),
            )
            connection.execute(_WITHDRAW, (run,))

    def close_run(self, run: str) -> None:
        """Stop handing out a run's tasks. Its replies are kept."""
        with self._database.transaction() as connection:
            connection.execute("UPDATE runs SET closed = ? WHERE id = ?", (time.time(), run))
            connection.execute(_WITHDRAW, (run,))

    def submit(self, run: str, payloads: Mapping[str, bytes]) -> dict[str, str]:
        """Queue one task for each site, unless it is answered already. Returns their ids."""
        ids = {site: task_id(site, payload) for site, payload in payloads.items()}
        with self._database.transaction() as connection:
            for site, task in ids.items():
                connection.execute(
                    "INSERT INTO tasks (id, run, site, state) VALUES (?, ?, ?, 'open') "
                    "ON CONFLICT (id) DO UPDATE SET state = 'open' WHERE state = 'withdrawn'",
                    (task, run, site),
                )
                connection.execute("INSERT OR IGNORE INTO requests VALUES (?, ?)", (task, payloads[site]))
        for site in ids:
            self.wake(site)
        return ids

    def await_replies(self, run: str, tasks: Collection[str], seconds: float) -> dict[str, bytes]:
        """The replies to those of `tasks` that have one, waiting up to `seconds` for the first."""

        def poll() -> dict[str, bytes]:
            answered = self._database.query("SELECT id FROM tasks WHERE run = ? AND state = 'answered'", run)
            return {
                task: payload
                for (task,) in answered
                if task in tasks
                for (payload,) in self._database.query("SELECT payload FROM replies WHERE task = ?", task)
            }

        return self._database.wait(("run", run), poll, seconds)

    def discard_reply(self, task: str) -> None:
        """Forget a reply that is of no use, so that its task can be submitted again."""
        with self._database.transaction() as connection:
            connection.execute("DELETE FROM replies WHERE task = ?", (task,))
            connection.execute("UPDATE tasks SET state = 'withdrawn' WHERE id = ?", (task,))

    def awaited(self, run: str) -> dict[str, str]:
        """The sites that owe the run an answer, each with the reason that it gave, or ""."""
        owed = "SELECT site, waiting FROM tasks WHERE run = ? AND state = 'open' ORDER BY site"
        return dict(self._database.query(owed, run))

    # The server's side. Another site's task is treated as one that does not exist.

    def await_task(
        self,
        site: str,
        seconds: float,
        abandoned: threading.Event,
        skip: Collection[str],
        check: Callable[[], bool],
    ) -> str | None:
        """The site's oldest open task, waiting up to `seconds`. To stop early, set `abandoned` and `wake`.

        `check` is called at each poll, and ends the wait by raising or by returning True.
        """

        def poll() -> list[str | None]:
            if abandoned.is_set():
                return [None]
            ends = check()
            rows = self._database.query(
                "SELECT id FROM tasks WHERE site = ? AND state = 'open' ORDER BY number", site
            )
            return [task for (task,) in rows if task not in skip] or ([None] if ends else [])

        return next(iter(self._database.wait(("site", site), poll, seconds)), None)

    def defer(self, site: str, task: str, reason: str) -> bool:
        """Note why a task is not answered yet. Returns whether that is news."""
        with self._database.transaction() as connection:
            change = "UPDATE tasks SET waiting = ?1 WHERE id = ?2 AND site = ?3 AND waiting != ?1"
            return connection.execute(change, (reason, task, site)).rowcount > 0

    def wake(self, site: str) -> None:
        self._database.announce(("site", site))

    def read(self, site: str, task: str, offset: int, length: int) -> tuple[int, bytes] | None:
        """A task's size and part of its bytes."""
        rows = self._database.query(
            "SELECT length(payload), substr(payload, ?, ?) FROM tasks JOIN requests ON task = id "
            "WHERE id = ? AND site = ?",
            offset + 1,
            length,
            task,
            site,
        )
        return rows[0] if rows else None

    def state(self, site: str, task: str) -> str | None:
        """One of "open", "answered" and "withdrawn"."""
        rows = self._database.query("SELECT state FROM tasks WHERE id = ? AND site = ?", task, site)
        return rows[0][0] if rows else None

    def store_reply(self, site: str, task: str, payload: bytes) -> None:
        """Keep a task's first reply. A withdrawn task takes one too, in case its run is resumed."""
        with self._database.transaction() as connection:
            runs = connection.execute(
                "SELECT run FROM tasks WHERE id = ? AND site = ? AND state != 'answered'", (task, site)
            ).fetchall()
            if not runs:
                return
            connection.execute("UPDATE tasks SET state = 'answered' WHERE id = ?", (task,))
            connection.execute("INSERT INTO replies VALUES (?, ?)", (task, payload))
        self._database.announce(("run", runs[0][0]))

    def closed_among(self, runs: Collection[str]) -> list[str]:
        running = {run for (run,) in self._database.query("SELECT id FROM runs WHERE closed IS NULL")}
        return [run for run in runs if run not in running]

    def ended_among(self, runs: Collection[str]) -> list[str]:
        """Those that cannot be resumed."""
        unfinished = {run for (run,) in self._database.query("SELECT id FROM runs WHERE outcome IS NULL")}
        return [run for run in runs if run not in unfinished]
