"""Commands in a process of their own, whose streams, signals or paths are unusual."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

FILES = {"result.json", "estimates.csv", "balance.csv", "report.html"}
QUICK = ("--method", "naive")


def mhdc(*arguments, redirect="", **options):
    command = ["sh", "-c", f'exec "$@" {redirect}', "sh", sys.executable, "-m", "mhdc", *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run(command, text=True, timeout=300, check=False, **options)


@pytest.fixture
def unread_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def test_a_pipe_that_nobody_reads_costs_no_file(study, unread_pipe):
    out = study.with_name("out")
    assert mhdc("fit", study, *QUICK, "--out", out, stdout=unread_pipe, stderr=unread_pipe).returncode == 0
    assert {path.name for path in out.iterdir()} == FILES
    assert mhdc("fit", out / "absent.toml", stdout=unread_pipe, stderr=unread_pipe).returncode == 2


def test_closed_streams_cost_no_file_even_with_workers(tmp_path):
    options = ["--draws", 2, "--jobs", 2, *QUICK, "--out", tmp_path]
    assert mhdc("simulate", "opposite-linear", *options, redirect=">&- 2>&-").returncode == 0
    assert json.loads((tmp_path / "simulation.json").read_text())["designs"][0]["draws"] == 2


def test_progress_stays_out_of_the_json_when_standard_error_is_closed(study):
    assert json.loads(mhdc("fit", study, *QUICK, "--json", redirect="2>&-").stdout)["headline"] == "naive"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
@pytest.mark.parametrize("command", ["fit", "--help", "--version"])
def test_a_full_standard_output_is_an_error_that_costs_no_file(study, command):
    out = study.with_name("out")
    done = mhdc(command, study, *QUICK, "--out", out, redirect=">/dev/full")
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    assert done.stderr.endswith("standard output: No space left on device. Send it elsewhere.\n")
    assert command != "fit" or {path.name for path in out.iterdir()} == FILES


INTERRUPTED_IMPORT = """
import signal, sys

class Finder:
    def find_spec(self, name, *_):
        if name == module:
            sys.meta_path.remove(self)
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as error:
                raise ImportError("as a native module reports it") from error

module = sys.argv.pop(1)
sys.meta_path.insert(0, Finder())
from mhdc._cli import main
main()
"""


@pytest.mark.parametrize("module", ["typer", "mhdc._cli.site_admin", "numpy", "numba"])
def test_ctrl_c_during_an_import_ends_the_command_quietly(study, module):
    command = [sys.executable, "-c", INTERRUPTED_IMPORT, module, "fit", study]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (done.returncode, done.stdout) == (130, "")
    assert "Traceback" not in done.stderr
