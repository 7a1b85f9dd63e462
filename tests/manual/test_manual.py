"""The README's and the tutorial's commands and code, run as they are written, on simulated and real files."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.paths import ROOT

SIMULATE = "python examples/simulate_data.py"


def follow(page, folder, real=None):
    """Run a page's blocks in order, and return what each printed. A TOML block is saved as study.toml.

    A folder of `real` station files takes the place of the block that simulates them.
    """
    shutil.copytree(ROOT / "examples", folder / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = []
    for language, text in re.findall(r"```(\w*)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        if language == "toml":
            (folder / "study.toml").write_text(text)
        elif real and text.startswith(SIMULATE):
            (folder / "beijing").symlink_to(real)
            printed.append("")
        # The make targets are how these tests are run, and CI runs the demo.
        elif language in ("sh", "python") and not text.startswith("make"):
            command = ["sh", "-e", "-c", text] if language == "sh" else [sys.executable, "-c", text]
            env = os.environ | {"PATH": path, "MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
            done = subprocess.run(command, cwd=folder, env=env, capture_output=True, encoding="utf-8")
            assert done.returncode == 0, f"{text}\n{done.stderr}"
            printed.append(done.stdout)
    return printed


@pytest.mark.parametrize("files", ["simulated", "real"])
def test_the_tutorial_runs_and_says_what_happens(files, request, tmp_path):
    real = request.getfixturevalue("beijing") if files == "real" else None
    _, _, fitted, backtest, rehearsed, _ = follow(ROOT / "docs" / "tutorial.md", tmp_path, real)
    assert "The sources disagree" in fitted
    assert "transport" in backtest
    assert (
        re.search(r"(?m)^lc-hdc +(.*)", fitted)[1].split()
        == re.search(r"(?m)^lc-hdc +(.*)", rehearsed)[1].split()
    )
    for name in ("draft.toml", "results/report.html", "balance.png"):
        assert (tmp_path / name).stat().st_size


def test_the_readme_runs_without_the_real_files(tmp_path):
    simulated, fitted, _ = follow(ROOT / "README.md", tmp_path)
    assert "SIMULATED" in simulated
    assert "Dongsi: O3 ~ lag(TEMP, 3) + WSPM + I(lag(TEMP, 3)^2)" in fitted
    assert "from 6 sources" in fitted
    for name in ("results/report.html", "forest.png"):
        assert (tmp_path / name).stat().st_size


def test_the_readme_runs_and_shows_real_output(beijing, tmp_path):
    _, fitted, _ = follow(ROOT / "README.md", tmp_path, beijing)
    shown = re.search(r"```text\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    assert shown in fitted
