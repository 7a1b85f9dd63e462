"""Why the coordinator rejects a call. Each text is written for whoever reads it at the site."""

from mhdc_core.errors import FederationError
from mhdc_net.protocol import PROTOCOL


class CoordinatorError(FederationError):
    """The coordinator cannot use its own state or ports. A site is told no more than that."""


class NotAdmittedError(FederationError):
    """The caller's certificate or token does not stand for a site."""


class RemovedError(NotAdmittedError):
    """The caller's key is that of a site which was revoked, or has left."""


class ProtocolError(FederationError):
    """The two ends disagree on the version, or on the time."""


class UnknownTaskError(FederationError):
    """The caller has no task with this id."""


class LeaseHeldError(FederationError):
    """Another agent is live under the caller's identity."""


def check_protocol(site: str, stated: str | None) -> None:
    theirs = int(stated) if stated and stated.isdecimal() and len(stated) < 10 else 0
    if theirs != PROTOCOL:
        behind = site if theirs < PROTOCOL else "the coordinator"
        raise ProtocolError(
            f"{site} speaks protocol {theirs} and the coordinator speaks protocol {PROTOCOL}. "
            f"Upgrade mhdc at {behind}."
        )
