"""Many jobs in one run: each is an ordinary fit on a thread of its own, and all share their rounds."""

import queue
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from mhdc_coordinator.runs.network import QueueNetwork
from mhdc_coordinator.server.handlers import unusable_reply
from mhdc_core.errors import Error, EstimationError, InputError
from mhdc_core.methods.entropy import ENTROPY
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.network import Network
from mhdc_core.run.findings import Findings
from mhdc_core.run.jobs import Job, JobOutcomes, Jobs, or_failure, require_some, run_job
from mhdc_core.sites.published import target_site
from mhdc_core.study.groups import Group
from mhdc_core.study.plan import for_site
from mhdc_core.study.study import Study
from mhdc_core.wording import count
from mhdc_net.protocol import WireError
from mhdc_net.tasks import Failure, Outline

# Half of what an agent takes in one task.
_MOST_REQUESTS = 5_000

_Asks = Mapping[str, Sequence[m.Request]]


def could_not_answer(message: str) -> str:
    return f"it could not answer: {message.rstrip('.')}"


class _StoppedError(BaseException):
    """The run has ended, and this job with it."""


class _RunningJob:
    """The `Network` of one job. Its thread works only during `advance`, so jobs never run at once."""

    def __init__(self, job: Job, target_is_here: bool, spares_sources: bool) -> None:
        self._spares_sources = spares_sources
        self._study, self.target, self.sources = job.study, job.study.target, job.study.sources
        self._local = target_site(job.study) if target_is_here else None
        self._to_job: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._from_job: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.asks: _Asks = {}
        self.outcome: Findings | Error

    def _work(self) -> None:
        try:
            self._from_job.put(or_failure(lambda: run_job(self._study, self, lambda _: None)))
        except BaseException as error:
            self._from_job.put([error])

    def ask(self, requests: _Asks) -> dict[str, tuple[m.Answer, ...]]:
        answers, remote = {}, dict(requests)
        if self._local is not None and self.target in remote:
            answers[self.target] = tuple(map(self._local.answer, remote.pop(self.target)))
        if remote:
            self._from_job.put(remote)
            if isinstance(replies := self._to_job.get(), BaseException):
                raise replies
            answers |= self._with_failures_as_refusals(remote, replies) if self._spares_sources else replies
        for site in sorted(answers):
            for failure in (each for each in answers[site] if isinstance(each, m.JobFailure)):
                no_estimate = failure.exit_status == EstimationError.exit_status
                raise Failure("EstimationError" if no_estimate else "InputError", 0, failure.message).error(
                    site
                )
        return answers

    def _with_failures_as_refusals(
        self, requests: _Asks, replies: dict[str, tuple[m.Answer, ...]]
    ) -> dict[str, tuple[m.Answer, ...]]:
        """Leave out a source that cannot describe this job's rows, unless no source can."""
        failed = {
            site: answers[0]
            for site, answers in replies.items()
            if site in self.sources and isinstance(requests[site][0], m.ListColumns | m.DescribeSource)
            if isinstance(answers[0], m.JobFailure)
        }
        if all(isinstance(answers[0], m.JobFailure | m.Refusal) for answers in replies.values()):
            return replies
        return replies | {
            site: (m.Refusal("min_sources", could_not_answer(failure.message)),) * len(replies[site])
            for site, failure in failed.items()
        }

    def advance(self, replies: Mapping[str, Sequence[m.Answer]] | None = None) -> None:
        """Start, or go on with `replies`, until the job has new `asks` or its `outcome`."""
        if replies is None:
            threading.Thread(target=self._work, daemon=True).start()
        else:
            self._to_job.put(replies)
        step = self._from_job.get()
        if isinstance(step, list):
            raise step[0]
        if isinstance(step, dict):
            self.asks = step
        else:
            self.asks, self.outcome, self._local = {}, step, None

    def stop(self) -> None:
        self._to_job.put(_StoppedError())


def list_jobs(study: Study, network: Network, agents: Sequence[str]) -> tuple[Jobs, dict[str, Error]]:
    """The jobs, and the reason for each target that declined. `agents` are the targets that are not here."""
    studies, jobs, declined = study.reading_once().each_target(), Jobs(study.by), {}
    asks = {site: [request] for site, request in target_openings(study, agents).items()}
    answers = network.ask(asks) if asks else {}
    for each in studies:
        name = each.target
        match answers.get(name):
            case None:
                jobs.add_local(each)
            case (m.Groups(groups, incomplete),) if all(len(g.values) == len(study.by) for g in groups):
                jobs.add(each, groups)
                if not groups:
                    declined[name] = EstimationError(f"{name} has no group with the minimum count of rows.")
                elif incomplete:
                    jobs.warnings.append(
                        f"Some of {name}'s rows are in no result: they are in no group, or in one with fewer "
                        f"than {each.plan.tuning.min_count} rows, which it does not name."
                    )
            case (m.Refusal() as refusal,):
                declined[name] = EstimationError(f"{name} cannot be a target: {refusal.as_reason()}.")
            case _:
                raise unusable_reply(name, WireError("it does not list the study's groups"))
    return jobs, dict(declined)


def target_openings(study: Study, agents: Sequence[str]) -> dict[str, m.OpenJobs]:
    studies = (each for each in study.each_target() if each.target in agents)
    return {each.target: m.OpenJobs(for_site(each.plan, each.target), study.by) for each in studies}


def source_openings(study: Study, jobs: Sequence[Job]) -> dict[str, m.OpenJobs]:
    if len({each.plan.covariates for each in study.each_target()}) > 1:
        raise InputError(
            "In a federation all targets must have the same covariates. List them under [covariates]."
        )
    groups = tuple(Group(tuple(job.group.values())) for job in jobs)
    return {site: m.OpenJobs(for_site(study.plan, site), study.by, groups) for site in study.sources}


def outline_of(study: Study) -> Outline:
    published = any(each.published is not None for each in study.each_target())
    return Outline(len(study.sources), published or ENTROPY.name in study.methods)


def run_over(
    study: Study, network: QueueNetwork, progress: Callable[[str], None], spares_sources: bool = False
) -> Findings | JobOutcomes:
    """A plain study's findings, or those of each of a study's jobs."""
    network.outline = outline_of(study)
    if not study.has_jobs:
        return run_job(study, network, progress)
    return run_jobs(study, network, network.target_agents or (), progress, spares_sources)


def run_jobs(
    study: Study,
    network: Network,
    agents: Sequence[str],
    progress: Callable[[str], None],
    spares_sources: bool = False,
) -> JobOutcomes:
    """Each job's findings, or why it has none. `network` reaches the sources, and the targets in `agents`.

    With `spares_sources`, a job goes on without a source that cannot read its rows.
    """
    progress("Listing the groups")
    jobs, declined = list_jobs(study, network, agents)
    running = [_RunningJob(job, job.study.target not in agents, spares_sources) for job in jobs.jobs]
    unopened = source_openings(study, jobs.jobs)
    # A target numbers its own jobs, and a source all of them.
    firsts = {job.target: number for number, job in reversed(list(enumerate(running)))}
    with ExitStack() as stack:
        for job in running:
            stack.callback(job.stop)
            job.advance()
        while waiting := [number for number, job in enumerate(running) if job.asks]:
            # As within one job, the sources are asked only once all wait for them.
            due = [n for n in waiting if set(running[n].asks) == {running[n].target}] or waiting
            stage = next(iter(running[due[0]].asks.values()))[0].stage
            progress(f"{stage or 'Asking the sites'}: {count(len(due), 'result')}")
            for batch in _batches(due, running):
                merged: dict[str, list[m.Request]] = {}
                spans: dict[int, dict[str, slice]] = {number: {} for number in batch}
                for number in batch:
                    for site, requests in running[number].asks.items():
                        task = merged.setdefault(site, [unopened.pop(site)] if site in unopened else [])
                        task += [m.SelectJob(number - firsts.get(site, 0)), *requests]
                        spans[number][site] = slice(len(task) - len(requests), len(task))
                answers = network.ask(merged)
                for number in batch:
                    running[number].advance(
                        {site: answers[site][span] for site, span in spans[number].items()}
                    )
    results = [(job, each.outcome) for job, each in zip(jobs.jobs, running, strict=True)]
    results += [
        (Job(each, {}), declined[each.target]) for each in study.each_target() if each.target in declined
    ]
    results.sort(key=lambda result: study.targets.index(result[0].study.target))
    require_some(results)
    return JobOutcomes(results, tuple(jobs.warnings))


def _batches(due: list[int], running: Sequence[_RunningJob]) -> Iterator[list[int]]:
    """The jobs, in as few parts as keep each site's task within its limit."""
    batch: list[int] = []
    sizes: Counter[str] = Counter()
    for number in due:
        size = Counter({site: 1 + len(requests) for site, requests in running[number].asks.items()})
        if batch and max((sizes + size).values()) > _MOST_REQUESTS:
            yield batch
            batch, sizes = [], Counter()
        batch.append(number)
        sizes += size
    yield batch
