"""A coordinator that lasts for one run, with an authority whose key never leaves memory."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from datetime import timedelta
from pathlib import Path

from mhdc._rehearse.agents import AgentProcess
from mhdc_coordinator.runs.deadlines import Deadlines
from mhdc_coordinator.runs.network import QueueNetwork
from mhdc_coordinator.server.handlers import Handlers
from mhdc_coordinator.server.listeners import serve
from mhdc_coordinator.state.database import Database
from mhdc_coordinator.state.enrolment import CertificateIssuer
from mhdc_coordinator.state.queue import Queue
from mhdc_coordinator.state.roster import Roster
from mhdc_core.data.tables import SiteFile
from mhdc_core.errors import FederationError
from mhdc_core.protocol.network import Site
from mhdc_net.certificates import Authority, new_key

_RUN = "rehearsal"
_HOST = "127.0.0.1"
_LIFETIME = timedelta(days=30)
# Agents share this machine's cores, so the more there are, the later each makes its first call.
_ABSENCE_SECONDS, _START_SECONDS = 60, 5


def start_coordinator(
    stack: ExitStack,
    folder: Path,
    agents: Mapping[AgentProcess, SiteFile],
    target: str,
    local_target: Site,
    on_wait: Callable[[], None],
) -> QueueNetwork:
    """Start serving, admit the agents and tell them where to dial. `stack` undoes it all."""
    database = stack.enter_context(closing(Database(folder / "coordinator.sqlite")))
    roster, queue = Roster(database), Queue(database)
    authority = Authority.create(_LIFETIME)
    issuer = CertificateIssuer(database, authority, [_HOST], _LIFETIME)
    port = stack.enter_context(serve(Handlers(database, issuer), f"{_HOST}:0"))

    for agent, file in agents.items():
        # Before the server stops, so that no agent dials a port that someone else may have by then.
        stack.callback(agent.kill)
        key = new_key()
        certificate = authority.certify_site(agent.site, key.public_key(), _LIFETIME)
        authority.credentials(certificate, key).save(agent.credentials)
        roster.admit(agent.site, certificate)
        agent.configure(file, f"{_HOST}:{port}")

    def check() -> None:
        on_wait()
        for agent in agents:
            agent.check()
        for site, reason in queue.awaited(_RUN).items():
            if reason:
                # There is no steward to wait for.
                raise FederationError(
                    f"The study would be held at {site}: {reason}. A rehearsal has no steward to wait for. "
                    "Change the study, or rehearse with --policy open to see the rest."
                )

    deadlines = Deadlines(roster, queue, math.inf, _ABSENCE_SECONDS + _START_SECONDS * len(agents), check)
    sources = tuple(agent.site for agent in agents)
    return stack.enter_context(QueueNetwork(deadlines, _RUN, target, sources, local_target, study=_RUN))
