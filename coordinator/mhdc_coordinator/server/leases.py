"""One live agent for each site.

An agent keeps a call open for as long as it lives, so its lease ends the moment its process dies. A
power cut closes no connection, though. So when a second agent comes, the first one's call is ended, and it
keeps its lease only by calling again.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from mhdc_coordinator.errors import LeaseHeldError
from mhdc_coordinator.state.roster import Roster
from mhdc_core.errors import FederationError

_log = logging.getLogger(__name__)

_CHALLENGE_SECONDS = 3.0


@dataclass
class _Lease:
    agent: str
    calls: int = 0
    challenges: int = 0


class AgentLeases:
    def __init__(self, roster: Roster, attend_seconds: float) -> None:
        self._roster = roster
        self._attend_seconds = attend_seconds
        self._leases: dict[str, _Lease] = {}
        self._changed = threading.Condition()

    def claim(self, site: str, agent: str) -> None:
        """Raise if another agent is live as `site`."""
        with self._changed:
            self._claim(site, agent)

    def attend(self, site: str, agent: str, on_end: Callable[[Callable[[], None]], object]) -> None:
        """Hold the lease until it is time to call again, or the call breaks."""
        broken = threading.Event()

        def end() -> None:
            broken.set()
            with self._changed:
                self._changed.notify_all()

        on_end(end)
        with self._changed:
            self._claim(site, agent)
            if site not in self._leases:
                _log.info("%s is connected.", site)
            lease = self._leases.setdefault(site, _Lease(agent))
            lease.calls += 1
            call, challenges = lease.calls, lease.challenges
            self._changed.notify_all()
            self._note(site, True)
            self._changed.wait_for(
                lambda: broken.is_set() or lease.challenges > challenges, self._attend_seconds
            )
            if broken.is_set() and self._leases.get(site) is lease and lease.calls == call:
                del self._leases[site]
                self._changed.notify_all()
                self._note(site, False)
                _log.info("%s is disconnected.", site)

    def _claim(self, site: str, agent: str) -> None:
        while (lease := self._leases.get(site)) is not None and lease.agent != agent:
            calls, deadline = lease.calls, time.monotonic() + _CHALLENGE_SECONDS
            lease.challenges += 1
            self._changed.notify_all()
            while self._leases.get(site) is lease and lease.calls == calls:
                if not self._changed.wait(deadline - time.monotonic()) and self._leases.get(site) is lease:
                    del self._leases[site]
            if self._leases.get(site) is lease:
                self._roster.note_trouble(site, f"A second agent called as {site}, and was turned away.")
                raise LeaseHeldError(
                    f"Another agent is already running as {site}. Stop that one first. "
                    "If you know of none, ask the analyst to revoke this site."
                )

    def _note(self, site: str, present: bool) -> None:
        # A full disk shows where a reply is stored. It must not cost an agent its lease.
        with suppress(FederationError):
            self._roster.note_presence(site, present)
