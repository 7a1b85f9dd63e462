"""The sites that may call, and what is known of each."""

import sqlite3
import time
from dataclasses import dataclass

from cryptography import x509

from mhdc_coordinator.state.database import Database
from mhdc_net.certificates import fingerprint
from mhdc_net.protocol import ATTEND_SECONDS

_TROUBLE_SECONDS = 24 * 3600


@dataclass(frozen=True)
class Member:
    """`status` is "invited", "enrolled", "expired", "revoked" or "left". Times are seconds since 1970.

    `expires` belongs to the certificate, or to the token of a site that is only invited. `trouble` is the
    last reason, within a day, for which one of its calls was turned away.
    """

    status: str
    connected: bool
    last_seen: float | None
    expires: float | None
    trouble: str


class Roster:
    def __init__(self, database: Database) -> None:
        self._database = database

    def admit(self, site: str, certificate: x509.Certificate) -> None:
        """Let the holder of one certificate act as `site`."""
        with self._database.transaction() as connection:
            admit(connection, site, certificate)

    def remove(self, site: str, status: str) -> bool:
        """Void a site's certificates and its token. Returns whether there is such a site."""
        with self._database.transaction() as connection:
            found = remove(connection, site, status)
        # Every agent is to hear of it.
        self._database.announce(None)
        return found

    def holder(self, fingerprint: str) -> str | None:
        """The site that a certificate stands for, if it is admitted."""
        rows = self._database.query("SELECT site FROM certificates WHERE fingerprint = ?", fingerprint)
        return rows[0][0] if rows else None

    def note_presence(self, site: str, present: bool) -> None:
        self._database.query(
            "UPDATE sites SET last_seen = ?, present = ? WHERE name = ?", time.time(), present, site
        )

    def note_all_absent(self) -> None:
        self._database.query("UPDATE sites SET present = 0 WHERE present")

    def note_trouble(self, site: str, trouble: str) -> None:
        self._database.query(
            "UPDATE sites SET trouble = ?, troubled = ? WHERE name = ?", trouble, time.time(), site
        )

    def members(self) -> dict[str, Member]:
        rows = self._database.query(
            "SELECT name, standing, present, last_seen, trouble, troubled, coalesce("
            "(SELECT max(expires) FROM certificates WHERE site = name), "
            "(SELECT expires FROM invitations WHERE site = name)) FROM sites ORDER BY name"
        )
        now, members = time.time(), {}
        for name, status, present, seen, trouble, troubled, expires in rows:
            if expires is not None and expires < now:
                status = "expired"
            connected = status == "enrolled" and bool(present) and now - seen < 3 * ATTEND_SECONDS
            recent = trouble if trouble and now - troubled < _TROUBLE_SECONDS else ""
            members[name] = Member(status, connected, seen, expires, recent)
        return members


def remove(connection: sqlite3.Connection, site: str, status: str) -> bool:
    connection.execute(
        "INSERT OR IGNORE INTO removals SELECT digest, used_by, ? FROM invitations WHERE site = ?",
        (status, site),
    )
    connection.execute("DELETE FROM certificates WHERE site = ?", (site,))
    connection.execute("DELETE FROM invitations WHERE site = ?", (site,))
    change = "UPDATE sites SET standing = ?, present = 0, trouble = '' WHERE name = ?"
    return connection.execute(change, (status, site)).rowcount > 0


def set_status(connection: sqlite3.Connection, site: str, status: str) -> None:
    connection.execute(
        "INSERT INTO sites (name, standing) VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET standing = ?2",
        (site, status),
    )


def admit(connection: sqlite3.Connection, site: str, certificate: x509.Certificate) -> None:
    set_status(connection, site, "enrolled")
    connection.execute(
        "INSERT INTO certificates VALUES (?, ?, ?)",
        (fingerprint(certificate), site, certificate.not_valid_after_utc.timestamp()),
    )
