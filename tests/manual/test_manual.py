"""The README's and the tutorial's commands and code, run as they are written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests.paths import ROOT


def follow(page, folder):
    """Run a page's blocks in order, and return what each printed. A TOML block is saved as study.toml."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = []
    for language, text in re.findall(r"```(\w*)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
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


def test_the_tutorial_runs_and_says_what_happens(beijing, tmp_path):
    (tmp_path / "beijing").symlink_to(beijing)
    _, fitted, backtest, rehearsed, _ = follow(ROOT / "docs" / "tutorial.md", tmp_path)
    assert "The sources disagree" in fitted
    assert "transport" in backtest
    assert (
        re.search(r"(?m)^lc-hdc +(.*)", fitted)[1].split()
        == re.search(r"(?m)^lc-hdc +(.*)", rehearsed)[1].split()
    )
    for name in ("draft.toml", "results/report.html", "balance.png"):
        assert (tmp_path / name).stat().st_size


def test_the_readme_runs_and_shows_real_output(beijing, tmp_path):
    (tmp_path / "beijing").symlink_to(beijing)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    printed = follow(ROOT / "README.md", tmp_path)
    shown = re.search(r"```text\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    assert shown in printed[0]
