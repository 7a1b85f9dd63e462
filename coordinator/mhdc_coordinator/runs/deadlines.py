"""How long a command waits for sites, and what it says of those it waits for."""

import time
from collections.abc import Callable, Collection

from mhdc_coordinator.coordinator_state import CoordinatorState
from mhdc_coordinator.state.roster import Member
from mhdc_core.errors import FederationError

# A longer gap between looks means that this end was busy or suspended, which is no site's fault.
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
    return "it has not been invited" if member is None else _GONE.get(member.standing, "")


class Deadlines:
    """Called again and again with the sites that owe an answer, it raises once some are overdue.

    That is after `deadline` seconds on one request, or after `absence` seconds with no agent connected.
    Meanwhile it takes over the serving if the process that did so has gone.
    """

    def __init__(
        self,
        office: CoordinatorState,
        run: str,
        deadline: float,
        absence: float,
        progress: Callable[[str], None],
    ) -> None:
        self._office = office
        self._run = run
        self._deadline = deadline
        self._absence = absence
        self._progress = progress
        self.restart()

    def restart(self) -> None:
        """A new request has gone out."""
        self._looked = time.monotonic()
        self._waited = 0.0
        self._away: dict[str, float] = {}

    def __call__(self, awaited: Collection[str]) -> None:
        self._office.listen()
        now, members = time.monotonic(), self._office.roster.members()
        gap, self._looked = min(now - self._looked, _LONGEST_GAP), now
        self._waited += gap
        stated, overdue, notable = self._office.queue.awaited(self._run), {}, []
        for site in sorted(awaited):
            if gone := out_of_network(members.get(site)):
                overdue[site] = gone
                continue
            member = members[site]
            away = self._away[site] = 0 if member.connected else self._away.get(site, 0) + gap
            why = describe_wait(member, stated.get(site, ""))
            if self._waited > self._deadline or away > self._absence:
                overdue[site] = f"after {min(round(self._waited, 1), self._deadline):g} seconds, {why}"
            elif stated.get(site) or away > _QUIET_SECONDS:
                notable.append(f"{site}: {why}")
        if overdue:
            raise OverdueError(overdue)
        if notable:
            self._progress(f"Waiting for {'; '.join(notable)}")


def describe_wait(member: Member, stated: str) -> str:
    if member.standing == "invited":
        return "it has not used its token"
    if not member.connected:
        return "its agent is not connected" + (f" ({member.trouble.rstrip('.')})" if member.trouble else "")
    return stated.rstrip(".") or "its agent is connected and still working"
