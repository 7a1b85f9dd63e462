"""What each kind of process imports, which is most of the time that it takes to start."""

import json
import os
import subprocess
import sys

import joblib
import numba
import pytest

from mhdc._cli import start_up
from mhdc_core.stats.solver.compiled import _NEWEST_TRIED
from tests.coordinator.loopback import eventually

NOT_AT_AN_AGENT = {"scipy", "matplotlib", "cvxpy", "joblib", "rich", "mhdc_coordinator", "distributed"}
REPORT = "\nimport json, sys; print(json.dumps(list(sys.modules)))"
COMMAND = """
from mhdc._cli import main
try:
    main()
except SystemExit as stop:
    assert not stop.code
"""


def imported(script, *arguments):
    command = [sys.executable, "-c", script + REPORT, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return set(json.loads(done.stdout.splitlines()[-1]))


def test_help_imports_nothing_heavy():
    loaded = imported(COMMAND, "--help")
    assert "typer" in loaded
    assert not loaded & {"numpy", "polars", "numba", "grpc", "msgspec", "psutil", *NOT_AT_AN_AGENT}


def test_a_small_fit_imports_only_what_it_needs(run, study):
    # This also leaves the compiled code on disk.
    expected = json.loads(run("fit", study, "--json").out)["estimates"]
    command = [sys.executable, "-c", COMMAND + REPORT, "fit", study, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    *result, modules = done.stdout.splitlines()
    assert json.loads("".join(result))["estimates"] == expected
    assert "Compiling" not in done.stderr
    loaded = set(json.loads(modules))
    assert "numba" in loaded
    assert not loaded & {"grpc", "google", "cryptography", "mhdc_net", "cvxpy", "matplotlib", "distributed"}
    assert not loaded & {"pandas", "pyarrow", "rich", "scipy.special", "scipy.stats", "scipy.interpolate"}
    if numba.version_info.short <= _NEWEST_TRIED:
        assert not loaded & {"scipy.linalg", "numba.np.linalg"}
    if start_up.unlimited_cores():
        assert not loaded & {"joblib", "asyncio", "psutil"}


def test_scipy_still_works_after_its_functions_were_loaded_alone():
    script = """
from mhdc_core.stats.inference import distributions
distributions.load_functions_alone()
alone = distributions._special()
from scipy import interpolate, special
assert alone is not special
assert all(getattr(alone, name) is getattr(special, name) for name in distributions._USED)
assert abs(interpolate.CubicSpline([0, 1, 2], [0, 1, 4])(1.5) - 2.25) < 1e-12
"""
    assert "scipy.special" in imported(script)


def test_compiling_is_announced_once(capsys):
    with start_up.compiling_announced():
        assert numba.njit(lambda x: x + 1)(1) == numba.njit(lambda x: 2 * x)(1)
    assert capsys.readouterr().err == "Compiling the solver, so this first run takes longer ...\n"


@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere joblib always counts")
@pytest.mark.parametrize(
    ("quota", "limited"), [("max 100000", False), ("-1", False), ("50000 100000", True), ("", True)]
)
def test_a_limit_on_cores_is_left_to_joblib(tmp_path, monkeypatch, quota, limited):
    assert start_up.unlimited_cores() in (None, joblib.cpu_count())
    (tmp_path / "quota").write_text(quota)
    monkeypatch.setattr(start_up, "_QUOTAS", (tmp_path / "absent", tmp_path / "quota"))
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    assert start_up.unlimited_cores() == (None if limited else len(os.sched_getaffinity(0)))
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert start_up.unlimited_cores() is None


def test_an_agent_imports_only_what_it_needs(net):
    net.init().serve().enrol("Hill", "Port")
    net.agent("Port")
    command = [sys.executable, "-c", COMMAND + REPORT, "site", "run", "--state", str(net.folder / "Hill")]
    agent = net.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    net.callback(agent.kill)
    eventually(lambda: net.coordinator_state.roster.members()["Hill"].connected, 120)
    assert "hdc:Hill" in net.json("run", net.study)["estimates"]
    agent.terminate()
    loaded = set(json.loads(agent.communicate(timeout=30)[0]))
    assert "numba" in loaded
    assert not loaded & NOT_AT_AN_AGENT


def test_a_coordinator_that_only_serves_imports_no_solver():
    assert not imported("import mhdc_coordinator.coordinator_state") & {"numba", "polars", "scipy"}
