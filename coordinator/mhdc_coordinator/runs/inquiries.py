"""Questions that spend no budget: what sites offer, and whether they would allow a study."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

from mhdc_coordinator.coordinator_state import CoordinatorState
from mhdc_coordinator.runs.by_files import AwaitingFilesError, Exchange, deadlines_for, require_folder
from mhdc_coordinator.runs.deadlines import OverdueError
from mhdc_coordinator.runs.jobs import outline_of, source_openings, target_openings
from mhdc_coordinator.runs.network import CHECK_SECONDS, read_reply
from mhdc_coordinator.runs.targets import target_agents
from mhdc_coordinator.state.queue import task_id
from mhdc_core.errors import Error, EstimationError, FederationError
from mhdc_core.methods.registry import check_federated
from mhdc_core.protocol import messages as m
from mhdc_core.run.jobs import local_jobs
from mhdc_core.sites.published import target_site
from mhdc_core.study.plan import for_site
from mhdc_core.study.study import Study
from mhdc_net.tasks import OFFER, PREVIEW, Offer, Outline, Task, Verdict

_ABSENCE_SECONDS = 5.0

Progress = Callable[[str], None]


def ask_offers(
    state: CoordinatorState, deadline: float, progress: Progress, exchange: Exchange | None = None
) -> dict[str, Offer | Error]:
    sites = [site for site, member in state.roster.members().items() if member.status == "enrolled"]
    return _inquire(state, OFFER, "describe", dict.fromkeys(sites, ()), (), deadline, progress, exchange)


def ask_verdicts(
    state: CoordinatorState,
    study: Study,
    label: str,
    deadline: float,
    progress: Progress,
    exchange: Exchange | None = None,
) -> dict[str, Verdict | Error]:
    check_federated(study.methods)
    for caution in study.check_for_agents():
        progress(caution)
    requests: dict[str, tuple[m.Request, ...]] = {
        site: (m.ListColumns(for_site(study.plan, site)),) for site in study.sources
    }
    if study.has_jobs:
        requests = _job_requests(study)
    elif target_agents(study):
        own = for_site(study.plan, study.target)
        requests[study.target] = (m.ListColumns(own) if own.treatment else m.DescribeTarget(own),)
    elif study.plan.all_covariates or study.plan.treatment:
        # Which columns or arms those are is settled only in a run.
        target_site(study).answer(m.ListColumns(study.plan))
    else:
        profile = target_site(study).answer(m.DescribeTarget(study.plan))
        if isinstance(profile, m.Refusal):
            raise EstimationError(f"{study.target} cannot be the target: {profile.as_reason()}.")
        assert isinstance(profile, m.TargetProfile)
        requests = {
            site: (m.DescribeSource(for_site(study.plan, site), profile.coordinates),)
            for site in study.sources
        }
    outline = outline_of(study)
    return _inquire(state, PREVIEW, label, requests, study.targets, deadline, progress, exchange, outline)


def _job_requests(study: Study) -> dict[str, tuple[m.Request, ...]]:
    """If a target is an agent its groups are not known yet, so each source goes by its own."""
    agents = target_agents(study)
    requests = source_openings(study, [] if agents else local_jobs(study).jobs) | target_openings(
        study, agents
    )
    return {site: (request,) for site, request in requests.items()}


def _inquire(
    state: CoordinatorState,
    kind: str,
    label: str,
    requests: Mapping[str, tuple[m.Request, ...]],
    targets: tuple[str, ...],
    deadline: float,
    progress: Progress,
    exchange: Exchange | None,
    outline: Outline | None = None,
) -> dict[str, Any]:
    """Each site's offer or verdict, as `kind` asks, or else its error. By files it takes one trip."""
    found: dict[str, Offer | Verdict | Error] = {}
    for site in requests:
        try:
            require_folder(state, [site], exchange)
        except Error as error:
            found[site] = error

    def tasks(run: str) -> dict[str, bytes]:
        asked = {site: batch for site, batch in requests.items() if site not in found}
        told = {site: outline and outline.for_site(site in targets) for site in asked}
        return {
            site: Task(run, site in targets, (), "", batch, label, kind, outline=told[site]).encode()
            for site, batch in asked.items()
        }

    if exchange is None:
        state.listen()
        while (run := state.runs.resume_or_start(label, lambda _: kind)).resumed:
            # Left by a command that was killed. Its answers may be out of date.
            state.runs.erase(run)
    else:
        digest = hashlib.sha256("".join(task_id(*each) for each in tasks("").items()).encode()).hexdigest()
        exchange.begin(run := state.runs.resume_or_start(label, lambda _: digest), label)
    waits = False
    try:
        state.queue.open_run(run.id)
        awaited = {task: site for site, task in state.queue.submit(run.id, tasks(run.id)).items()}
        limits = (deadline, _ABSENCE_SECONDS)
        deadlines = deadlines_for(state, exchange, limits, progress, lambda *_: "This is the only trip.")
        while awaited:
            for task, payload in state.queue.await_replies(run.id, awaited, CHECK_SECONDS).items():
                site = awaited.pop(task)
                found[site] = _answer_in(site, payload, kind)
            try:
                deadlines.check(run.id, awaited.values())
            except OverdueError as error:
                found |= {site: OverdueError({site: why}) for site, why in error.reasons.items()}
                awaited = {task: site for task, site in awaited.items() if site not in found}
    except AwaitingFilesError:
        waits = True
        raise
    finally:
        if waits:
            state.queue.close_run(run.id)
            run.lock.release()
        else:
            state.runs.erase(run)
    return dict(sorted(found.items()))


def _answer_in(site: str, payload: bytes, kind: str) -> Offer | Verdict | Error:
    if isinstance(reply := read_reply(site, payload, 0), Error):
        return reply
    other = f"{site} did not answer the question that it was asked. Upgrade mhdc there."
    return (reply.offer if kind == OFFER else reply.verdict) or FederationError(other)
