"""What a coordinator that was restored from a backup learns from its sites, and what it keeps for theirs.

Every agent holds a note of the enrolments that have ended. It is encrypted, so a site can neither read nor
forge it. The list only grows, so two notes are joined without asking which is the newer.
"""

import logging
import os
import sqlite3
import time

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from mhdc_coordinator.state.database import Database
from mhdc_coordinator.state.roster import remove
from mhdc_net.certificates import PrivateKey
from mhdc_net.protocol import LogPosition, format_time
from mhdc_net.sealing import FileKeys
from mhdc_net.stubs import coordinator_pb2 as calls

_log = logging.getLogger(__name__)

_NOTE_FORMAT, _NONCE_BYTES = b"\x01", 12
# The digests of an enrolment's token and key, and the standing with which it ended.
_Removal = tuple[bytes, bytes | None, str]


class SiteRecords:
    """The records that a coordinator and its sites hold for each other."""

    def __init__(self, database: Database, key: PrivateKey) -> None:
        self._database = database
        derivation = HKDF(hashes.SHA256(), 32, salt=None, info=b"mhdc roster note")
        self._cipher = AESGCM(derivation.derive(FileKeys(key).signing.private_bytes_raw()))

    def learn(self, site: str, told: calls.SiteRecords) -> None:
        self.note_log(site, LogPosition(told.log.entry, told.log.charged))
        if lost := self._read(told.roster_note) - self._removals():
            with self._database.transaction() as connection:
                for token, key, standing in lost:
                    added = connection.execute(
                        "INSERT OR IGNORE INTO removals VALUES (?, ?, ?)", (token, key, standing)
                    )
                    holders = self._database.query("SELECT site FROM invitations WHERE digest = ?", token)
                    for (name,) in holders:
                        remove(connection, name, standing)
                        ended = "had left" if standing == "left" else "had been revoked"
                        note_sign(connection, f"{name} {ended}, as {site}'s agent showed, and is out again")
                    if added.rowcount and not holders:
                        note_sign(connection, f"{site}'s agent knew of a removal that it had no record of")
            self._database.announce(None)
        if told.revoked:
            with self._database.transaction() as connection:
                remove(connection, site, "revoked")
                note_sign(connection, f"{site} had been revoked, as its own agent said, and is out again")
            self._database.announce(None)

    def note_log(self, site: str, log: LogPosition) -> None:
        """Keep the furthest that a site's audit log is known to have come."""
        if log.is_beyond(self.log(site)):
            furthest = "log_entry = max(log_entry, ?), log_charged = max(log_charged, ?)"
            self._database.query(f"UPDATE sites SET {furthest} WHERE name = ?", *log, site)

    def log(self, site: str) -> LogPosition:
        found = self._database.query("SELECT log_entry, log_charged FROM sites WHERE name = ?", site)
        return LogPosition(*found[0]) if found else LogPosition()

    def news(self, site: str, told: calls.SiteRecords) -> calls.CoordinatorRecords | None:
        """What the site lacks, if anything."""
        log, removals, note = self.log(site), self._removals(), b""
        if removals - self._read(told.roster_note):
            nonce, contents = os.urandom(_NONCE_BYTES), msgspec.msgpack.encode(removals)
            note = _NOTE_FORMAT + nonce + self._cipher.encrypt(nonce, contents, _NOTE_FORMAT)
        if note or log.is_beyond(LogPosition(told.log.entry, told.log.charged)):
            return calls.CoordinatorRecords(log=calls.LogPosition(**log._asdict()), roster_note=note)
        return None

    def _removals(self) -> set[_Removal]:
        return set(self._database.query("SELECT token, key, standing FROM removals"))

    def _read(self, note: bytes) -> set[_Removal]:
        """Nothing, if it is damaged or another coordinator's."""
        nonce, encrypted = note[1 : 1 + _NONCE_BYTES], note[1 + _NONCE_BYTES :]
        try:
            return msgspec.msgpack.decode(
                self._cipher.decrypt(nonce, encrypted, _NOTE_FORMAT), type=set[_Removal]
            )
        except (InvalidTag, ValueError):
            return set()


def note_sign(connection: sqlite3.Connection, sign: str) -> None:
    """Record, as a clause, something which shows that the state is older than it was."""
    if connection.execute("INSERT OR IGNORE INTO restore_signs VALUES (?)", (sign,)).rowcount:
        _log.warning("The coordinator's state was restored: %s.", sign)


def mark_restored(database: Database, made: float) -> None:
    """Nobody drives the backup's runs any more, and its unused tokens may have been used or revoked since."""
    with database.transaction() as connection:
        connection.execute("UPDATE runs SET closed = ? WHERE closed IS NULL", (time.time(),))
        connection.execute("UPDATE tasks SET state = 'withdrawn' WHERE state = 'open'")
        connection.execute("UPDATE invitations SET expires = min(expires, ?)", (time.time(),))
        sign = f"its backup was made at {format_time(made)}, and the tokens unused by then are void"
        connection.execute("INSERT OR IGNORE INTO restore_signs VALUES (?)", (sign,))


def restore_warnings(database: Database) -> list[str]:
    if not (signs := [sign for (sign,) in database.query("SELECT sign FROM restore_signs ORDER BY rowid")]):
        return []
    return [
        f"The coordinator's state was restored: {'; '.join(signs)}. It learns of renewals and removals from "
        "agents as they connect. It cannot know of a removal that no agent heard of, nor of later runs, "
        "and a site that joined later needs a new token. Check the sites in `mhdc coordinator status`, "
        "revoke any that should be out, then run `mhdc coordinator confirm`."
    ]


def confirm_roster(database: Database) -> bool:
    """End the warning. Returns whether there was one."""
    with database.transaction() as connection:
        return connection.execute("DELETE FROM restore_signs").rowcount > 0
