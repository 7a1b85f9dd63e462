"""How long a command waits for sites, and what it says of those it waits for."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

from mhdc_coordinator.state.queue import Queue
from mhdc_coordinator.state.roster import Member, Roster
from mhdc_core.errors import FederationError

# A longer gap between checks means that this end was busy or suspended, which is no site's fault.
_LONGEST_GAP = 1.0
# Agents need a moment to find a coordinator that has only just begun to listen.
_QUIET_SECONDS = 3.0
_GONE = {
    "revoked": "it has been revoked",
    "left": "it has left the network",
    "expired": "its certificate or its token has expired",
}


class OverdueError(FederationError):
    """The wait for some sites is over. `reasons` has a clause for each."""

    def __init__(self, reasons: dict[str, str]) -> None:
        self.reasons = reasons
        super().__init__(" ".join(f"{site} gave no answer: {why}." for site, why in reasons.items()))


def out_of_network(member: Member | None) -> str:
    """Why a site can never answer, or ""."""
    return "it has not been invited" if member is None else _GONE.get(member.status, "")


@dataclass
class Deadlines:
    """`check` is called again and again with the sites that owe an answer, and raises if some are overdue.

    That is after `deadline` seconds on one request, or after `absence` seconds with no agent connected.
    `on_check` is called first each time, and `progress` is told of sites that are away or have deferred.
    """

    roster: Roster
    queue: Queue
    deadline: float
    absence: float
    on_check: Callable[[], object] = lambda: None
    progress: Callable[[str], None] = lambda _: None

    def __post_init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """A new request has gone out."""
        self._checked = time.monotonic()
        self._waited = 0.0
        self._away: dict[str, float] = {}

    def check(self, run: str, awaited: Collection[str]) -> None:
        self.on_check()
        now, members = time.monotonic(), self.roster.members()
        gap, self._checked = min(now - self._checked, _LONGEST_GAP), now
        self._waited += gap
        stated, overdue, notable = self.queue.awaited(run), {}, []
        for site in sorted(awaited):
            if gone := out_of_network(members.get(site)):
                overdue[site] = gone
                continue
            member = members[site]
            away = self._away[site] = 0 if member.connected else self._away.get(site, 0) + gap
            why = describe_wait(member, stated.get(site, ""))
            if self._waited > self.deadline or away > self.absence:
                overdue[site] = f"after {min(round(self._waited, 1), self.deadline):g} seconds, {why}"
            elif stated.get(site) or away > _QUIET_SECONDS:
                notable.append(f"{site}: {why}")
        if overdue:
            raise OverdueError(overdue)
        if notable:
            self.progress(f"Waiting for {'; '.join(notable)}")


def describe_wait(member: Member, stated: str) -> str:
    if member.status == "invited":
        return "it has not used its token"
    if not member.connected:
        return "its agent is not connected" + (f" ({member.trouble.rstrip('.')})" if member.trouble else "")
    return stated.rstrip(".") or "its agent is connected and still working"
