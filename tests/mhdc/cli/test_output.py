"""What the commands print and write."""

import errno
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import mhdc
from mhdc_core.methods.registry import METHODS
from tests.mhdc.cli.studies import alter, edit


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_json_is_alone_on_standard_output_and_equals_the_file_and_the_api(run, study):
    alter(study.with_name("hill.csv"), lambda frame: frame[frame.x4 > -1])
    edit(study, "format = 1", 'format = 1\nmethods = ["lc-hdc"]')
    outcome = run("fit", study, "--json", "--out", study.parent / "new" / "out")
    document = json.loads(outcome.out)
    assert outcome.status == 0
    assert document["warnings"]
    assert "Warning: Hill" in outcome.err
    assert document == json.loads((study.parent / "new" / "out" / "result.json").read_text())
    assert document == mhdc.fit(mhdc.Study.load(study)).to_dict()


def test_the_summary_is_the_results_own(run, study):
    outcome = run("fit", study)
    assert (outcome.status, outcome.out) == (0, mhdc.fit(mhdc.Study.load(study)).summary() + "\n")


def test_options_take_the_place_of_the_studys_own(run, study, tmp_path_factory):
    edit(study, "format = 1", 'format = 1\nseed = 1\nmethods = ["mhdc"]')
    moved = study.rename(tmp_path_factory.mktemp("elsewhere") / study.name)
    options = ["--method", "lc-hdc", "--method", "naive", "--variance", "paper", "--seed", 7]
    document = json.loads(run("fit", moved, "--data", study.parent, "--json", *options).out)
    assert (document["headline"], list(document["estimates"])) == ("lc-hdc", ["lc-hdc", "naive"])
    assert (document["variance"], document["seed"]) == ("paper", 7)


@pytest.mark.parametrize("link", [os.rename, os.link, os.symlink])
def test_out_never_replaces_an_input(run, study, link):
    link(study.with_name("hill.csv"), study.with_name("result.json"))
    if link is os.rename:
        edit(study, "hill.csv", "result.json")
    before = contents(study.parent)
    outcome = run("fit", study, "--out", study.parent)
    assert (outcome.status, outcome.out) == (2, "")
    assert "one of the inputs" in outcome.err
    assert contents(study.parent) == before


def test_out_that_names_a_file_is_refused(run, study):
    before = contents(study.parent)
    assert run("fit", study, "--out", study).status == 2
    assert contents(study.parent) == before


def test_out_replaces_an_old_result_and_leaves_other_files(run, study):
    before = contents(study.parent)
    study.with_name("result.json").write_text("old")
    assert run("fit", study, "--out", study.parent).status == 0
    assert json.loads(study.with_name("result.json").read_text())["headline"] == "mhdc"
    assert contents(study.parent).items() >= before.items()
    assert not list(study.parent.glob(".*"))


@pytest.mark.parametrize("existing", [False, True])
def test_a_full_disk_writes_nothing_and_loses_nothing(run, study, monkeypatch, existing):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    out = study.with_name("out")
    if existing:
        out.mkdir()
        (out / "result.json").write_text("old")
    before = contents(study.parent)
    monkeypatch.setattr(os, "fsync", full)
    outcome = run("fit", study, "--json", "--out", out)
    assert outcome.status == 2
    assert "space" in outcome.err
    assert json.loads(outcome.out)["headline"] == "mhdc"
    assert contents(study.parent) == before


def test_the_demo_runs_from_any_folder_and_beats_the_naive_fit(tmp_path):
    command = [sys.executable, "-m", "mhdc", "demo", "--out", "out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300, check=True)
    assert "simulated" in done.stdout
    assert "Truth" in done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    document = json.loads((tmp_path / "out" / "result.json").read_text())
    assert document["simulated"]
    assert document["federation"]["rounds"] <= 6
    assert len((done.stdout + done.stderr).splitlines()) <= 36 and not document["warnings"]
    assert "report the transport estimate" in " ".join(done.stdout.split())
    transport, naive = document["transport"], document["estimates"]["naive"]
    errors = [np.abs(np.subtract(e["coef"], document["truth"])) / transport["se"] for e in (transport, naive)]
    assert errors[0].max() < 3 and (errors[0] < errors[1]).all()


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "mhdc", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    assert all(name in done.stdout for name in ("demo", "fit", "rehearse"))
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "scipy", "polars", "grpc"}


def test_help_names_every_registered_method(run):
    """The help spells them out, since importing the registry would slow every command's start."""
    listed = re.search(r"--method NAME\s+(.*?)\.", run("fit", "--help").out, re.DOTALL)[1]
    assert set(re.findall(r"[\w-]+", listed)) == {*METHODS, "or"}
