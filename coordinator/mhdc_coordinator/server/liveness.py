"""Telling a dead site from a slow one."""

import time
from collections.abc import Collection

from mhdc_coordinator.state.roster import Roster
from mhdc_core.errors import FederationError
from mhdc_net.protocol import SILENCE_SECONDS

# A longer gap between looks means that this end was busy or suspended, which is no site's fault.
_LONGEST_GAP = 1.0


class Liveness:
    """Called with the awaited sites again and again, it raises once one has been silent for `seconds`."""

    def __init__(self, roster: Roster, seconds: float = SILENCE_SECONDS) -> None:
        self._roster = roster
        self._seconds = seconds
        self._looked = time.monotonic()
        self._seen: dict[str, float | None] = {}
        self._silence: dict[str, float] = {}

    def __call__(self, awaited: Collection[str]) -> None:
        now, seen = time.monotonic(), self._roster.last_seen()
        gap = min(now - self._looked, _LONGEST_GAP)
        self._silence = {
            site: self._silence.get(site, 0) + gap
            for site in awaited
            if seen.get(site) == self._seen.get(site)
        }
        self._looked, self._seen = now, seen
        for site in sorted(self._silence):
            if self._silence[site] > self._seconds:
                raise FederationError(
                    f"Nothing has been heard from {site} for {self._seconds:g} seconds. "
                    "Check that its agent is running and can reach the coordinator."
                )
