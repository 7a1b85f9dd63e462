"""The estimators' `Network`, over the task queue."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from mhdc_coordinator.runs.deadlines import Deadlines
from mhdc_coordinator.runs.traffic import Traffic
from mhdc_coordinator.server.handlers import unusable_reply
from mhdc_coordinator.state.queue import task_id
from mhdc_core.errors import Error, InputError
from mhdc_core.protocol.messages import Answer, Refusal, Request
from mhdc_core.protocol.network import Site
from mhdc_net.protocol import WireError
from mhdc_net.tasks import Outline, Reply, Task

CHECK_SECONDS = 0.1

_Result = tuple[Answer, ...] | Error


@dataclass
class QueueNetwork:
    """Drives one run, inside a `with` block. A `run` used before replays its stored replies.

    The target is `local_target`, or without one an agent like any other. A source in `absent` is not
    asked: it refuses everything, for the reason given there. `study` is the label for sites' audit logs.
    A run of many jobs names all its targets that are agents in `target_agents`, and asks no other target.

    A stored failure or guard's refusal is asked again, unless `ask_again` is false or its task is in
    `accepted`, which collects the tasks whose replies have been used. `failures` has the sources' errors.
    """

    deadlines: Deadlines
    run: str
    target: str
    sources: tuple[str, ...]
    local_target: Site | None
    study: str = ""
    absent: Mapping[str, str] = field(default_factory=dict)
    target_agents: tuple[str, ...] | None = None
    ask_again: bool = True
    accepted: set[str] = field(default_factory=set)
    outline: Outline = field(default_factory=Outline)

    def __post_init__(self) -> None:
        self._queue, self.sources = self.deadlines.queue, tuple(sorted(self.sources))
        if self.target_agents is None:
            self.target_agents = () if self.local_target is not None else (self.target,)
        agents = sorted((*self.target_agents, *self.sources))
        self._earlier: dict[str, tuple[str, ...]] = dict.fromkeys(agents, ())
        self._pins = dict.fromkeys(agents, "")
        self.failures: dict[str, Error] = {}
        self.traffic = Traffic(sent=dict.fromkeys(agents, 0))

    def __enter__(self) -> Self:
        self._queue.open_run(self.run)
        return self

    def __exit__(self, *_: object) -> None:
        self._queue.close_run(self.run)

    def ask(self, requests: Mapping[str, Sequence[Request]]) -> dict[str, tuple[Answer, ...]]:
        local = self.local_target if self.target in requests else None
        remote = [site for site in requests if site in self._earlier and site not in self.absent]
        awaited = dict(tasks := self._submit({site: requests[site] for site in remote}))
        if any(site in self.sources for site in requests):
            self.traffic.rounds += 1

        results: dict[str, _Result] = {
            site: (Refusal("min_sources", reason),) * len(requests[site])
            for site, reason in self.absent.items()
            if site in requests
        }
        if local is not None:
            results[self.target] = _answer_here(local, requests[self.target])
        self.deadlines.restart()
        answers = {}
        # Going by name makes the answers' order, and the error that is raised, independent of arrival.
        for name in sorted(requests):
            while name not in results:
                for task, payload in self._queue.await_replies(self.run, awaited, CHECK_SECONDS).items():
                    site = awaited.pop(task)
                    results[site] = self._accept(site, task, payload, len(requests[site]))
                if name not in results:
                    self.deadlines.check(self.run, awaited.values())
            if isinstance(result := results[name], Error):
                # A failure is reported once, and never replayed. Until then it is kept, to save a trip.
                for task, site in tasks.items():
                    if isinstance(results.get(site), Error):
                        self._queue.discard_reply(task)
                raise result
            answers[name] = result
        return answers

    def _task(self, site: str, requests: Sequence[Request]) -> bytes:
        earlier, pin = self._earlier[site], self._pins[site]
        as_target = site not in self.sources
        outline = self.outline.for_site(as_target)
        task = Task(self.run, as_target, earlier, pin, tuple(requests), self.study, outline=outline)
        try:
            return task.encode()
        except WireError as cause:
            raise InputError(f"The request to {site} cannot be sent: {cause}. Change the study.") from None

    def _submit(self, requests: Mapping[str, Sequence[Request]]) -> dict[str, str]:
        """Queue a task for each site, and return the sites by their tasks' ids."""
        if not requests:
            return {}
        payloads = {site: self._task(site, batch) for site, batch in requests.items()}
        sites = {task_id(site, payload): site for site, payload in payloads.items()}
        doubted = sites.keys() - self.accepted if self.ask_again else ()
        for task, stored in self._queue.await_replies(self.run, doubted, 0).items():
            # What went wrong before the run was resumed may have been put right since.
            reply = read_reply(sites[task], stored, len(requests[sites[task]]))
            if isinstance(reply, Error) or reply.may_change:
                self._queue.discard_reply(task)
        self._queue.submit(self.run, payloads)
        self.traffic.bytes += sum(map(len, payloads.values()))
        return sites

    def _accept(self, site: str, task: str, payload: bytes, expected: int) -> _Result:
        self.traffic.bytes += len(payload)
        self.traffic.sent[site] += len(payload)
        reply = read_reply(site, payload, expected)
        if isinstance(reply, Error):
            if site in self.sources:
                self.failures[site] = reply
            return reply
        self.accepted.add(task)
        self._earlier[site] += (task,)
        self._pins[site] = reply.pin
        return reply.answers


def read_reply(site: str, payload: bytes, expected: int) -> Reply | Error:
    try:
        reply = Reply.decode(payload)
    except WireError as cause:
        return unusable_reply(site, cause)
    if reply.failure is not None:
        return reply.failure.error(site)
    if len(reply.answers) != expected:
        return unusable_reply(site, WireError(f"it has {len(reply.answers)} parts for {expected} requests"))
    return reply


def _answer_here(site: Site, requests: Sequence[Request]) -> _Result:
    try:
        return tuple(site.answer(request) for request in requests)
    except Error as error:
        return error
