"""`--scheduler`, against a real scheduler and real workers on loopback."""

import json
import operator
import os
import pickle
import signal
import socket
import subprocess
import sys
from collections import deque
from functools import partial

import pytest
from threadpoolctl import threadpool_info

from mhdc import _backtest
from mhdc._simulate.catalog import find_designs
from mhdc._simulate.checkpoint import Checkpoint
from mhdc._workers import remote
from mhdc._workers.cluster import cluster_at
from mhdc_core.errors import InputError
from mhdc_core.runtime.threads import check_interruption
from tests.coordinator.loopback import eventually
from tests.mhdc.cli.studies import alter, edit
from tests.mhdc.simulate.designs import TOML

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Dask:
    def __init__(self, folder):
        self.folder, self.processes, self.workers = folder, [], []
        self._file = folder / "scheduler.json"

    def start(self):
        self._launch("scheduler", "--port", "0", "--scheduler-file", str(self._file))
        eventually(lambda: self._file.exists() and self._file.read_text().rstrip().endswith("}"))
        self.address = json.loads(self._file.read_text())["address"]
        self.client = distributed.Client(self.address, set_as_default=False)

    def _launch(self, *arguments, **env):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        env = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder), "OPENBLAS_NUM_THREADS": "2"} | env
        self.processes.append(subprocess.Popen(command, cwd=self.folder, env=env, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def staff(self, number, **env):
        while len(self.workers) < number:
            self.workers.append(self._launch("worker", self.address, "--nthreads", "1", "--no-nanny", **env))
        while len(self.workers) > number:
            self.workers.pop().kill()
        eventually(lambda: len(self.client.nthreads()) == number)

    def idle(self):
        busy = self.client.run(lambda dask_worker: len(dask_worker.active_threads))
        return not any(busy.values()) and not any(self.client.processing().values())


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    started = Dask(tmp_path_factory.mktemp("dask"))
    try:
        started.start()
        with started.client:
            yield started
    finally:
        for process in started.processes:
            process.kill()
            process.wait()


@pytest.fixture
def design(tmp_path):
    (tmp_path / "small.toml").write_text(TOML)
    return str(tmp_path / "small.toml")


def simulating(dask, design, out, draws):
    """The command, once it has kept a few draws."""
    options = ["--json", "--draws", str(draws), "--out", str(out), "--scheduler", dask.address]
    command = [sys.executable, "-m", "mhdc", "simulate", design, *options]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    dask.processes.append(process)
    kept = Checkpoint(out / "checkpoints", find_designs([design], None, None, None)[0])
    eventually(lambda: len(kept.read()[0]) >= 3 or process.poll() is not None, 90)
    assert process.poll() is None, process.communicate()
    return process, kept


def test_a_missing_extra_and_an_absent_scheduler(run, design, monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{unused.getsockname()[1]}", "nonsense://127.0.0.1", " "):
            outcome = run("simulate", design, "--scheduler", address)
            assert outcome.status == 2 and "Cannot reach a Dask scheduler" in outcome.err
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = run("simulate", design, "--scheduler", "tcp://127.0.0.1:1")
    assert outcome.status == 2 and "extra `cluster`" in outcome.err


def test_no_workers(run, dask, study):
    dask.staff(0)
    outcome = run("backtest", study, "--scheduler", dask.address)
    assert outcome.status == 2 and f"dask worker {dask.address}" in outcome.err


def test_a_worker_without_mhdc(run, dask, design, tmp_path):
    (tmp_path / "mhdc.py").write_text("raise ModuleNotFoundError('mhdc')")
    dask.staff(0)
    dask.staff(1, PYTHONPATH=str(tmp_path))
    outcome = run("simulate", design, "--scheduler", dask.address)
    dask.staff(0)
    assert outcome.status == 2 and "has no mhdc" in outcome.err


def test_another_version_or_a_missing_equation_is_refused(dask, monkeypatch):
    dask.staff(2)
    with cluster_at(dask.address) as cluster:
        with pytest.raises(InputError, match=r"worker .* not installed"):
            cluster.check_equation("unheard of")
        monkeypatch.setattr(remote, "STAMP", "mhdc 99")
        with pytest.raises(InputError, match=r"joined later has mhdc .* has mhdc 99"):
            list(cluster.run_each(int, ["1"], jobs=None))
    with pytest.raises(InputError, match=r"127\.0\.0\.1.* has mhdc 99"), cluster_at(dask.address):
        pass


@pytest.mark.parametrize("options", [(), ("--reveal", 40)])
def test_a_backtest_sends_the_rows_that_workers_cannot_see(run, dask, study, monkeypatch, options):
    dask.staff(2)
    edit(study, "[covariates]", '[time]\ncolumn = "time"\nblock = "6h"\n\n[covariates]\nlags = [0, 1]')
    alter(study.parent / "hill.csv", lambda frame: frame.assign(private="unused cell"))
    here = run("backtest", study, "--json", "--jobs", 1, *options)
    pack = _backtest.packed

    def pack_and_delete(*arguments):
        packed = pack(*arguments)
        assert b"unused cell" not in pickle.dumps(packed)
        for path in study.parent.glob("*.csv"):
            path.unlink()
        return packed

    monkeypatch.setattr(_backtest, "packed", pack_and_delete)
    there = run("backtest", study, "--json", "--scheduler", dask.address, *options)
    assert here.status == there.status == 0, here.err + there.err
    assert not list(study.parent.glob("*.csv")) and there.out == here.out


def test_a_job_has_one_blas_thread_and_stops_when_cancelled(dask):
    dask.staff(2)
    with cluster_at(dask.address) as cluster:
        endless = partial(deque, iter(check_interruption, 1), 0)
        _, pools = next(cluster.run_each(operator.call, [endless, threadpool_info], jobs=None))
        assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {1}
    eventually(dask.idle, 5)


def test_ctrl_c_then_a_killed_worker_change_no_number(run, dask, design, tmp_path):
    dask.staff(2)
    process, kept = simulating(dask, design, tmp_path / "there", 10_000)
    process.send_signal(signal.SIGINT)
    _, err = process.communicate(timeout=10)
    assert process.returncode == 130 and "Traceback" not in err
    eventually(dask.idle, 5)

    before = len(kept.read()[0])
    draws = before + 24
    process, _ = simulating(dask, design, tmp_path / "there", draws)
    eventually(lambda: len(kept.read()[0]) >= before + 3)
    dask.workers.pop().kill()
    assert len(kept.read()[0]) < draws
    out, err = process.communicate(timeout=60)
    assert process.returncode == 0 and f"with {before} already kept" in err, err
    assert out == run("simulate", design, "--json", "--draws", draws, "--jobs", 1, "--out", tmp_path).out


def test_a_lost_scheduler_is_an_error(dask, design, tmp_path):
    """This ends the module's scheduler, so it comes last."""
    dask.staff(1)
    process, _ = simulating(dask, design, tmp_path, 10_000)
    dask.client.close()
    dask.processes[0].kill()
    _, err = process.communicate(timeout=30)
    assert process.returncode == 3 and "stopped answering" in err and "Traceback" not in err, err
