"""A deployed federation on the Beijing example: its time against `mhdc fit`, its idle cost and its memory.

    python -m benchmarks.federation [FOLDER] [--pairs N] [--idle SECONDS] [--studies N]

FOLDER holds the station files. `serve` and six agents run on loopback, and the target is a local file.
Every study covers another period, and is checked to be charged at every site, so none is a replay.
"""

import argparse
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from itertools import count
from pathlib import Path
from statistics import median

import psutil

from benchmarks.beijing_memory import ROOT, STUDY
from benchmarks.measure import duration, megabytes, print_table
from mhdc_core.methods import FEDERATED_DEFAULT
from mhdc_core.study import Study
from tests.campaigns.deployment import SERVE, Deployment, mhdc

MOST_RATIO, MOST_IDLE_SHARE = 1.5, 0.01
# Allocators move a process's size by a few percent either way, so sizes are medians over this many studies.
WINDOW, MOST_GROWTH = 10, 0.05
_PERIOD = (date(2014, 3, 1), date(2014, 5, 31))


def shifted_studies(folder: Path) -> Iterator[Path]:
    """The example, a day later each time."""
    for days in count():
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
        sys.exit(f"{', '.join(stale)} sent nothing new, so the study is no measure of work.")


def timed(*arguments: object) -> tuple[float, dict[str, object]]:
    start = time.perf_counter()
    printed = mhdc(*arguments)
    return time.perf_counter() - start, json.loads(printed)


def compare_times(deployment: Deployment, studies: Iterator[Path], data: Path, pairs: int) -> bool:
    methods = [word for method in FEDERATED_DEFAULT for word in ("--method", method)]
    rows = []
    for _ in range(pairs + 1):
        options = [next(studies), "--data", data, "--json", *methods]
        local, _ = timed("fit", *options)
        with fresh_work(deployment):
            federated, _ = timed("coordinator", "run", *options, "--state", deployment.state)
        rows.append((local, federated, federated / local))
    first, middle = rows[0], [median(column) for column in zip(*rows[1:], strict=True)]
    ratios = [ratio for *_, ratio in rows[1:]]
    print_table(
        ["Whole command", "mhdc fit", "mhdc coordinator run", "Ratio"],
        [
            [label, duration(local), duration(federated), f"{ratio:.2f}"]
            for label, (local, federated, ratio) in (
                ("The agents' first study", first),
                (f"Median of {pairs} more (ratios {min(ratios):.2f} to {max(ratios):.2f})", middle),
            )
        ],
    )
    return middle[2] <= MOST_RATIO


def measure_idle(deployment: Deployment, seconds: float) -> bool:
    def spent() -> dict[str, float]:
        return {name: sum(psutil.Process(p.pid).cpu_times()[:2]) for name, p in deployment.processes.items()}

    before, start = spent(), time.perf_counter()
    time.sleep(seconds)
    shares = {name: (now - before[name]) / (time.perf_counter() - start) for name, now in spent().items()}
    deployment.check_alive()
    serve, agent = shares.pop(SERVE), max(shares.values())
    print_table(
        [f"Idle for {seconds:g} s", "Share of a core"],
        [["The busiest agent", f"{agent:.2%}"], ["serve", f"{serve:.2%}"]],
    )
    return agent < MOST_IDLE_SHARE


def measure_growth(deployment: Deployment, studies: Iterator[Path], data: Path, number: int) -> bool:
    sizes = []
    for _ in range(number):
        with fresh_work(deployment):
            deployment.drive(Study.load(next(studies), data))
        sizes.append(deployment.resident())
    starts = (0, (number - WINDOW) // 2, number - WINDOW)
    levels = {name: [median(s[name] for s in sizes[i : i + WINDOW]) for i in starts] for name in sizes[0]}
    growth = {name: last / first - 1 for name, (first, _, last) in levels.items()}
    print_table(
        ["Resident memory", *(f"Studies {i + 1} to {i + WINDOW}" for i in starts), "Growth"],
        [[name, *map(megabytes, levels[name]), f"{growth[name]:+.1%}"] for name in levels],
    )
    return max(growth.values()) <= MOST_GROWTH


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT.parent / "shared" / "data" / "beijing")
    parser.add_argument("--pairs", type=int, default=5, help="timed runs of each command")
    parser.add_argument("--idle", type=float, default=60, help="seconds for which to watch idle processes")
    parser.add_argument("--studies", type=int, default=100, help="studies over which to watch memory")
    options = parser.parse_args()
    data = options.folder.absolute()
    if not data.is_dir():
        sys.exit(f"There is no folder {data}. Name the one that holds the station files: see {STUDY}.")
    if options.pairs < 1 or options.idle <= 0 or options.studies < 2 * WINDOW:
        parser.error(f"--pairs and --idle must be above 0, and --studies at least {2 * WINDOW}.")
    example = Study.load(STUDY, data)
    with tempfile.TemporaryDirectory() as name, Deployment(Path(name)) as deployment:
        deployment.enrol({source: example.file(source).path for source in example.sources})
        for source in example.sources:
            deployment.configure(source, "total_budget", 1000)
        studies = shifted_studies(deployment.folder)
        met = {
            "time": compare_times(deployment, studies, data, options.pairs),
            "idle cost": measure_idle(deployment, options.idle),
            "memory": measure_growth(deployment, studies, data, options.studies),
        }
    if missed := [target for target, passed in met.items() if not passed]:
        sys.exit(f"Past its limit: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
