"""Single calls to the coordinator, and what to tell a station when one fails."""

import logging
import re
import time
from typing import Any

import grpc

from mhdc_core.errors import FederationError
from mhdc_net.certificates import Credentials
from mhdc_net.channels import open_channel, proxy_for, unusable_proxy
from mhdc_net.protocol import PROTOCOL, PROTOCOL_HEADER, REMOVED_TRAILER, format_time, one_line
from mhdc_net.stubs.coordinator_pb2_grpc import CoordinatorStub, EnrolmentStub

_log = logging.getLogger(__name__)

REJOIN = "ask the analyst for a new token, then run `mhdc site leave` and `mhdc site join`"
FINAL = (
    grpc.StatusCode.UNAUTHENTICATED,
    grpc.StatusCode.FAILED_PRECONDITION,
    grpc.StatusCode.ALREADY_EXISTS,
    grpc.StatusCode.UNIMPLEMENTED,
)
_CALL_SECONDS = 15
# Enough to outlast a dropped connection, or a coordinator that is just starting.
_PERSIST_SECONDS = 3


class RemovedError(FederationError):
    """The coordinator says that this site was revoked, or has left."""


def headers() -> tuple[tuple[str, str], ...]:
    return ((PROTOCOL_HEADER, str(PROTOCOL)),)


def warn_of_proxy(address: str) -> None:
    if problem := unusable_proxy(address):
        _log.warning("%s", problem)


def call_once(address: str, credentials: Credentials, site: str, name: str, request: object) -> Any:
    """Make the call `name` on a new channel. A site with no certificate calls the enrolment service."""
    stub: Any = CoordinatorStub if credentials.certificate else EnrolmentStub
    until = time.monotonic() + _PERSIST_SECONDS
    with open_channel(address, credentials, direct=False) as channel:
        while True:
            try:
                response = getattr(stub(channel), name)(request, metadata=headers(), timeout=_CALL_SECONDS)
            except grpc.RpcError as error:
                if error.code() in FINAL:
                    raise rejection(address, site, error) from None
                if time.monotonic() > until:
                    raise unreachable(address, error, direct=False) from None
            else:
                warn_of_proxy(address)
                return response
            time.sleep(0.1)


def rejection(address: str, site: str, error: grpc.RpcError) -> FederationError:
    reason = one_line(str(error.details()))
    if error.code() is grpc.StatusCode.UNIMPLEMENTED:
        reason = (
            "It does not know this call. Check the port, and that both ends have the same version of mhdc."
        )
    # gRPC's type stubs do not know that these are pairs.
    trailers: Any = error.trailing_metadata() or ()
    removed = REMOVED_TRAILER in dict(trailers)
    return (RemovedError if removed else FederationError)(
        f"The coordinator at {address} turned {site} away. {reason}"
    )


def unreachable(address: str, error: grpc.RpcError, *, direct: bool) -> FederationError:
    """gRPC has one code for every failure to connect, so the advice goes by its own text."""
    details = one_line(str(error.details()).rpartition("last error: ")[2], 300)
    details = re.sub(r"^[A-Z_]+: (ipv[46]:\S+ )?", "", details)
    lowered, proxy = details.lower(), None if direct else proxy_for(address)
    if "not yet valid" in lowered or "has expired" in lowered:
        advice = (
            f"Its certificate is not valid by this computer's clock, which says {format_time(time.time())}. "
            "Correct the clock, or if it is right, tell the analyst."
        )
    elif any(sign in lowered for sign in ("certificate", "hostname", "peer name")):
        advice = (
            "What answers there cannot prove that it is this network's coordinator. Ask the analyst whether "
            "it was set up anew, and your network's staff whether a gateway inspects TLS."
        )
    elif not direct and (problem := unusable_proxy(address)):
        advice = f"{problem} Ask the analyst, too, whether `mhdc coordinator serve` is running."
    elif proxy:
        # A proxy's address may hold a password.
        shown = proxy.partition("://")[2].rpartition("@")[2]
        advice = (
            f"Check that the proxy {shown} allows CONNECT to that port, or list the host in NO_PROXY, "
            "and ask the analyst whether `mhdc coordinator serve` is running."
        )
    else:
        advice = (
            "Ask the analyst whether `mhdc coordinator serve` is running, and check that a firewall lets "
            "this computer dial that port. If it must go through a proxy, set HTTPS_PROXY."
        )
    return FederationError(f"Cannot reach the coordinator at {address} ({details}). {advice}")
