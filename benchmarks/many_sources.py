"""Fifty sources beside five, each with its own agent on loopback. The target is at the coordinator."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

import psutil

from benchmarks.measure import Cost, Figure, UnavailableError, cost_of, duration, peak_resident
from benchmarks.synthetic import Size
from mhdc._rehearse.agents import AgentProcess
from mhdc._rehearse.coordinator import start_coordinator
from mhdc_coordinator.runs.deadlines import Deadlines
from mhdc_coordinator.runs.network import QueueNetwork
from mhdc_coordinator.runs.traffic import Traffic
from mhdc_coordinator.state.database import Database
from mhdc_coordinator.state.queue import Queue
from mhdc_coordinator.state.roster import Roster
from mhdc_core.protocol.messages import Answer, Request
from mhdc_core.run.runner import run_study
from mhdc_core.sites import Target
from mhdc_core.study.study import Study

_SIZE, _FEW = Size(250_000, 20, sources=50), 5
_AGENT_BYTES = 200e6
_TIMEOUT = 900


@dataclass(frozen=True)
class _Run:
    """`coordinator` and `sites` are processor seconds."""

    cost: Cost
    traffic: Traffic
    coordinator: float
    sites: float


class _TimedTarget(Target):
    """The target works in the coordinator's process, but its work is a site's."""

    seconds = 0.0

    def answer(self, request: Request) -> Answer:
        start = time.thread_time()
        answer = super().answer(request)
        self.seconds += time.thread_time() - start
        return answer


def _write_study(folder: Path) -> Study:
    target, sources = _SIZE.frames()
    files = {}
    for name, frame in {"target": target, **sources}.items():
        frame.write_csv(path := folder / f"{name}.csv", float_precision=6)
        files[name] = {"file": str(path)}
    sites = {"target": {"name": "target", **files.pop("target")}, "sources": files}
    return Study.from_mapping({"formula": _SIZE.formula, "covariates": _SIZE.names, **sites})


def _agents_time() -> float:
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())


def _run(database: Database, study: Study, agents: list[AgentProcess], seed: int) -> _Run:
    """Each run has a seed of its own, so that no stored answer stands in for work."""

    def check_agents() -> None:
        for agent in agents:
            agent.check()

    def work() -> None:
        plan = replace(study.plan, seed=seed)
        if left := run_study(network, plan, methods=(), variance=None, progress=lambda _: None).excluded:
            raise RuntimeError(f"The study did less than the whole work: {left}")

    name, target = f"seed-{seed}", _TimedTarget(study.table(study.target))
    deadlines = Deadlines(Roster(database), Queue(database), _TIMEOUT, _TIMEOUT, check_agents)
    with QueueNetwork(
        deadlines, name, study.target, tuple(agent.site for agent in agents), target
    ) as network:
        own, theirs = time.process_time(), _agents_time()
        cost = cost_of(work)
        own, theirs = time.process_time() - own, _agents_time() - theirs
    return _Run(cost, network.traffic, own - target.seconds, theirs + target.seconds)


def figures() -> Iterator[Figure]:
    if psutil.virtual_memory().available < _SIZE.sources * _AGENT_BYTES:
        raise UnavailableError(f"its agents need {_SIZE.sources * _AGENT_BYTES / 1e9:.0f} GB of free memory.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        study, agents = _write_study(folder), []
        for number, site in enumerate(study.sources):
            agents.append(AgentProcess(site, folder, number, "standard"))
            stack.callback(agents[-1].reap)
        files = {agent: study.file(agent.site) for agent in agents}
        start_coordinator(stack, folder, files, study.target, Target(study.table(study.target)), lambda: None)
        database = stack.enter_context(closing(Database(folder / "coordinator.sqlite")))
        # The first run starts the agents and loads their code.
        _, few, many = (
            _run(database, study, members, seed)
            for seed, members in enumerate((agents, agents[:_FEW], agents))
        )
        largest = max(peak_resident(child.pid) for child in psutil.Process().children())

    def beside(figure: str) -> str:
        return f"{_FEW} sources: {figure}"

    yield Figure(
        f"{_SIZE.sources} sources, federated: {duration(many.cost.seconds)}",
        beside(duration(few.cost.seconds)),
        many.cost.seconds / few.cost.seconds,
        most=12,
        memory=many.cost.peak,
    )
    rounds = many.traffic.rounds, few.traffic.rounds
    yield Figure(f"Its rounds: {rounds[0]}", beside(str(rounds[1])), rounds[0] / rounds[1], most=1)
    sent = [fmean(run.traffic.sent[site] for site in few.traffic.sent) for run in (many, few)]
    yield Figure(
        f"Bytes that a source sends: {sent[0]:,.0f}", beside(f"{sent[1]:,.0f}"), sent[0] / sent[1], most=1
    )
    yield Figure(
        f"The coordinator's processor time: {duration(many.coordinator)}",
        f"The sites': {duration(many.sites)}",
        many.coordinator / many.sites,
    )
    yield Figure("Memory of the largest agent", "The coordinator's", largest / many.cost.peak, memory=largest)
