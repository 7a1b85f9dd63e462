"""What each kind of process imports, which is most of the time that it takes to start."""

import json
import subprocess
import sys

from tests.coordinator.loopback import eventually

NOT_AT_AN_AGENT = {"scipy", "matplotlib", "cvxpy", "joblib", "rich", "mhdc_coordinator", "distributed"}
REPORT = "\nimport json, sys; print(json.dumps(sorted({name.partition('.')[0] for name in sys.modules})))"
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


def test_a_fit_imports_no_grpc(study):
    loaded = imported(COMMAND, "fit", study)
    assert "numba" in loaded
    assert not loaded & {"grpc", "google", "cryptography", "mhdc_net", "cvxpy", "matplotlib", "distributed"}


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
