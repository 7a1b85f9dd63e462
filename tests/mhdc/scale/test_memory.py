"""Studies that do not fit, under limits that are files in the test's own folder."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest

import mhdc
from mhdc._sizing import jobs_that_fit
from mhdc_core.data.tables.extent import rows_about
from mhdc_core.methods.registry import POOLED_DEFAULT, memory_needed
from mhdc_core.protocol import messages as m
from mhdc_core.runtime import memory
from mhdc_core.sites import Source, Target
from mhdc_core.study.study import Study
from mhdc_net.tasks import Failure
from mhdc_site.site_data import FileSiteData
from tests.mhdc.cli.studies import alter, edit, write_study
from tests.mhdc.simulate.designs import TOML

GB = 10**9


@pytest.fixture
def limits(tmp_path, monkeypatch):
    root = tmp_path / "root"
    monkeypatch.setattr(memory, "ROOT", root)

    def write(free, files=None):
        for name, text in {"proc/meminfo": f"MemAvailable: {free // 1024} kB", **(files or {})}.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(f"{text}\n")

    return write


@pytest.fixture
def tight(limits, monkeypatch):
    """A machine so small that small files test it."""
    monkeypatch.setattr(memory, "NEGLIGIBLE", 0)
    return limits


@pytest.mark.parametrize(
    ("files", "left", "limit"),
    [
        ({"proc/meminfo": "MemTotal: 99 kB\nMemAvailable:  3 kB\nSwapFree: 1 kB"}, 4096, "machine"),
        ({"proc/self/cgroup": "0::/", "sys/fs/cgroup/memory.max": "max"}, 64 * GB, "machine"),
        (
            {
                "proc/self/cgroup": "0::/jobs/mine",
                "sys/fs/cgroup/jobs/mine/memory.max": "max",
                "sys/fs/cgroup/jobs/memory.max": 8 * GB,
                "sys/fs/cgroup/jobs/memory.current": 7 * GB,
                "sys/fs/cgroup/jobs/memory.stat": f"anon 5\ninactive_file {2 * GB}\nactive_file {GB}",
            },
            4 * GB,
            "container",
        ),
        (
            {
                "proc/self/cgroup": "5:cpu:/\n4:memory:/docker/unseen\n0::/",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": 3 * GB,
                "sys/fs/cgroup/memory/memory.usage_in_bytes": 2 * GB,
                "sys/fs/cgroup/memory/memory.stat": f"inactive_file 1\ntotal_inactive_file {GB}",
            },
            2 * GB,
            "container",
        ),
        (
            {
                "proc/self/limits": f"Max address space   {GB}  unlimited  bytes",
                "proc/self/status": "VmSize:\t1 kB",
            },
            GB - 1024,
            "ulimit",
        ),
    ],
)
def test_the_tightest_limit_counts(limits, files, left, limit):
    limits(64 * GB, files)
    assert memory.room().size == left and limit in memory.room().limit


def test_rows_are_counted_without_reading(tmp_path):
    frame = pl.DataFrame(np.random.default_rng(0).normal(size=(60_000, 3)))
    frame.write_csv(tmp_path / "a.csv")
    frame.write_parquet(tmp_path / "a.parquet")
    assert rows_about(tmp_path / "a.csv") == pytest.approx(60_000, rel=0.02)
    assert rows_about(tmp_path / "a.parquet") == 60_000


@pytest.mark.parametrize("command", ["fit", "rehearse", "backtest"])
def test_a_study_is_refused_before_any_work(run, tmp_path, tight, command):
    study = write_study(tmp_path, rows=20_000)
    tight(5_000_000)
    outcome = run(command, study)
    assert outcome.status == 2 and "Reading the" not in outcome.err and "Starting" not in outcome.err
    assert "The study needs about" in outcome.err and "leaves 5 MB. Use fewer" in outcome.err


@pytest.mark.parametrize("how", ["where", "period", "gaps"])
def test_a_study_that_keeps_few_rows_is_judged_by_those(run, tmp_path, tight, how):
    study = write_study(tmp_path, rows=20_000)
    tight(5_000_000)
    if how == "where":
        edit(study, "format = 1", 'where = ["x4 > 1.8"]')
    elif how == "period":
        edit(study, "[covariates]", '[time]\ncolumn = "time"\nto = 2020-02-15\n\n[covariates]')
    else:
        for name in ("hill", "port"):
            alter(tmp_path / f"{name}.csv", lambda frame: frame.assign(y=frame.y[:500]))
    outcome = run("fit", study)
    assert outcome.status == 0, outcome.err


@pytest.mark.parametrize("method", ["mhdc", "lc-hdc"])
def test_rows_that_only_reading_reveals_are_judged_before_the_fit(run, tmp_path, tight, method):
    study = write_study(tmp_path, rows=20_000)
    edit(study, "format = 1", 'where = ["x4 > -99"]')
    tight(5_000_000)
    outcome = run("fit", study, "--method", method)
    assert outcome.status == 2 and "40,000 source rows" in outcome.err and "Fitting" not in outcome.err


def test_levels_are_judged_before_they_are_expanded(tight):
    frame = pd.DataFrame({"g": [f"g{row % 200}" for row in range(5000)], "y": np.arange(5000.0)})
    tight(5_000_000)
    with pytest.raises(mhdc.InputError, match=r"target needs about 8 MB .* 5,000 rows of 200 columns"):
        mhdc.fit("y ~ 1", target=frame, sources={"A": frame}, covariates=["g"])


@pytest.mark.parametrize("free", [500_000, 4_000_000])
def test_an_agent_refuses_without_telling_its_rows(tmp_path, tight, free):
    study = Study.load(write_study(tmp_path, rows=20_000))
    tight(GB)
    frame = Target(study.table("Town")).answer(m.DescribeTarget(study.plan)).coordinates
    tight(free)
    with pytest.raises(memory.TooLargeError) as refused:
        FileSiteData("Hill", study.file("Hill")).open(False).answer(m.DescribeSource(study.plan, frame))
    told = Failure.of("Hill", refused.value)
    assert told.exit_status == 2 and "Hill" in told.message and "needs about" in told.message
    assert ",0" not in told.message and str(tmp_path) not in told.message


def test_fewer_workers_are_preferred_to_a_refusal(limits):
    said = []
    limits(4 * GB)
    assert [jobs_that_fit(8, each, "A draw", said.append) for each in (1e6, 1e9, 3.9e9)] == [8, 3, 1]
    assert len(said) == 2 and "Running 3 at a time, not 8" in said[0]


def test_a_design_that_is_too_large_is_refused(run, tmp_path, limits):
    (tmp_path / "large.toml").write_text(TOML.replace("rows = 80", "rows = 2000000"))
    limits(GB)
    outcome = run("simulate", tmp_path / "large.toml", "--out", tmp_path / "out")
    assert outcome.status == 2 and "A draw of" in outcome.err and "leaves 1 GB" in outcome.err


@pytest.mark.parametrize("command", ["fit", "backtest", "simulate"])
def test_running_out_is_an_error_and_no_method_s_failure(run, study, monkeypatch, command):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(Source, "_fit_models", exhaust)
    (design := study.with_name("small.toml")).write_text(TOML)
    outcome = run(
        command, design if command == "simulate" else study, "--jobs", 1, "--out", study.parent / "o"
    )
    assert outcome.status == 2 and "ran out of memory" in outcome.err and not outcome.out
    assert "ran out of memory" in Failure.of("Hill", MemoryError()).message


def test_small_fits_never_look_at_the_limits(run, study, monkeypatch):
    monkeypatch.setattr(memory, "room", lambda *_, **__: pytest.fail("looked"))
    (design := study.with_name("small.toml")).write_text(TOML)
    assert run("simulate", design, "--draws", 2, "--jobs", 1, "--out", study.parent / "o").status == 0


@pytest.mark.parametrize(("rows", "columns"), [(20_000, 10), (2_400, 300)])
def test_the_estimate_follows_what_a_fit_allocates(rows, columns):
    """With many columns, the lasso's matrices are a third of it."""
    random, names = np.random.default_rng(0), [f"x{j}" for j in range(columns)]
    frames = [pl.DataFrame(each, [*names, "y"]) for each in random.normal(size=(4, rows, columns + 1))]

    def fit(rows):
        sources = {name: frame[:rows] for name, frame in zip("ABC", frames[1:], strict=True)}
        mhdc.fit("y ~ x0 + x1", target=frames[0][:rows], sources=sources, covariates=names[2:], jobs=1)

    fit(200)
    tracemalloc.start()
    try:
        fit(rows)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.75 * peak < memory_needed(rows, [rows] * 3, columns, 3, POOLED_DEFAULT) < 1.3 * peak
