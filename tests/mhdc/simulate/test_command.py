"""The command and its workers, as real processes."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

from mhdc._report.files import to_plain
from mhdc._simulate.catalog import find_designs
from mhdc._simulate.checkpoint import Checkpoint
from mhdc._simulate.runner import simulate
from mhdc._workers import run_each
from mhdc_core.errors import EstimationError, InputError
from tests.coordinator.loopback import eventually
from tests.mhdc.simulate.designs import TOML

COMMAND = [sys.executable, "-m", "mhdc", "simulate"]


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (tmp_path / "small.toml").write_text(TOML)
    return str(tmp_path / "small.toml")


def command(*arguments):
    return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, check=False)


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_leaves_no_worker_and_resumes_to_the_same_numbers(path, tmp_path, stop):
    out, designs = tmp_path / "out", find_designs([path])
    checkpoint = Checkpoint(out / "checkpoints", designs[0])
    with subprocess.Popen(
        [*COMMAND, path, "--draws", "100000", "--jobs", "2", "--out", out],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            eventually(lambda: len(checkpoint.read()[0]) >= 4, 120)
            workers = psutil.Process(process.pid).children()
            # A terminal sends Ctrl-C to the whole group.
            (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
            errors = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert len(workers) >= 2
    eventually(lambda: not any(map(alive, workers)), 10)
    assert "Traceback" not in errors
    assert stop == signal.SIGKILL or (process.returncode, "resume" in errors) == (130, True)

    draws = max(checkpoint.read()[0]) + 3
    resumed = command(path, "--draws", str(draws), "--jobs", "1", "--out", str(out), "--json")
    assert "with 0 already" not in resumed.stderr
    assert resumed.stdout == (out / "simulation.json").read_text()
    document = json.loads(resumed.stdout)
    assert (document["format"], document["kind"]) == (1, "simulation")
    assert document == to_plain(simulate(designs, draws, tmp_path / "fresh", 1, lambda _: None))


def test_no_estimate_in_any_draw_is_shown_and_is_exit_3(path, tmp_path):
    (tmp_path / "small.toml").write_text(
        TOML.replace("{ rows = 80 }\n", "{ rows = 80, shift = { x = 9 } }\n")
    )
    done = command(path, "--draws", "1")
    assert done.returncode == 3
    assert "mhdc failed in 1 of 1 draw" in done.stdout
    assert list((tmp_path / "cache" / "mhdc" / "checkpoints").glob("*/*.txt"))


def test_the_list():
    assert {"paper-test", "opposite-linear", "n100-p500-q10-cov-wrong"} <= set(
        command("--list").stdout.split()
    )


def test_a_job_that_fails_or_dies_ends_the_run():
    with pytest.raises(ValueError, match="invalid literal"):
        list(run_each(int, ["1", "one"], jobs=2))
    with pytest.raises(EstimationError, match="A worker process died"):
        list(run_each(os._exit, [1, 1], jobs=2))
    with pytest.raises(InputError, match="--jobs"):
        list(run_each(int, [], jobs=0))
