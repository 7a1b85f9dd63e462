"""The sites that may call, and when each last did."""

import time

from mhdc_coordinator.database import Database

# Each write waits for the disk, so calls closer together than this are noted once.
_NOTE_SECONDS = 1.0


class Roster:
    def __init__(self, database: Database) -> None:
        self._database = database

    def admit(self, site: str, fingerprint: str) -> None:
        """Let the holder of one certificate act as `site`."""
        with self._database.transaction() as connection:
            connection.execute("INSERT OR IGNORE INTO sites (name) VALUES (?)", (site,))
            connection.execute("INSERT INTO certificates VALUES (?, ?)", (fingerprint, site))

    def holder(self, fingerprint: str) -> str | None:
        """The site that a certificate stands for, if it is admitted."""
        rows = self._database.query("SELECT site FROM certificates WHERE fingerprint = ?", fingerprint)
        return rows[0][0] if rows else None

    def note_call(self, site: str) -> None:
        now = time.time()
        recent = "SELECT 1 FROM sites WHERE name = ? AND abs(last_seen - ?) < ?"
        if not self._database.query(recent, site, now, _NOTE_SECONDS):
            with self._database.transaction() as connection:
                connection.execute("UPDATE sites SET last_seen = ? WHERE name = ?", (now, site))

    def last_seen(self) -> dict[str, float | None]:
        """Each site's latest call, in seconds since 1970."""
        return dict(self._database.query("SELECT name, last_seen FROM sites"))
