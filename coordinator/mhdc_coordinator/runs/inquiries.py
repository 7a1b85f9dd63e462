"""Questions that spend no budget: what sites offer, and whether they would allow a study."""

from collections.abc import Callable, Mapping

from mhdc_coordinator.coordinator_state import CoordinatorState
from mhdc_coordinator.runs.deadlines import Deadlines, OverdueError
from mhdc_coordinator.runs.driver import local_target
from mhdc_coordinator.runs.network import read_reply
from mhdc_core.errors import Error, EstimationError, FederationError
from mhdc_core.methods.registry import check_federated
from mhdc_core.protocol import messages as m
from mhdc_core.sites import Target
from mhdc_core.study.study import Study
from mhdc_net.tasks import OFFER, PREVIEW, Offer, Reply, Task, Verdict

_ABSENCE_SECONDS = 5.0
_WATCH_SECONDS = 0.1

Progress = Callable[[str], None]


def ask_offers(office: CoordinatorState, deadline: float, progress: Progress) -> dict[str, Offer | Error]:
    sites = [site for site, member in office.roster.members().items() if member.standing == "enrolled"]
    replies = _inquire(office, OFFER, "describe", dict.fromkeys(sites, ()), None, deadline, progress)
    return {
        site: reply if isinstance(reply, Error) else reply.offer or _beside_the_point(site)
        for site, reply in replies.items()
    }


def ask_verdicts(
    office: CoordinatorState, study: Study, label: str, deadline: float, progress: Progress
) -> dict[str, Verdict | Error]:
    check_federated(study.methods)
    for caution in study.check_for_agents():
        progress(caution)
    requests: dict[str, tuple[m.Request, ...]] = dict.fromkeys(study.sources, (m.ListColumns(study.plan),))
    if (table := local_target(study)) is None:
        requests[study.target] = (m.DescribeTarget(study.plan),)
    elif study.plan.all_covariates:
        # Which columns those are is settled only in a run.
        Target(table).answer(m.ListColumns(study.plan))
    else:
        profile = Target(table).answer(m.DescribeTarget(study.plan))
        if isinstance(profile, m.Refusal):
            raise EstimationError(f"{study.target} cannot be the target: {profile.as_reason()}.")
        assert isinstance(profile, m.TargetProfile)
        requests = dict.fromkeys(study.sources, (m.DescribeSource(study.plan, profile.coordinates),))
    replies = _inquire(office, PREVIEW, label, requests, study.target, deadline, progress)
    return {
        site: reply if isinstance(reply, Error) else reply.verdict or _beside_the_point(site)
        for site, reply in replies.items()
    }


def _inquire(
    office: CoordinatorState,
    kind: str,
    label: str,
    requests: Mapping[str, tuple[m.Request, ...]],
    target: str | None,
    deadline: float,
    progress: Progress,
) -> dict[str, Reply | Error]:
    office.listen()
    run = office.runs.take_up(label, kind)
    if run.resumed:
        # Left by a command that was killed. Its answers may be out of date.
        office.runs.erase(run)
        return _inquire(office, kind, label, requests, target, deadline, progress)
    found: dict[str, Reply | Error] = {}
    try:
        payloads = {
            site: Task(run.id, site == target, (), "", batch, label, kind).encode()
            for site, batch in requests.items()
        }
        awaited = {task: site for site, task in office.queue.submit(run.id, payloads).items()}
        deadlines = Deadlines(office, run.id, deadline, _ABSENCE_SECONDS, progress)
        while awaited:
            for task, payload in office.queue.await_replies(run.id, awaited, _WATCH_SECONDS).items():
                site = awaited.pop(task)
                found[site] = read_reply(site, payload, 0)
            try:
                deadlines(awaited.values())
            except OverdueError as error:
                found |= {site: OverdueError({site: why}) for site, why in error.reasons.items()}
                awaited = {task: site for task, site in awaited.items() if site not in found}
    finally:
        office.runs.erase(run)
    return dict(sorted(found.items()))


def _beside_the_point(site: str) -> Error:
    return FederationError(f"{site} did not answer the question that it was asked. Upgrade mhdc there.")
