"""Rehearsals with real processes, and what they leave behind."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading

import numpy as np
import psutil
import pytest

from mhdc._rehearse import rehearse
from mhdc._rehearse.interruptions import Interruptions
from mhdc_core.errors import FederationError, InputError
from mhdc_core.protocol.messages import ListColumns
from mhdc_core.run import jobs
from mhdc_core.sites import Source, Target
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.study.study import Study
from tests.coordinator.loopback import eventually

ODD_NAME = "../东四 station/№ 2 " + "é" * 80

# A rehearsal whose study says when every agent has answered, and then asks for ever.
ENDLESS = """
import signal, sys
from pathlib import Path
from mhdc._rehearse import rehearse
from mhdc_core.run import jobs
from mhdc_core.protocol.messages import ListColumns
from mhdc_core.sites import Source, Target
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.study.study import Study

def endless(network, plan, **_):
    while True:
        network.ask({site: [ListColumns(plan)] for site in network.sources})
        if network.traffic.rounds == 1:
            print("running", flush=True)

signal.signal(signal.SIGINT, signal.default_int_handler)
jobs.run_study = endless
rehearse(Study.load(Path(sys.argv[1])), progress=lambda _: None)
"""


def write_study(folder, sources):
    rng = np.random.default_rng(0)
    lines = ["format = 1", 'formula = "y ~ x1"', "[covariates]", 'columns = ["x2"]']
    for number, site in enumerate(["T", *sources]):
        x = rng.normal(0.1 * number, size=(300, 2))
        rows = np.column_stack([x, x @ [1, 0.5] + rng.normal(size=300)])
        np.savetxt(folder / f"{number}.csv", rows, delimiter=",", header="x1,x2,y", comments="")
        lines += [f"[sources.{json.dumps(site)}]"] if number else ["[target]", 'name = "T"']
        lines.append(f'file = "{number}.csv"')
    (folder / "study.toml").write_text("\n".join(lines))
    return folder / "study.toml"


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The temporary folder of the rehearsals in a test, which must end empty and with no new process."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    before = set(psutil.Process().children())
    yield folder
    assert set(psutil.Process().children()) <= before
    assert not list(folder.iterdir())


def test_a_study_runs_under_any_names_and_only_agents_open_their_files(tmp_path, scratch, monkeypatch, capfd):
    study = Study.load(write_study(tmp_path, ["A", ODD_NAME]))
    for name in ("grpc_proxy", "https_proxy", "http_proxy", "HTTPS_PROXY"):
        monkeypatch.setenv(name, "not a proxy")
    run_study = jobs.run_study
    tables = []
    table = Study.table
    monkeypatch.setattr(Study, "table", lambda self, site: tables.append(site) or table(self, site))

    def inspected(network, plan, **options):
        (folder,) = scratch.iterdir()
        assert folder.stat().st_mode & 0o077 == 0
        assert len(list(folder.rglob("key.pem"))) == 2
        tables.append("inspected")
        return run_study(network, plan, **options)

    monkeypatch.setattr(jobs, "run_study", inspected)
    findings, traffic = rehearse(study, progress=lambda _: None)
    assert tables == ["T", "inspected"]
    assert 1 <= traffic.rounds <= 6
    assert set(traffic.sent) == {"A", ODD_NAME}
    assert 0 < sum(traffic.sent.values()) < traffic.bytes
    assert capfd.readouterr() == ("", "")

    local = LocalNetwork(Target(study.table("T")), [Source(study.table(site)) for site in study.sources])
    pooled = run_study(local, study.plan, methods=findings.methods, variance=None, progress=lambda _: None)
    assert findings.estimates.keys() == pooled.estimates.keys() >= {"lc-hdc", f"hdc:{ODD_NAME}"}
    for name, estimate in findings.estimates.items():
        np.testing.assert_allclose(estimate.coef, pooled.estimates[name].coef, rtol=1e-10)
        np.testing.assert_allclose(estimate.vcov, pooled.estimates[name].vcov, rtol=1e-10)


def test_a_sources_bad_input_is_exit_2_and_its_cells_stay_there(tmp_path, scratch):
    study = Study.load(write_study(tmp_path, ["Shunyi"]))
    with (tmp_path / "1.csv").open("a") as file:
        file.write("1,2,confidential\n")
    with pytest.raises(InputError, match="Shunyi") as caught:
        rehearse(study, progress=lambda _: None)
    assert "confidential" not in str(caught.value)


def test_a_missing_file_is_named_by_its_path(tmp_path, scratch):
    study = Study.load(write_study(tmp_path, ["Shunyi"]))
    (tmp_path / "1.csv").unlink()
    with pytest.raises(InputError, match=r"Shunyi.*1\.csv"):
        rehearse(study, progress=lambda _: None)


def test_an_agent_that_dies_is_named(tmp_path, scratch, monkeypatch):
    others = set(psutil.Process().children())

    def study(network, plan, **_):
        network.ask({"Shunyi": [ListColumns(plan)]})
        (agent,) = set(psutil.Process().children()) - others
        agent.suspend()
        threading.Timer(0.2, agent.kill).start()
        network.ask({"Shunyi": [ListColumns(plan)]})

    monkeypatch.setattr(jobs, "run_study", study)
    with pytest.raises(FederationError, match=r"Shunyi's agent died.*signal 9"):
        rehearse(Study.load(write_study(tmp_path, ["Shunyi"])), progress=lambda _: None)


def test_an_agent_that_cannot_start_is_named_with_the_cause(tmp_path, scratch, monkeypatch):
    monkeypatch.setattr("mhdc._rehearse.agents._MODULE", "mhdc_site.absent")
    with pytest.raises(FederationError, match=r"Shunyi's agent died.*No module named"):
        rehearse(Study.load(write_study(tmp_path, ["Shunyi"])), progress=lambda _: None)


@pytest.mark.parametrize(
    ("number", "moment"),
    [
        (signal.SIGINT, "starting"),
        (signal.SIGINT, "running"),
        (signal.SIGTERM, "running"),
        (signal.SIGKILL, "running"),
    ],
)
def test_a_signal_leaves_nothing_behind(tmp_path, scratch, number, moment):
    command = [sys.executable, "-c", ENDLESS, write_study(tmp_path, ["A"])]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as parent:
        try:
            if moment == "running":
                assert parent.stdout.readline() == b"running\n"
            agents = eventually(psutil.Process(parent.pid).children)
            assert list(scratch.iterdir())
            # To the whole group, as a terminal sends it.
            os.killpg(parent.pid, number)
            assert parent.wait(30) == -number
        finally:
            parent.kill()
    eventually(lambda: not any(map(alive, agents)), seconds=30 if number == signal.SIGKILL else 0)


def test_a_second_ctrl_c_does_not_cut_the_tidying_short():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    steps = []
    try:
        with pytest.raises(KeyboardInterrupt), Interruptions() as interruptions:
            try:
                with interruptions.allowed():
                    signal.raise_signal(signal.SIGINT)
                    steps.append("worked on")
            finally:
                signal.raise_signal(signal.SIGINT)
                steps.append("tidied")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
    assert steps == ["tidied"]
