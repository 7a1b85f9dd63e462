"""The README's and the tutorial's commands and code, run as they are written, on simulated and real files."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.paths import DATA, ROOT

SIMULATE = "python examples/simulate_data.py"
TUTORIAL = ROOT / "docs" / "tutorial.md"


def follow(page, folder, real=None):
    """Run a page's blocks in order, and return what each printed. A TOML block is saved as study.toml.

    A folder of `real` files takes the place of the line that simulates them.
    """
    shutil.copytree(ROOT / "examples", folder / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = []
    for language, text in re.findall(r"```(\w*)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        if real and text.startswith(SIMULATE):
            line, text = text.split("\n", 1)
            (folder / line.split()[2]).symlink_to(real)
        if language == "toml":
            (folder / "study.toml").write_text(text)
        # The make targets are how these tests are run, and CI runs the demo.
        elif language in ("sh", "python") and not text.startswith("make"):
            command = ["sh", "-e", "-c", text] if language == "sh" else [sys.executable, "-c", text]
            env = os.environ | {"PATH": path, "MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
            done = subprocess.run(command, cwd=folder, env=env, capture_output=True, encoding="utf-8")
            assert done.returncode == 0, f"{text}\n{done.stderr}"
            printed.append(done.stdout)
    return printed


def test_the_tutorial_runs_without_the_real_files(tmp_path):
    simulated, fitted, backtest, _, _ = follow(TUTORIAL, tmp_path)
    assert "SIMULATED" in simulated
    assert "The sources disagree" in fitted
    assert "transport" in backtest
    for name in ("results/report.html", "curve.png"):
        assert (tmp_path / name).stat().st_size


def test_the_tutorial_shows_real_output_and_a_real_answer(beijing, tmp_path):
    _, fitted, backtest, _, predicted = follow(TUTORIAL, tmp_path, beijing)
    page = TUTORIAL.read_text(encoding="utf-8")
    assert re.search(r"```text\n(.*?)```", page, re.DOTALL)[1] in fitted
    assert "7 of 7 (100%)" in backtest
    cool, warm = np.array(re.findall(r"\d+\.\d+", predicted), dtype=float).reshape(2, 3)
    assert (
        "{:.0f} µg/m³ ({:.0f} to {:.0f}) at 10 °C to {:.0f} ({:.0f} to {:.0f})".format(*cool, *warm) in page
    )


@pytest.mark.parametrize("files", ["simulated", "real"])
def test_the_readme_runs_and_shows_a_real_result(files, tmp_path):
    real = DATA / "ist" if files == "real" else None
    if real and not real.is_dir():
        pytest.skip("the real files are not in ../shared/data/ist")
    follow(ROOT / "README.md", tmp_path, real)
    assert (tmp_path / "results/report.html").stat().st_size
    if real:
        page = (ROOT / "README.md").read_text(encoding="utf-8").replace("**", "")
        rates = json.loads((tmp_path / "results/result.json").read_text(encoding="utf-8"))["quantities"]
        for method in ("naive", "transport"):
            assert (
                "(`{}`) | {value:.0%} | {lower:.0%} to {upper:.0%} |".format(method, **rates[method][0])
                in page
            )
