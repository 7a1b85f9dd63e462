"""What the guard on single rows costs a source of 100,000 rows, once it has answered 100 studies."""

import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from math import inf
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import Figure, duration, isolated, megabytes, peak_resident
from mhdc_core.arrays import Floats
from mhdc_core.data.tables import FileTable, SiteFile
from mhdc_core.protocol import messages as m
from mhdc_core.run.runner import run_study
from mhdc_core.runtime.blas import one_blas_thread
from mhdc_core.sites import Target
from mhdc_core.study.plan import Plan
from mhdc_net.tasks import Reply, Task
from mhdc_site.policy import Policy, ReleaseControl
from mhdc_site.site_data import FileSiteData
from mhdc_site.worker import Worker

_ROWS, _COLUMNS, _STUDIES, _TIMED = 100_000, 30, 100, 10
_FILTERS = [f"x{k} {'<>'[k % 2]} {(-1) ** k * k / 8}" for k in range(10)]
_POLICIES = (Policy(total_budget=inf), Policy(total_budget=inf, max_leverage=1.0))


class _OneSource:
    """A run's network: the target is local, and `seconds` is the processor time of the source's agent."""

    target, sources = "target", ("source",)

    def __init__(self, folder: Path, worker: Worker, run: str) -> None:
        self._target = Target(FileTable(self.target, SiteFile(str(folder / "target.csv"))))
        self._worker, self._run, self._pin, self.seconds = worker, run, "", 0.0
        self._tasks: dict[str, bytes] = {}

    def ask(self, requests: Mapping[str, Sequence[m.Request]]) -> dict[str, tuple[m.Answer, ...]]:
        return {
            name: tuple(map(self._target.answer, batch)) if name == self.target else self._ask(batch)
            for name, batch in requests.items()
        }

    def _ask(self, requests: Sequence[m.Request]) -> tuple[m.Answer, ...]:
        name = f"{self._run}/{len(self._tasks)}"
        task = Task(self._run, False, tuple(self._tasks), self._pin, tuple(requests), "study").encode()
        start = time.process_time()
        reply = Reply.decode(self._worker.reply(name, task, self._tasks.__getitem__))
        self.seconds += time.process_time() - start
        self._tasks[name], self._pin = task, reply.pin
        return reply.answers


def _write(path: Path, rows: int, shift: float) -> None:
    generator = np.random.default_rng(rows)
    # Five factors make every column a useful covariate of every other.
    loadings = np.random.default_rng(0).normal(size=(5, _COLUMNS)) / 3
    values = (generator.normal(size=(rows, 5)) + shift) @ loadings + generator.normal(size=(rows, _COLUMNS))
    pl.DataFrame(values.round(4), [f"x{k}" for k in range(_COLUMNS)]).write_csv(path)


def _plans() -> list[Plan]:
    generator, plans = np.random.default_rng(1), []
    for _ in range(_STUDIES + _TIMED):
        chosen = generator.integers(len(_FILTERS))
        names = [f"x{k}" for k in generator.permutation(_COLUMNS) if k != chosen]
        formula = f"{names[0]} ~ {' + '.join(names[1:4])}"
        plans.append(Plan(formula, covariates=tuple(names[4:14]), where=(_FILTERS[chosen],)))
    return plans


def _worker(folder: Path, policy: Policy) -> Worker:
    control = ReleaseControl(Path(tempfile.mkdtemp(dir=folder)), "source", "analyst", lambda: policy)
    return Worker("source", FileSiteData("source", SiteFile(str(folder / "source.csv"))), control)


def _seconds(folder: Path, worker: Worker, plan: Plan) -> float:
    network = _OneSource(folder, worker, repr(plan))
    with one_blas_thread():
        run_study(network, plan, methods=(), variance=None, progress=lambda _: None)
    worker.end(worker.held_runs)
    return network.seconds


def _total(folder: Path, workers: Sequence[Worker], plans: Sequence[Plan]) -> Floats:
    """Each agent's time for the studies. They take turns, so that other work disturbs both alike."""
    return np.array([[_seconds(folder, worker, plan) for worker in workers] for plan in plans]).sum(axis=0)


def _times(folder: Path) -> tuple[Floats, Floats]:
    plans = _plans()
    workers = [_worker(folder, policy) for policy in _POLICIES]
    # The first study compiles the solver.
    _total(folder, workers, plans[:1])
    first = _total(folder, workers, plans[1:_STUDIES]) / (_STUDIES - 1)
    return first, _total(folder, workers, plans[_STUDIES:]) / _TIMED


def _memory(folder: Path, policy: Policy) -> int:
    _total(folder, [_worker(folder, policy)], _plans())
    return peak_resident()


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        _write(Path(name) / "source.csv", _ROWS, 0.0)
        _write(Path(name) / "target.csv", 2_000, 0.2)
        first, later = isolated(_times, Path(name))
        peak, unguarded = (isolated(_memory, Path(name), policy) for policy in _POLICIES)
    for when, (on, off) in ((f"in its first {_STUDIES}", first), (f"after {_STUDIES} others", later)):
        work = f"A study at a source of {_ROWS:,} rows, {when}: {duration(on)}"
        yield Figure(work, f"With no guard on single rows: {duration(off)}", on / off, most=1.25)
    work = f"The guard's part of that agent's memory, over all studies: {megabytes(peak - unguarded)}"
    yield Figure(work, "500 MB", (peak - unguarded) / 5e8, most=1, memory=peak)
