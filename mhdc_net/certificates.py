"""A certificate authority, and the keys and certificates that each end holds."""

import ipaddress
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from mhdc_core.errors import FederationError
from mhdc_net.files import make_folder, read_file, write_private
from mhdc_net.protocol import SKEW_SECONDS

AUTHORITY, CERTIFICATE, KEY = "authority.pem", "certificate.pem", "key.pem"
PrivateKey = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey

# So that a peer whose clock is a little slow accepts a new certificate.
_BACKDATE = timedelta(seconds=SKEW_SECONDS)
_COMMON_NAME_BYTES = 63
_OWN_AUTHORITY = "mhdc authority"
_FILES = {"authority": AUTHORITY, "key": KEY, "certificate": CERTIFICATE}


def new_key() -> ec.EllipticCurvePrivateKey:
    """A P-256 key. gRPC cannot use Ed25519 or P-521."""
    return ec.generate_private_key(ec.SECP256R1())


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()


def certificates_pem(*certificates: x509.Certificate) -> bytes:
    return b"".join(certificate.public_bytes(serialization.Encoding.PEM) for certificate in certificates)


def key_pem(key: PrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def signing_request(key: PrivateKey) -> bytes:
    """It names nobody: the coordinator takes the name from the invitation."""
    request = x509.CertificateSigningRequestBuilder().subject_name(_name("site")).sign(key, hashes.SHA256())
    return request.public_bytes(serialization.Encoding.PEM)


@dataclass(frozen=True)
class Credentials:
    """One end's side of mutual TLS, as PEM: the authority that it trusts, its certificate and its key.

    `certificate` goes on with any that link it to the authority.
    """

    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)

    def save(self, folder: Path) -> None:
        """Write three files that only their owner can read. None that exists is overwritten."""
        make_folder(folder)
        for part, name in _FILES.items():
            write_private(folder / name, getattr(self, part))

    @staticmethod
    def load(folder: Path) -> "Credentials":
        return Credentials(**{part: read_file(folder / name) for part, name in _FILES.items()})

    @property
    def expiry(self) -> datetime:
        return x509.load_pem_x509_certificate(self.certificate).not_valid_after_utc

    @property
    def renewal_due(self) -> bool:
        """After a third of its life, so that a computer can be off for the other two."""
        issued = x509.load_pem_x509_certificate(self.certificate).not_valid_before_utc + _BACKDATE
        return datetime.now(UTC) > issued + (self.expiry - issued) / 3

    def check(self, owner: str, way_out: str = "get a new certificate") -> None:
        """Say what is wrong with them. A failed handshake would say no more than "Socket closed"."""
        try:
            x509.load_pem_x509_certificate(self.authority)
            certificate = x509.load_pem_x509_certificate(self.certificate)
            key = serialization.load_pem_private_key(self.key, password=None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            raise FederationError(
                f"{owner}'s certificates or key are missing or damaged. Restore them, or {way_out}."
            ) from None
        if key.public_key() != certificate.public_key():
            raise FederationError(
                f"{owner}'s key does not belong to its certificate. Restore them, or {way_out}."
            )
        start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
        if not start <= (now := datetime.now(UTC)) <= end:
            raise FederationError(
                f"{owner}'s certificate is valid from {start:%F %R} to {end:%F %R} UTC, and this computer's "
                f"clock says {now:%F %R}. Correct the clock, or {way_out}."
            )


@dataclass(frozen=True)
class Authority:
    """`above` holds the certificates from this one's issuer up to the root, if it is not one itself."""

    certificate: x509.Certificate
    key: PrivateKey = field(repr=False)
    above: tuple[x509.Certificate, ...] = ()

    @property
    def chain(self) -> tuple[x509.Certificate, ...]:
        return (self.certificate, *self.above)

    @property
    def expiry(self) -> datetime:
        return min(certificate.not_valid_after_utc for certificate in self.chain)

    @property
    def is_made_by_mhdc(self) -> bool:
        return not self.above and self.certificate.subject.rfc4514_string().startswith(
            f"CN={_OWN_AUTHORITY} "
        )

    @staticmethod
    def create(lifetime: timedelta) -> "Authority":
        key = new_key()
        name = _name(f"{_OWN_AUTHORITY} {os.urandom(4).hex()}")
        builder = _builder(name, name, key.public_key(), lifetime, signs=True)
        return Authority(builder.sign(key, hashes.SHA256()), key)

    def certify_site(
        self, site: str, key: ec.EllipticCurvePublicKey, lifetime: timedelta
    ) -> x509.Certificate:
        """A certificate that can dial and cannot serve.

        The name in it is for people, and may be cut short. The coordinator goes by its fingerprint.
        """
        usage = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH])
        # With a space, since TLS holds a name that could be a host's to the authority's name constraints.
        return self._certify(f"mhdc site {site}", key, lifetime, usage)

    def certify_coordinator(
        self, hosts: Sequence[str], key: ec.EllipticCurvePublicKey, lifetime: timedelta
    ) -> x509.Certificate:
        """A certificate that can serve under each name or IP address in `hosts`."""
        usage = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])
        names = x509.SubjectAlternativeName([_host(host) for host in hosts])
        return self._certify("mhdc coordinator", key, lifetime, usage, names)

    def credentials(self, certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey) -> Credentials:
        return Credentials(certificates_pem(self.chain[-1]), self.with_links(certificate), key_pem(key))

    def with_links(self, certificate: x509.Certificate) -> bytes:
        """The certificate, and those between it and the root, as PEM."""
        return certificates_pem(certificate, *self.chain[:-1])

    def _certify(
        self, name: str, key: ec.EllipticCurvePublicKey, lifetime: timedelta, *extensions: x509.ExtensionType
    ) -> x509.Certificate:
        lifetime = min(lifetime, self.expiry - datetime.now(UTC))
        subject = x509.Name([*self._required_prefix(), *_name(name).rdns])
        builder = _builder(subject, self.certificate.subject, key, lifetime, signs=False)
        # An organisation's authority may have derived its key's identifier in another way.
        issuer = [
            x509.AuthorityKeyIdentifier.from_issuer_subject_key_identifier(extension.value)
            for extension in self.certificate.extensions
            if isinstance(extension.value, x509.SubjectKeyIdentifier)
        ]
        for extension in (*issuer, *extensions):
            builder = builder.add_extension(extension, critical=False)
        return builder.sign(self.key, hashes.SHA256())

    def _required_prefix(self) -> list[x509.RelativeDistinguishedName]:
        """How a subject must begin, as in C=CH, O=Hospital, to meet the chain's name constraints."""
        permitted = [
            [
                name.value.rdns
                for name in each.permitted_subtrees or ()
                if isinstance(name, x509.DirectoryName)
            ]
            for certificate in self.chain
            for extension in certificate.extensions
            if isinstance(each := extension.value, x509.NameConstraints)
        ]
        for prefix in (prefix for choices in permitted for prefix in choices):
            if all(any(prefix[: len(one)] == one for one in choices) for choices in permitted if choices):
                return list(prefix)
        return []


def _builder(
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
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, short)])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())
