"""The file that stands in for a connection: signed by its sender, and readable by it and its recipient alone.

A file is the line `mhdc file FORMAT`, the length of the rest, a body, and an Ed25519 signature of all
before it. The body holds a header in the clear, and the compressed contents under AES-256-GCM. That key is
used once, and is encrypted to each of the two ends with HPKE (RFC 9180: X25519, HKDF-SHA256, AES-256-GCM).
"""

import os
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

import msgspec
from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives import hashes, hpke
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, x25519
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from mhdc_core.errors import InputError
from mhdc_net.certificates import PrivateKey
from mhdc_net.protocol import PAYLOAD_BYTES, PROTOCOL, check_size

FORMAT = 1
_MARK = b"mhdc file "
_FIRST_LINE = b"%s%d\n" % (_MARK, FORMAT)
_START = len(_FIRST_LINE) + 8
_KEY_BYTES, _SIGNATURE_BYTES = 32, 64
_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)
# Safe, since no key encrypts twice.
_NONCE = bytes(12)
_ALTERED = "it was altered or damaged on its way. Have it sent again"


class UnusableFileError(InputError):
    """A file must be left alone. The text is a clause, for its catcher to complete."""


class StrayFileError(UnusableFileError):
    """A file is not one of mhdc's at all."""


class FileKeys:
    """One end's two keys for files. They are derived from the key that it has, so no more need be kept."""

    def __init__(self, key: PrivateKey) -> None:
        if isinstance(key, ec.EllipticCurvePrivateKey):
            secret = key.private_numbers().private_value
        else:
            secret = min(key.private_numbers().p, key.private_numbers().q)
        derivation = HKDF(hashes.SHA256(), 2 * _KEY_BYTES, salt=None, info=b"mhdc keys for files")
        seeds = derivation.derive(secret.to_bytes((secret.bit_length() + 7) // 8))
        self.signing = ed25519.Ed25519PrivateKey.from_private_bytes(seeds[:_KEY_BYTES])
        self.reading = x25519.X25519PrivateKey.from_private_bytes(seeds[_KEY_BYTES:])
        self.public: bytes = b"".join(k.public_key().public_bytes_raw() for k in (self.signing, self.reading))


class Header(msgspec.Struct, frozen=True):
    """What anyone can read. `sender` and `recipient` are `FileKeys.public`, and `site` is only a label."""

    site: str
    to_site: bool
    sender: bytes
    recipient: bytes
    protocol: int = PROTOCOL


class _Body(msgspec.Struct, frozen=True):
    header: Header
    keys: tuple[bytes, bytes]
    contents: bytes


def seal(own: FileKeys, header: Header, contents: bytes) -> bytes:
    check_size(len(contents))
    key, context = AESGCM.generate_key(256), _context(header)
    for_sender, for_recipient = (
        _SUITE.encrypt(key, x25519.X25519PublicKey.from_public_bytes(end[_KEY_BYTES:]), context)
        for end in (header.sender, header.recipient)
    )
    encrypted = AESGCM(key).encrypt(_NONCE, zlib.compress(contents), context)
    body = msgspec.msgpack.encode(_Body(header, (for_sender, for_recipient), encrypted))
    signed = _FIRST_LINE + (len(body) + _SIGNATURE_BYTES).to_bytes(8) + body
    return signed + own.signing.sign(signed)


@dataclass(frozen=True)
class SealedFile:
    """A whole file that its header's `sender` signed. Who that is, is for the reader to judge."""

    content: bytes
    _body: _Body

    @property
    def header(self) -> Header:
        return self._body.header

    @staticmethod
    def read(path: Path) -> "SealedFile":
        content = _read_whole(path)
        signed, signature = content[:-_SIGNATURE_BYTES], content[-_SIGNATURE_BYTES:]
        try:
            body = msgspec.msgpack.decode(signed[_START:], type=_Body)
            sender = ed25519.Ed25519PublicKey.from_public_bytes(body.header.sender[:_KEY_BYTES])
            sender.verify(signature, signed)
        except (msgspec.DecodeError, ValueError, RecursionError, InvalidSignature):
            raise UnusableFileError(_ALTERED) from None
        if body.header.protocol != PROTOCOL:
            raise UnusableFileError("it comes from another version of mhdc. Install the same at both ends")
        return SealedFile(content, body)

    def open(self, own: FileKeys) -> bytes:
        """The contents, for the sender or the recipient."""
        context, inflater = _context(self.header), zlib.decompressobj()
        try:
            key = _SUITE.decrypt(self._body.keys[own.public != self.header.sender], own.reading, context)
            compressed = AESGCM(key).decrypt(_NONCE, self._body.contents, context)
            contents = inflater.decompress(compressed, PAYLOAD_BYTES + 1)
        except (InvalidTag, ValueError, zlib.error):
            raise UnusableFileError(_ALTERED) from None
        if not inflater.eof:
            raise UnusableFileError(f"it holds more than the limit of {PAYLOAD_BYTES >> 20} MiB")
        return contents


def _context(header: Header) -> bytes:
    """Binds the contents to both ends, so that nobody can sign another's file as their own."""
    return _FIRST_LINE + msgspec.msgpack.encode(header)


def _read_whole(path: Path) -> bytes:
    """Only the first bytes are read of a file that cannot be a whole one of ours."""
    try:
        with path.open("rb") as file:
            start, size = file.read(_START), os.fstat(file.fileno()).st_size
            if not start.startswith(_FIRST_LINE[: len(start)]):
                if other := re.match(rb"%s(\d+)\n" % _MARK, start):
                    raise UnusableFileError(
                        f"it has format {int(other[1])}, and this version of mhdc reads format {FORMAT}. "
                        "Upgrade mhdc"
                    )
                if start.startswith(_MARK):
                    raise UnusableFileError(_ALTERED)
                raise StrayFileError("it is not one of mhdc's files")
            stated = _START + int.from_bytes(start[len(_FIRST_LINE) :])
            if size > stated or stated > 2 * PAYLOAD_BYTES:
                raise UnusableFileError(_ALTERED)
            if size < stated:
                raise UnusableFileError(
                    "it is cut short. Wait if it is still being copied, or else have it sent again"
                )
            return start + file.read(stated - _START)
    except OSError as error:
        raise UnusableFileError(f"it cannot be read ({error.strerror}). Check its permissions") from None
