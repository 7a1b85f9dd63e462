"""A certificate authority, and the keys and certificates that each end holds."""

import ipaddress
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from mhdc_core.errors import FederationError

# So that a peer whose clock is a little slow accepts a new certificate.
_BACKDATE = timedelta(hours=1)
_COMMON_NAME_BYTES = 63
_FILES = {"authority": "authority.pem", "certificate": "certificate.pem", "key": "key.pem"}


def new_key() -> ec.EllipticCurvePrivateKey:
    """A P-256 key. gRPC cannot use Ed25519 or P-521."""
    return ec.generate_private_key(ec.SECP256R1())


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()


@dataclass(frozen=True)
class Credentials:
    """One end's side of mutual TLS, as PEM: the authority that it trusts, its certificate and its key."""

    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)

    def save(self, folder: Path) -> None:
        """Write three files that only their owner can read. None that exists is overwritten."""
        folder.mkdir(mode=0o700, exist_ok=True)
        for part, name in _FILES.items():
            with os.fdopen(os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                file.write(getattr(self, part))

    @staticmethod
    def load(folder: Path) -> "Credentials":
        try:
            return Credentials(**{part: (folder / name).read_bytes() for part, name in _FILES.items()})
        except OSError as error:
            raise FederationError(
                f"Cannot read {error.filename}: {error.strerror}. Restore it, or get a new certificate."
            ) from None

    def check(self, owner: str) -> None:
        """Say what is wrong with them. A failed handshake would say no more than "Socket closed"."""
        try:
            x509.load_pem_x509_certificate(self.authority)
            certificate = x509.load_pem_x509_certificate(self.certificate)
            key = serialization.load_pem_private_key(self.key, password=None)
        except (ValueError, TypeError):
            raise FederationError(
                f"{owner}'s certificates or key are missing or damaged. Get a new certificate."
            ) from None
        if key.public_key() != certificate.public_key():
            raise FederationError(f"{owner}'s key does not belong to its certificate. Get a new certificate.")
        start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
        if not start <= (now := datetime.now(UTC)) <= end:
            raise FederationError(
                f"{owner}'s certificate is valid from {start:%F %R} to {end:%F %R} UTC, and this computer's "
                f"clock says {now:%F %R}. Correct the clock, or get a new certificate."
            )


@dataclass(frozen=True)
class Authority:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey = field(repr=False)

    @staticmethod
    def create(lifetime: timedelta) -> "Authority":
        key = new_key()
        name = _name(f"mhdc authority {os.urandom(4).hex()}")
        builder = _draft(name, name, key.public_key(), lifetime, signs=True)
        return Authority(builder.sign(key, hashes.SHA256()), key)

    def certify_site(
        self, site: str, key: ec.EllipticCurvePublicKey, lifetime: timedelta
    ) -> x509.Certificate:
        """A certificate that can dial and cannot serve.

        The name in it is for people, and may be cut short. The coordinator goes by its fingerprint.
        """
        return self._certify(site, key, lifetime, x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]))

    def certify_coordinator(
        self, hosts: Sequence[str], key: ec.EllipticCurvePublicKey, lifetime: timedelta
    ) -> x509.Certificate:
        """A certificate that can serve under each name or IP address in `hosts`."""
        usage = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])
        names = x509.SubjectAlternativeName([_host(host) for host in hosts])
        return self._certify("mhdc coordinator", key, lifetime, usage, names)

    def credentials(self, certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey) -> Credentials:
        pem = serialization.Encoding.PEM
        return Credentials(
            authority=self.certificate.public_bytes(pem),
            certificate=certificate.public_bytes(pem),
            key=key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
        )

    def _certify(
        self, name: str, key: ec.EllipticCurvePublicKey, lifetime: timedelta, *extensions: x509.ExtensionType
    ) -> x509.Certificate:
        builder = _draft(_name(name), self.certificate.subject, key, lifetime, signs=False)
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        for extension in (issuer, *extensions):
            builder = builder.add_extension(extension, critical=False)
        return builder.sign(self.key, hashes.SHA256())


def _draft(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePublicKey, lifetime: timedelta, *, signs: bool
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=signs,
        crl_sign=signs,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _BACKDATE)
        .not_valid_after(now + lifetime)
        .add_extension(x509.BasicConstraints(ca=signs, path_length=0 if signs else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def _name(text: str) -> x509.Name:
    printable = "".join(filter(str.isprintable, text))
    short = printable.encode()[:_COMMON_NAME_BYTES].decode(errors="ignore")
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, short or "site")])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())
