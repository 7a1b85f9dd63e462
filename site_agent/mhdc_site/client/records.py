"""The records that a site and its coordinator compare, in case either has been restored from a backup."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mhdc_net.protocol import LogPosition
from mhdc_net.stubs import coordinator_pb2 as wire
from mhdc_site.client.calls import RemovedError
from mhdc_site.policy import AuditLogError, ReleaseControl, restores

_NOTE, _REVOKED = "roster_note", "revoked_key"


class Records:
    """`key` is the site's own. That it was revoked says nothing of a key with which the site joins again.

    An agent outlasts a full disk, so only `require_compared` and `log` raise `AuditLogError`.
    """

    def __init__(self, control: ReleaseControl, key: bytes) -> None:
        self._ledger, self._recipient = control.ledger, control.recipient
        self._key = hashlib.sha256(key).digest()
        self._unsaved: wire.CoordinatorRecords | None = None
        self._trouble: AuditLogError | None = None

    def offer(self) -> wire.SiteRecords | None:
        """None while the log cannot be used, or else the coordinator would repeat its news without pause."""
        try:
            self._save()
            kept = {row["name"]: row["value"] for row in self._ledger.rows("SELECT * FROM coordinator_notes")}
            own = wire.SiteRecords(
                log=self.log(), roster_note=kept.get(_NOTE), revoked=kept.get(_REVOKED) == self._key
            )
        except AuditLogError as error:
            self._trouble = error
            return None
        self._trouble = None
        return own

    def take(self, told: wire.CoordinatorRecords | None) -> None:
        """The coordinator's response to an offer."""
        self._unsaved = self._unsaved or told
        try:
            self._save()
        except AuditLogError as error:
            self._trouble = error

    def require_compared(self) -> None:
        if self._trouble is not None:
            raise self._trouble

    def log(self) -> wire.LogPosition:
        return wire.LogPosition(**restores.position(self._ledger)._asdict())

    @contextmanager
    def noting_removal(self) -> Iterator[None]:
        """Remember being turned away for good, to remind a coordinator that has forgotten it."""
        try:
            yield
        except RemovedError:
            with suppress(AuditLogError):
                self._keep(_REVOKED, self._key)
            raise

    def _save(self) -> None:
        if (told := self._unsaved) is not None and told.ByteSize():
            restores.catch_up(self._ledger, self._recipient, LogPosition(told.log.entry, told.log.charged))
            if told.roster_note:
                self._keep(_NOTE, told.roster_note)
        self._unsaved = None

    def _keep(self, name: str, value: bytes) -> None:
        with self._ledger.transaction(writes=True) as transaction:
            transaction.rows("REPLACE INTO coordinator_notes VALUES (?, ?)", name, value)
