"""The token that an analyst sends to a station: where to dial, whom to trust, and a secret."""

import base64
import zlib

import msgspec
from cryptography import x509

from mhdc_core.errors import InputError

_PREFIX = "mhdc1_"
_LONGEST = 20_000
_WAY_OUT = "Copy all of it again from the analyst's message, or ask for a new one."


class Token(msgspec.Struct, frozen=True, array_like=True):
    """`address` and `enrolment` are HOST:PORT, and `root` is the authority's certificate as DER.

    A site by files gets no reply to its enrolment, so it takes its name and the coordinator's `file_keys`
    from here. The first release passes over both.
    """

    address: str
    enrolment: str
    secret: bytes
    root: bytes
    site: str = ""
    file_keys: bytes = b""

    def __repr__(self) -> str:
        return f"<Token for {self.address}>"

    def encode(self) -> str:
        body = msgspec.msgpack.encode(self)
        return _PREFIX + base64.urlsafe_b64encode(body + _checksum(body)).decode().rstrip("=")

    @staticmethod
    def decode(text: str) -> "Token":
        """Line breaks and quotes, which mail adds, are ignored. No error repeats the text."""
        text = "".join(text[:_LONGEST].split()).strip("'\"`<>‘’“”")
        if not text.startswith(_PREFIX):
            if text.startswith("mhdc") and text[4:].partition("_")[0].isdecimal() and "_" in text:
                raise InputError("This token comes from a later version of mhdc. Upgrade mhdc at this site.")
            raise InputError(f"That is not a token: one starts with {_PREFIX}. {_WAY_OUT}")
        try:
            content = base64.urlsafe_b64decode(text.removeprefix(_PREFIX) + "==")
            if content[-4:] != _checksum(content[:-4]):
                raise ValueError
            token = msgspec.msgpack.decode(content[:-4], type=Token)
            x509.load_der_x509_certificate(token.root)
        except (ValueError, msgspec.DecodeError):
            raise InputError(f"The token is cut off or mistyped. {_WAY_OUT}") from None
        return token


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4)
