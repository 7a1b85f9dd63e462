"""Three Beijing stations by twelve months in one run, beside the 36 single fits that it replaces."""

import os
import tempfile
import time
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.beijing_memory import ROOT, station_files
from benchmarks.measure import Cost, Figure, command_cost, duration, isolated, megabytes

RECIPE = ROOT / "examples" / "recipes" / "monthly_ozone.toml"
STATIONS = ("Dongsi", "Guanyuan", "Wanliu")
# Of the single fits, every seventh is also run as a command.
_EVERY = 7
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def _studies() -> tuple[dict[str, Any], list[dict[str, Any]]]:
    keys = tomllib.loads(RECIPE.read_text())
    del keys["target"], keys["by"]
    keys["time"] |= {end: str(keys["time"][end]) for end in ("from", "to")}
    files = {name: {"file": f"PRSA_Data_{name}_20130301-20170228.csv"} for name in STATIONS}
    singles = [
        keys | {"where": [f"month() == '{month}'"], "target": {"name": name, **file}}
        for name, file in files.items()
        for month in MONTHS
    ]
    return keys | {"by": ["month()"], "targets": files}, singles


def _in_one_process() -> tuple[float, float]:
    """Processor seconds of the one run and of the single fits, once everything is imported and compiled."""
    from mhdc._fit import fit_jobs, fit_study
    from mhdc_core.study.study import Study

    whole, singles = _studies()
    studies = [Study.from_mapping(keys, station_files()) for keys in (whole, *singles)]
    fit_study(studies[1], lambda _: None, 1)
    start = time.process_time()
    assert len(fit_jobs(studies[0], lambda _: None, 1)) == len(singles)
    middle = time.process_time()
    for study in studies[1:]:
        fit_study(study, lambda _: None, 1)
    return middle - start, time.process_time() - middle


def _command(path: Path, study: str) -> Cost:
    """With processor seconds in place of wall time."""
    path.write_text(study)
    before = os.times()
    cost = command_cost("-m", "mhdc", "fit", path, "--data", station_files())
    after = os.times()
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return replace(cost, seconds=seconds)


def figures() -> Iterator[Figure]:
    from mhdc._report.settings import study_file

    together, apart = isolated(_in_one_process)
    whole, singles = _studies()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.toml"
        run, *fits = (_command(path, study_file(keys).text) for keys in (whole, *singles[::_EVERY]))
    seconds, least = len(singles) * fmean(fit.seconds for fit in fits), min(fit.peak for fit in fits)
    work = "Three stations by twelve months"
    yield Figure(
        f"{work}, one `mhdc fit` ({duration(run.seconds)})",
        f"36 commands ({duration(seconds)})",
        run.seconds / seconds,
        most=1 / 3,
    )
    yield Figure(
        f"{work}, one call in Python ({duration(together)})",
        f"36 calls in one process ({duration(apart)})",
        together / apart,
        held=0.584,
    )
    yield Figure(
        f"{work}, memory", f"One of the fits ({megabytes(least)})", run.peak / least, most=2, memory=run.peak
    )
