"""Real studies pass the standard policy with nothing held or refused, and agree with `fit`."""

from datetime import date, timedelta
from itertools import pairwise

import pytest

from benchmarks.beijing_seasons import CLOCK, FORMULA, STARTS
from mhdc_core.methods.registry import default_methods
from mhdc_core.run.findings import Findings
from mhdc_core.run.jobs import local_jobs, run_job
from mhdc_core.sites import Source
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.sites.published import target_site
from tests.site_agent.real_studies import EXAMPLES, example, run_at, stations_of
from tests.site_agent.stations import assert_same

slow = pytest.mark.slow


def fit(study):
    network = LocalNetwork(target_site(study), [Source(study.table(name)) for name in study.sources])
    methods = default_methods(pooled=False, labelled=False, published=bool(study.published))
    return run_job(study.with_options(methods), network, lambda _: None)


def assert_as_fit(stations, study):
    """A hold would raise, and a refusal would leave out a source that `fit` keeps."""
    found = run_at(stations, study)
    results = [findings for _, findings in found.outcomes] if study.has_jobs else [found]
    for findings, job in zip(results, local_jobs(study).jobs, strict=True):
        assert isinstance(findings, Findings), findings
        if job.group == {"month()": "Oct"}:
            # Shunyi's guard joins some of its blocks, which moves the standard errors.
            assert not findings.excluded
        else:
            assert_same(findings, fit(job.study))
    return results


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name == "stroke" else slow) for name in EXAMPLES]
)
def test_an_example_with_every_site_as_an_agent(tmp_path, name):
    study = example(name, tmp_path)
    stations = stations_of(study, tmp_path)
    if name == "recipes/aspirin":
        # Its smallest group would take more numbers from the target than it has cells there.
        del stations[study.target]
    results = assert_as_fit(stations, study)
    assert name != "stroke" or len(results[0].behind["share-hdc"]) >= 14


@slow
@pytest.mark.parametrize(
    "keys",
    [
        {"family": "logistic", "formula": "I(O3 > 160) ~ lag(TEMP, 3) + WSPM + I(lag(TEMP, 3)^2)"},
        {"family": "quantile", "quantile": 0.5},
    ],
    ids=["logistic", "median"],
)
def test_beijing_in_other_families(tmp_path, keys):
    study = example("beijing", tmp_path, **keys)
    assert_as_fit(stations_of(study, tmp_path), study)


@slow
def test_eleven_seasons_at_the_same_sites(tmp_path):
    stations = stations_of(example("beijing", tmp_path), tmp_path)
    for first, end in pairwise(STARTS):
        time = {"columns": CLOCK, "from": first, "to": end - timedelta(1)}
        assert not run_at(stations, example("beijing", tmp_path, formula=FORMULA, time=time)).excluded


@slow
def test_a_weekly_rerun_for_half_a_year_on_growing_files(tmp_path):
    first = date(2014, 3, 1)
    stations = stations_of(example("beijing", tmp_path), tmp_path)
    lines = {name: station.file.read_text().splitlines(keepends=True) for name, station in stations.items()}
    for station in stations.values():
        station.file = tmp_path / f"{station.name}.csv"
        station.restart()
    # The real files have a row for each hour from 1 March 2013.
    skipped = 24 * (first - date(2013, 3, 1)).days
    for week in range(27):
        days = 91 + 7 * week
        for name, (header, *rows) in lines.items():
            stations[name].file.write_text(header + "".join(rows[skipped : skipped + 24 * days]))
        found = run_at(stations, example("beijing", tmp_path, time={"columns": CLOCK, "from": first}))
        assert not found.excluded, f"week {week}"
