"""The sites that work by files, and the request that each run has out to each of them."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

from cryptography import x509

from mhdc_coordinator.state.database import Database
from mhdc_net.certificates import fingerprint


@dataclass(frozen=True)
class FileSite:
    """`keys` are its `FileKeys.public`. Its `certificate` stays here, and ends as any other site's does."""

    name: str
    keys: bytes
    certificate: bytes


@dataclass(frozen=True)
class OpenRequest:
    """`since` is when it was first put, and `waiting` the reason that the site gave for not answering."""

    run: str
    site: str
    task: str
    since: float
    waiting: str


class FileSites:
    def __init__(self, database: Database) -> None:
        self._database = database

    def admitted(self) -> dict[str, FileSite]:
        """Not those that were revoked, or have left, or have joined again by a connection."""
        rows = self._database.query(
            "SELECT site, keys, certificate FROM file_sites JOIN certificates USING (site, fingerprint)"
        )
        return {row[0]: FileSite(*row) for row in rows}

    def record(self, site: FileSite) -> None:
        digest = fingerprint(x509.load_pem_x509_certificate(site.certificate))
        self._database.query(
            "INSERT INTO file_sites VALUES (?1, ?2, ?3, ?4, 0) "
            "ON CONFLICT (site) DO UPDATE SET keys = ?2, certificate = ?3, fingerprint = ?4",
            site.name,
            site.keys,
            site.certificate,
            digest,
        )

    def next_number(self, site: str) -> int:
        """It follows the clock, so that it still grows after a backup is restored."""
        with self._database.transaction() as connection:
            change = "UPDATE file_sites SET number = max(number + 1, ?) WHERE site = ?"
            connection.execute(change, (time.time_ns() // 1000, site))
            return int(self._database.query("SELECT number FROM file_sites WHERE site = ?", site)[0][0])

    def open_tasks(self, run: str) -> dict[str, str]:
        """The task that each site owes a run which is being driven."""
        return dict(self._database.query("SELECT site, id FROM tasks WHERE run = ? AND state = 'open'", run))

    def unfinished_runs(self, site: str) -> tuple[str, ...]:
        asked = "SELECT DISTINCT run FROM tasks JOIN runs ON runs.id = run WHERE site = ? AND outcome IS NULL"
        return tuple(run for (run,) in self._database.query(asked, site))

    def put(self, run: str, tasks: Mapping[str, str]) -> list[OpenRequest]:
        """Record all that a run waits for, by site. A request that was there before keeps its time."""
        with self._database.transaction() as connection:
            for site, task in self._database.query("SELECT site, task FROM file_requests WHERE run = ?", run):
                if tasks.get(site) != task:
                    connection.execute("DELETE FROM file_requests WHERE run = ? AND site = ?", (run, site))
            rows = [(run, site, task, time.time()) for site, task in tasks.items()]
            connection.executemany("INSERT OR IGNORE INTO file_requests VALUES (?, ?, ?, ?)", rows)
        return [request for request in self.requests() if request.run == run]

    def requests(self) -> list[OpenRequest]:
        """Those that an unfinished run still waits for."""
        rows = self._database.query(
            "SELECT f.run, f.site, f.task, since, waiting FROM file_requests f JOIN tasks t ON t.id = f.task "
            "JOIN runs ON runs.id = f.run WHERE outcome IS NULL AND t.state != 'answered' ORDER BY f.site"
        )
        return [OpenRequest(*row) for row in rows]
