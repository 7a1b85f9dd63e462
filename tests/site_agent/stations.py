"""Workers with their policies in this process, reached through encoded tasks as a coordinator would."""

from dataclasses import replace
from itertools import count

import numpy as np

from mhdc_core.data.tables import FileTable, SiteFile
from mhdc_core.methods.registry import FEDERATED_DEFAULT
from mhdc_core.protocol import messages as m
from mhdc_core.run.runner import run_study
from mhdc_core.sites import Source, Target
from mhdc_core.sites.local import LocalNetwork
from mhdc_net.tasks import Outline, Reply, Task
from mhdc_site.policy import Policy, ReleaseControl
from mhdc_site.site_data import FileSiteData
from mhdc_site.worker import Worker

_runs = count()


def write_csv(path, columns):
    lines = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    path.write_text("\n".join([",".join(columns), *lines, ""]).replace("nan", ""))
    return path


def draw(seed, rows=400):
    generator = np.random.default_rng(seed)
    x, w, noise = generator.normal(size=(3, rows)).round(4)
    number = np.arange(rows)
    return {
        "y": (1 + x + w + noise).round(4),
        "x": x,
        "w": w,
        "n": number,
        "nine": (number < 9).astype(int),
        "ten": (number < 10).astype(int),
        "day": np.datetime64("2020-01-01") + number,
        "ward": number % 4,
        "secret": generator.normal(size=rows),
    }


class Station:
    def __init__(self, name, file, state, **policy):
        self.name, self.file, self.state, self.policy = name, file, state, Policy(**policy)
        self.restart()

    def restart(self):
        self.control = ReleaseControl(self.state, self.name, "analyst:7000", lambda: self.policy)
        self.worker = Worker(self.name, FileSiteData(self.name, self.options), self.control)

    def amend(self, **changes):
        self.policy = replace(self.policy, **changes)

    @property
    def table(self):
        return FileTable(self.name, self.options)

    @property
    def options(self):
        return self.file if isinstance(self.file, SiteFile) else SiteFile(str(self.file))

    @property
    def log(self):
        return self.control.ledger.entries()

    def enquire(self, kind, *requests):
        task = Task(f"enquiry {next(_runs)}", False, (), "", requests, "a study", kind)
        return Reply.decode(self.worker.reply(task.run, task.encode(), None))


class RunClient:
    """One run's tasks to one station. `tasks` holds those that were answered, and `sent` all of them."""

    def __init__(self, station, as_target=False, study="a study", outline=None):
        self.station, self.as_target, self.study = station, as_target, study
        self.run, self.pin, self.tasks = f"run {next(_runs)}", "", {}
        self.outline, self.sent = outline, {}

    def ask(self, *requests):
        payload = Task(
            self.run, self.as_target, tuple(self.tasks), self.pin, requests, self.study, outline=self.outline
        ).encode()
        task_id = f"{self.run}/{len(self.tasks)}"
        self.sent[task_id] = payload
        reply = Reply.decode(self.station.worker.reply(task_id, payload, self.tasks.__getitem__))
        if reply.failure:
            raise reply.failure.error(self.station.name)
        self.tasks[task_id], self.pin = payload, reply.pin
        return reply.answers

    def answer(self, request):
        return self.ask(request)[0]


class Network:
    """`before` is called with a station ahead of each of its tasks. A target may be a site with a `name`."""

    def __init__(self, target, sources, target_is_agent=False, before=lambda _: None, outline=None, name=""):
        outline = outline or Outline(len(sources))
        self.target, self.sources = name or target.name, tuple(sorted(source.name for source in sources))
        self.clients = {source.name: RunClient(source, outline=outline.for_site(False)) for source in sources}
        self.local, self.before = Target(target.table) if isinstance(target, Station) else target, before
        if target_is_agent:
            self.clients[target.name] = RunClient(target, as_target=True, outline=outline)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for client in self.clients.values():
            client.station.worker.end([client.run])

    def ask(self, requests):
        answers = {}
        for name in sorted(requests):
            if name in self.clients:
                self.before(self.clients[name].station)
                answers[name] = self.clients[name].ask(*requests[name])
            else:
                answers[name] = tuple(map(self.local.answer, requests[name]))
        return answers


def federate(plan, target, sources, **options):
    with Network(target, sources, **options) as network:
        return run_study(network, plan, methods=(), variance=None, progress=lambda _: None)


def fit(plan, target, sources):
    network = LocalNetwork(Target(target.table), [Source(source.table) for source in sources])
    return run_study(network, plan, methods=FEDERATED_DEFAULT, variance=None, progress=lambda _: None)


def describe_source(plan, target):
    """The target's coordinates are made with no minimum count, so that only the source can object."""
    unguarded = replace(plan, tuning=replace(plan.tuning, min_count=1))
    return m.DescribeSource(plan, Target(target.table).answer(m.DescribeTarget(unguarded)).coordinates)


def assert_same(found, expected):
    assert found.excluded == expected.excluded
    assert list(found.estimates) == list(expected.estimates)
    for name, estimate in expected.estimates.items():
        np.testing.assert_allclose(found.estimates[name].coef, estimate.coef, rtol=1e-8)
        np.testing.assert_allclose(found.estimates[name].vcov, estimate.vcov, rtol=1e-8)
