"""Reading a certificate authority from its files, and checking that it can serve."""

from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from mhdc_core.errors import InputError
from mhdc_net.certificates import Authority, PrivateKey
from mhdc_net.files import read_file


def read_authority(certificates: Path, key_file: Path) -> Authority:
    """`certificates` holds the authority's own and, in any order, those above it up to the root."""
    key = _read_key(key_file)
    try:
        found = x509.load_pem_x509_certificates(read_file(certificates))
        own = next((c for c in found if c.public_key() == key.public_key()), None)
        signs = own is not None and _can_sign(own)
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(
            f"{certificates} is damaged, or is not a certificate in PEM form. Replace it."
        ) from None
    if own is None:
        raise InputError(f"The key {key_file} does not belong to {certificates}. Give a matching pair.")
    if not signs:
        raise InputError(f"{certificates} may not sign certificates. Ask for one that is marked as a CA.")
    chain = [own]
    while not _is_root(chain[-1]):
        if weak := _weak_hash(chain[-1]):
            raise InputError(
                f"{certificates} holds {chain[-1].subject.rfc4514_string()}, which is signed with {weak}. "
                "Only a root may be, since such signatures can be forged. Ask for one signed with SHA-256."
            )
        issuer = next((c for c in found if c not in chain and issued(c, chain[-1])), None)
        if issuer is None:
            raise InputError(
                f"{certificates} lacks the certificate of {chain[-1].issuer.rfc4514_string()}. "
                "Append every certificate up to the root to that file."
            )
        chain.append(issuer)
    return Authority(own, key, tuple(chain[1:]))


def check_dates(authority: Authority) -> None:
    start, now = max(c.not_valid_before_utc for c in authority.chain), datetime.now(UTC)
    if not start <= now <= authority.expiry:
        raise InputError(
            f"The certificate authority is valid from {start:%F %R} to {authority.expiry:%F %R} UTC, and "
            f"this computer's clock says {now:%F %R}. Correct the clock, or set up a new coordinator."
        )


def _read_key(path: Path) -> PrivateKey:
    try:
        key = load_pem_private_key(read_file(path), password=None)
    except TypeError:
        raise InputError(
            f"{path} has a passphrase, and the coordinator must sign unattended. "
            "Give a copy without one, from `openssl pkey`."
        ) from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{path} is damaged, or is not a private key in PEM form. Replace it.") from None
    if isinstance(key, rsa.RSAPrivateKey) and key.key_size >= 2048:
        return key
    if isinstance(key, ec.EllipticCurvePrivateKey) and isinstance(key.curve, ec.SECP256R1 | ec.SECP384R1):
        return key
    raise InputError(f"gRPC cannot use a key like {path}. Use P-256, P-384, or RSA of 2048 bits or more.")


def _can_sign(certificate: x509.Certificate) -> bool:
    values = [extension.value for extension in certificate.extensions]
    is_ca = any(isinstance(value, x509.BasicConstraints) and value.ca for value in values)
    return is_ca and all(value.key_cert_sign for value in values if isinstance(value, x509.KeyUsage))


def _is_root(certificate: x509.Certificate) -> bool:
    """A root is trusted as it is, so TLS never looks at its own signature, however weak."""
    if _weak_hash(certificate):
        return certificate.issuer == certificate.subject
    return issued(certificate, certificate)


def _weak_hash(certificate: x509.Certificate) -> str | None:
    try:
        algorithm = certificate.signature_hash_algorithm
    except UnsupportedAlgorithm:
        return "an unknown algorithm"
    return algorithm.name.upper() if isinstance(algorithm, hashes.SHA1 | hashes.MD5) else None


def issued(issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True
