"""The example studies and the recipes on the real files, with every site as an agent."""

import csv
import tomllib
from collections import defaultdict
from pathlib import Path

import pytest

from mhdc_coordinator.runs.jobs import outline_of, run_jobs
from mhdc_core.run.jobs import run_job
from mhdc_core.sites.published import target_site
from mhdc_core.study.study import Study
from tests.paths import ROOT
from tests.site_agent.stations import Network, Station

# Each study under examples/, with the folder of its data.
EXAMPLES = {
    "beijing": "beijing",
    "nabel": "nabel",
    "stroke": "ist",
    "recipes/monthly_ozone": "beijing",
    "recipes/ozone_curve": "beijing",
    "recipes/aspirin": "ist",
    "recipes/published": "published",
    "recipes/volunteers": "published",
}


def data(name):
    folder = ROOT.parent / "shared/data" / name
    if not folder.is_dir():
        pytest.skip(f"{folder} is absent")
    return folder


def example(name, folder, **changes):
    """The study, with these keys changed. The sites of a `[table]` get their own files in `folder`."""
    keys = tomllib.loads((ROOT / f"examples/{name}.toml").read_text()) | changes
    study = Study.from_mapping(keys, data(EXAMPLES[name]))
    if table := keys.pop("table", None):
        header, *rows = csv.reader((data(EXAMPLES[name]) / table["file"]).read_text().splitlines())
        sites = defaultdict(list)
        for row in rows:
            sites[row[header.index(table["site"])]].append(row)
        for site, own in sites.items():
            with (folder / f"{site}.csv").open("w", newline="") as stream:
                csv.writer(stream).writerows([header, *own])
        keys["target"]["file"] = f"{study.target}.csv"
        keys["sources"] = {site: {"file": f"{site}.csv"} for site in study.sources}
        return Study.from_mapping(keys, folder)
    return study


def stations_of(study, folder, **policy):
    names = study.sources if study.published else (study.target, *study.sources)
    return {name: Station(name, Path(study.file(name).path), folder / name, **policy) for name in names}


def run_at(stations, study):
    """The findings, or the jobs' outcomes. A hold raises `ApprovalPendingError`."""
    target = stations.get(study.target) or target_site(study)
    sources, is_agent = [stations[name] for name in study.sources], study.target in stations
    with Network(target, sources, is_agent, outline=outline_of(study), name=study.target) as network:
        if study.has_jobs:
            return run_jobs(study, network, [study.target] if is_agent else [], lambda _: None)
        return run_job(study, network, lambda _: None)
