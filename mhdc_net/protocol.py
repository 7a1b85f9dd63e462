"""The version, sizes and times on which both ends must agree."""

from mhdc_core.errors import FederationError

PROTOCOL = 1
PROTOCOL_HEADER = "mhdc-protocol"

# gRPC receives at most 4 MiB in one message.
CHUNK_BYTES = 1 << 20
# For one task or reply, both on the wire and decoded. A study of 5,000 covariates needs about 1 MiB.
PAYLOAD_BYTES = 256 << 20

POLL_SECONDS = 20.0
HEARTBEAT_SECONDS = 5.0
# A live agent calls at least once in every poll or heartbeat.
SILENCE_SECONDS = 3 * POLL_SECONDS


class WireError(FederationError):
    """A message is malformed, too large or not finite. The text is a clause, for its catcher to complete."""


def check_size(size: int) -> None:
    """Refuse a payload of `size` bytes if it is past the limit."""
    if size > PAYLOAD_BYTES:
        raise WireError(f"it is larger than the limit of {PAYLOAD_BYTES >> 20} MiB")
