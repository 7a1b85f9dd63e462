"""The version, sizes and times on which both ends must agree."""

from datetime import UTC, datetime
from typing import NamedTuple

from mhdc_core.errors import FederationError

PROTOCOL = 1
PROTOCOL_HEADER = "mhdc-protocol"
AGENT_HEADER = "mhdc-agent"
# With a rejection: the caller is known to have been removed, and is not merely unknown.
REMOVED_TRAILER = "mhdc-removed"

# gRPC receives at most 4 MiB in one message.
CHUNK_BYTES = 1 << 20
# For an agent that names no size. At 128 kbit/s it holds up a sign of life for 8 s, and 15 s are allowed.
DEFAULT_CHUNK_BYTES = 1 << 17
# For one task or reply, both on the wire and decoded. A study of 5,000 covariates needs about 1 MiB.
PAYLOAD_BYTES = 256 << 20

POLL_SECONDS = 20.0
# How soon an agent tries a deferred task again.
RETRY_SECONDS = 2.0
# A live agent calls this often, whether it works or waits.
ATTEND_SECONDS = 10.0
# How far the two ends' clocks may differ. Certificates are backdated by as much.
SKEW_SECONDS = 3600


class LogPosition(NamedTuple):
    """How far a site's audit log has come: its last entry, and the numbers charged in all."""

    entry: int = 0
    charged: int = 0

    def is_beyond(self, other: "LogPosition") -> bool:
        """One that no log could reach is not believed."""
        return max(self) < 1 << 50 and (self.entry > other.entry or self.charged > other.charged)


class WireError(FederationError):
    """A message is malformed, too large or not finite. The text is a clause, for its catcher to complete."""


def format_time(seconds: float) -> str:
    """A time since 1970, as messages give it."""
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M} UTC"


def one_line(text: str, most: int = 1000) -> str:
    """The other end's text, on one line and unable to drive a terminal."""
    return "".join(c if c.isprintable() else " " for c in text[:most])


def check_size(size: int) -> None:
    """Refuse a payload of `size` bytes if it is past the limit."""
    if size > PAYLOAD_BYTES:
        raise WireError(f"it is larger than the limit of {PAYLOAD_BYTES >> 20} MiB")
