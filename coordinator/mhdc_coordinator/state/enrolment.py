"""Issuing certificates: to a site that brings a token, to one that renews, and to the coordinator itself."""

import hashlib
import logging
import secrets
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from mhdc_coordinator.errors import NotAdmittedError, ProtocolError
from mhdc_coordinator.state.authority import issued
from mhdc_coordinator.state.database import Database
from mhdc_coordinator.state.restores import note_sign
from mhdc_coordinator.state.roster import admit, remove, set_status
from mhdc_core.errors import InputError
from mhdc_net.certificates import Authority, Credentials, fingerprint, new_key
from mhdc_net.protocol import SKEW_SECONDS, format_time
from mhdc_net.stubs import coordinator_pb2 as calls

_log = logging.getLogger(__name__)

_ASK_AGAIN = "Ask the analyst for a new one."


@dataclass
class CertificateIssuer:
    """`hosts` are the names that sites dial, and `lifetime` that of each certificate issued."""

    database: Database
    authority: Authority
    hosts: Sequence[str]
    lifetime: timedelta

    def __post_init__(self) -> None:
        self._own: Credentials | None = None
        self._renewing = threading.Lock()

    def own_credentials(self) -> Credentials:
        """The coordinator's, renewed when due. Their key never leaves memory."""
        with self._renewing:
            if self._own is None or (self._own.renewal_due and self.authority.expiry > datetime.now(UTC)):
                key = new_key()
                certificate = self.authority.certify_coordinator(self.hosts, key.public_key(), self.lifetime)
                self._own = self.authority.credentials(certificate, key)
            return self._own

    def invite(self, site: str, lifetime: timedelta) -> bytes:
        """A secret that enrols `site` once. It voids any earlier one, and only its digest is kept."""
        secret, now = secrets.token_bytes(20), time.time()
        with self.database.transaction() as connection:
            if self.database.query("SELECT 1 FROM certificates WHERE site = ? AND expires > ?", site, now):
                raise InputError(
                    f"{site} is enrolled already. To enrol it again, run `mhdc coordinator revoke` first."
                )
            remove(connection, site, "revoked")
            set_status(connection, site, "invited")
            connection.execute(
                "INSERT OR REPLACE INTO invitations VALUES (?, ?, ?, NULL)",
                (site, hashlib.sha256(secret).digest(), now + lifetime.total_seconds()),
            )
        return secret

    def join(self, request: calls.JoinRequest) -> calls.Grant:
        """The key that used a token may use it again, since the first answer may have been lost."""
        key, now = _requested_key(request.signing_request), time.time()
        holder = _digest(key)
        with self.database.transaction() as connection:
            found = self.database.query(
                "SELECT site, expires, used_by FROM invitations WHERE digest = ?",
                hashlib.sha256(request.secret).digest(),
            )
            if not found:
                raise NotAdmittedError(f"The token is unknown: it was revoked or replaced. {_ASK_AGAIN}")
            site, expires, used_by = found[0]
            if used_by not in (None, holder):
                raise NotAdmittedError(
                    f"The token for {site} has been used already, and works only once. {_ASK_AGAIN} "
                    "If it was not used by you, say so."
                )
            if expires < now:
                raise NotAdmittedError(
                    f"The token for {site} expired at {format_time(expires)}. {_ASK_AGAIN}"
                )
            if not abs(request.time - now) < SKEW_SECONDS:
                raise ProtocolError(
                    f"{site}'s clock is {abs(request.time - now) / 3600:.1f} hours off the coordinator's, "
                    f"which says {format_time(now)}. Correct the wrong one, then use the same token again."
                )
            certificate = self.authority.certify_site(site, key, self.lifetime)
            connection.execute("UPDATE invitations SET used_by = ? WHERE site = ?", (holder, site))
            admit(connection, site, certificate)
        _log.info("%s has enrolled.", site)
        return calls.Grant(site=site, certificate=self.authority.with_links(certificate))

    def renew(self, site: str, presented: bytes) -> calls.Grant:
        old = x509.load_pem_x509_certificate(presented)
        key = old.public_key()
        assert isinstance(key, ec.EllipticCurvePublicKey)
        new = self.authority.certify_site(site, key, self.lifetime)
        with self.database.transaction() as connection:
            if not self.database.query("SELECT 1 FROM certificates WHERE fingerprint = ?", fingerprint(old)):
                raise NotAdmittedError("This site's certificate has just been revoked.")
            # The old one stays, in case this answer is lost.
            connection.execute(
                "DELETE FROM certificates WHERE site = ? AND fingerprint != ?", (site, fingerprint(old))
            )
            admit(connection, site, new)
        _log.info("%s has renewed its certificate, until %s.", site, new.not_valid_after_utc.date())
        return calls.Grant(site=site, certificate=self.authority.with_links(new))

    def recognise(self, presented: bytes) -> str | None:
        """Admit a certificate that is not on record, if it is for an enrolled site's key.

        A renewal keeps the key, so this is one that a restore at either end has brought back or forgotten.
        """
        certificate = x509.load_pem_x509_certificate(presented)
        if not issued(self.authority.certificate, certificate):
            return None
        key, expires = _digest(certificate.public_key()), certificate.not_valid_after_utc.timestamp()
        if not self.database.query(enrolled := "SELECT site FROM invitations WHERE used_by = ?", key):
            return None
        with self.database.transaction() as connection:
            # It may have been revoked since, or admitted by the same agent's other call.
            for (site,) in self.database.query(enrolled, key):
                known = dict(
                    self.database.query("SELECT fingerprint, expires FROM certificates WHERE site = ?", site)
                )
                if expires > max(known.values(), default=0):
                    note_sign(connection, f"{site} had renewed its certificate, which is admitted again")
                if fingerprint(certificate) not in known:
                    admit(connection, site, certificate)
                return str(site)
        return None

    def was_removed(self, presented: bytes) -> bool:
        key = _digest(x509.load_pem_x509_certificate(presented).public_key())
        return bool(self.database.query("SELECT 1 FROM removals WHERE key = ?", key))


def _digest(key: CertificatePublicKeyTypes) -> bytes:
    return hashlib.sha256(key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)).digest()


def _requested_key(pem: bytes) -> ec.EllipticCurvePublicKey:
    with suppress(ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        request = x509.load_pem_x509_csr(pem)
        key = request.public_key()
        is_signed = request.is_signature_valid
        if is_signed and isinstance(key, ec.EllipticCurvePublicKey) and isinstance(key.curve, ec.SECP256R1):
            return key
    raise NotAdmittedError("The signing request is not one for a P-256 key. Join from an empty folder.")
