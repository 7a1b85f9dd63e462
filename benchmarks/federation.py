"""A deployed federation on the Beijing example: its time against `mhdc fit`, its idle cost and its memory.

`serve` and six agents run on loopback, and the target is a local file.
Every study covers another period, and is checked to be charged at every site, so none is a replay.
"""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from itertools import count, islice
from pathlib import Path
from statistics import median

import psutil

from benchmarks.beijing_memory import STUDY, station_files
from benchmarks.measure import Figure, duration, megabytes
from mhdc_core.methods.registry import FEDERATED_DEFAULT
from mhdc_core.study.study import Study
from tests.campaigns.deployment import SERVE, Deployment, mhdc

_PAIRS, _IDLE_SECONDS, _STUDIES = 5, 20, 100
# Allocators move a process's size by a few percent either way, so sizes are medians over this many studies.
_WINDOW = 10
_PERIOD = (date(2014, 3, 1), date(2014, 5, 31))


def shifted_studies(folder: Path, step: int) -> Iterator[Path]:
    """The example, `step` days later each time."""
    for days in count(step=step):
        text = STUDY.read_text()
        for key, day in zip(("from", "to"), _PERIOD, strict=True):
            text = text.replace(f"{key} = {day}", f"{key} = {day + timedelta(days)}")
        (path := folder / f"beijing-{days}.toml").write_text(text)
        yield path


@contextmanager
def fresh_work(deployment: Deployment) -> Iterator[None]:
    before = deployment.charged()
    yield
    if stale := [site for site, now in deployment.charged().items() if now == before[site]]:
        raise RuntimeError(f"{', '.join(stale)} sent nothing new, so the study is no measure of work.")


def timed(*arguments: object) -> float:
    start = time.perf_counter()
    mhdc(*arguments)
    return time.perf_counter() - start


def compare_times(deployment: Deployment, studies: Iterator[Path], data: Path) -> Figure:
    methods = [word for method in FEDERATED_DEFAULT for word in ("--method", method)]
    turns = []
    for _ in range(_PAIRS + 1):
        options = [next(studies), "--data", data, "--json", *methods]
        local = timed("fit", *options)
        with fresh_work(deployment):
            federated = timed("coordinator", "run", *options, "--state", deployment.state)
        turns.append((local, federated, federated / local))
    # The agents load their code in the first study.
    local, federated, ratio = (median(column) for column in zip(*turns[1:], strict=True))
    work = f"`mhdc coordinator run` on Beijing: {duration(federated)}"
    return Figure(work, f"`mhdc fit`: {duration(local)}", ratio, most=1.5)


def measure_idle(deployment: Deployment) -> Figure:
    def spent() -> list[float]:
        return [
            sum(psutil.Process(deployment.processes[site].pid).cpu_times()[:2]) for site in deployment.sites
        ]

    before, start = spent(), time.perf_counter()
    time.sleep(_IDLE_SECONDS)
    busiest = max(now - then for now, then in zip(spent(), before, strict=True))
    deployment.check_alive()
    return Figure("The busiest idle agent", "One core", busiest / (time.perf_counter() - start), most=0.01)


def measure_growth(deployment: Deployment, studies: Iterator[Path], data: Path) -> Iterator[Figure]:
    sizes = []
    for _ in range(_STUDIES):
        with fresh_work(deployment):
            deployment.drive(Study.load(next(studies), data))
        sizes.append(deployment.resident())
    first, last = (
        {name: median(size[name] for size in window) for name in sizes[0]}
        for window in (sizes[:_WINDOW], sizes[-_WINDOW:])
    )
    agent = max(deployment.sites, key=lambda site: last[site] / first[site])
    for name, label in ((SERVE, "`serve`"), (agent, "the agent that grew most")):
        yield Figure(
            f"Memory of {label}, in the last {_WINDOW} of {_STUDIES} studies",
            f"The first {_WINDOW}: {megabytes(first[name])}",
            last[name] / first[name],
            most=1.05,
            memory=last[name],
        )


def figures() -> Iterator[Figure]:
    data = station_files()
    example = Study.load(STUDY, data)
    with tempfile.TemporaryDirectory() as name, Deployment(Path(name)) as deployment:
        deployment.enrol({source: example.file(source).path for source in example.sources})
        for source in example.sources:
            deployment.configure(source, "total_budget", 1000)
        yield compare_times(deployment, shifted_studies(deployment.folder, 92), data)
        yield measure_idle(deployment)
        # The guard would hold studies that differ by a day's rows. Its memory has a benchmark of its own.
        for source in example.sources:
            deployment.configure(source, "max_leverage", 1)
        yield from measure_growth(deployment, islice(shifted_studies(deployment.folder, -1), 1, None), data)
