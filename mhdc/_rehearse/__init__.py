"""A study run as a real federation on this machine."""

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from mhdc._rehearse.agents import AgentProcess
from mhdc._rehearse.interruptions import Interruptions
from mhdc_coordinator.runs.traffic import Traffic
from mhdc_core.data.tables.paths import is_several
from mhdc_core.errors import FederationError
from mhdc_core.study.study import Study
from mhdc_core.wording import count

if TYPE_CHECKING:
    from mhdc_core.run.findings import Findings
    from mhdc_core.run.jobs import JobOutcomes


def rehearse(
    study: Study, *, progress: Callable[[str], None], policy: str | None = None
) -> tuple["Findings | JobOutcomes", Traffic]:
    """Run `study` with the target in this process and each source in its own, over gRPC on loopback.

    No process, key or file outlives the call, however it ends.
    """
    from mhdc_site.policy.rules import Policy

    policy = Policy.named(Policy.name if policy is None else policy).name
    files = {site: study.file(site) for site in sorted(study.sources)}
    for site, file in files.items():
        if is_several(file.path) or not os.access(str(file.path), os.R_OK):
            # Fail here, where the message can give the path. An agent would keep that to itself.
            study.table(site).headers()
    progress(f"Starting a coordinator and {count(len(files), 'agent')}")
    with Interruptions() as interruptions, ExitStack() as stack:
        try:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mhdc-rehearsal-")))
            agents = {}
            for number, (site, file) in enumerate(files.items()):
                interruptions.check()
                agent = AgentProcess(site, folder, number, policy)
                stack.callback(agent.reap)
                agents[agent] = file

            # Only now, so that the agents start up meanwhile.
            from mhdc._rehearse.coordinator import start_coordinator
            from mhdc_coordinator.runs.jobs import run_over
            from mhdc_core.sites.published import target_site

            target = target_site(study)
            # A KeyboardInterrupt can be swallowed, by a finaliser for one, so each wait looks again.
            network = start_coordinator(
                stack, folder, agents, study.target, target, on_wait=interruptions.check
            )
        except OSError as error:
            raise FederationError(
                f"Cannot set up the rehearsal: {error}. Set TMPDIR to a writable folder with room in it."
            ) from None
        with interruptions.allowed():
            outcome = run_over(study, network, progress)
    return outcome, network.traffic
