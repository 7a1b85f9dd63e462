"""Commands in a process of their own, whose streams, signals or paths are unusual."""

import json
import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from tests.mhdc.cli.studies import edit, write_study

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


@pytest.fixture
def latin_study(tmp_path, monkeypatch):
    """A study whose name and folder, which is also the working directory, are not UTF-8."""
    folder = tmp_path / os.fsdecode(b"Z\xfcrich")
    try:
        folder.mkdir()
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    monkeypatch.chdir(folder)
    study = write_study(folder).rename(folder / os.fsdecode(b"\xe9tude.toml"))
    with Path("hill.parquet").open("wb") as stream:
        pl.read_csv(Path("hill.csv").read_bytes()).write_parquet(stream)
    edit(study, "hill.csv", "hill.parquet")
    return study


@pytest.mark.parametrize("command", ["fit", "rehearse", "backtest"])
def test_paths_that_are_not_utf8_give_a_result_that_opens_again(run, latin_study, command):
    out = latin_study.with_suffix(".out")
    outcome = run(command, latin_study, "--data", latin_study.parent, "--json", "--out", out)
    assert outcome.status == 0, outcome.err
    assert json.loads(outcome.out)["study"]["target"]["file"].endswith("Z\ufffdrich/town.csv")
    report = (out / "report.html").read_bytes()
    assert run("report", out).status == 0
    assert (out / "report.html").read_bytes() == report


def test_paths_that_are_not_utf8_in_the_other_commands(run, latin_study):
    assert run("check", latin_study.name, "--json").status == 0
    assert "Z?rich" in run("fit", latin_study.with_name("absent.toml")).err
    assert "is not UTF-8" in run("init", "town.csv", "port.csv").err
    design = latin_study.with_stem(os.fsdecode(b"d\xe9sign"))
    design.write_text(
        'formula = "y ~ x"\nvariables.x = {}\nresponse.mean = "x"\ntarget.rows = 50\nsources.A.rows = 50'
    )
    assert run("simulate", design, "--draws", 1, "--out", design.stem).status == 0
    assert "d\ufffdsign" in Path(design.stem, "report.html").read_text()
    assert run("report", design.stem).status == 0
