"""Every command on every example: on simulated files, and in the slow suite on the real ones."""

import json
import subprocess
import sys

import numpy as np
import pytest

from mhdc._cli import main
from tests.paths import DATA, ROOT

EXAMPLES = ROOT / "examples"
STUDIES = sorted(path.stem for path in EXAMPLES.glob("*.toml"))
REAL_FOLDERS = {"stroke": "ist"}


@pytest.fixture
def mhdc(monkeypatch, capfd):
    """A command that must succeed, run in this process to save its start-up. Returns what it printed."""

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["mhdc", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capfd.readouterr()
        assert not stop.value.code, err
        assert "Traceback" not in err
        return out

    return command


def simulate_data(example, folder):
    command = [sys.executable, EXAMPLES / "simulate_data.py", example, folder]
    return subprocess.run(command, capture_output=True, encoding="utf-8")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def stored_result(mhdc, folder):
    """The result in a folder, once `report` has drawn the same page from it."""
    page = (folder / "report.html").read_text(encoding="utf-8")
    (folder / "report.html").unlink()
    (stored,) = folder.glob("*.json")
    mhdc("report", stored)
    assert (folder / "report.html").read_text(encoding="utf-8") == page
    return json.loads(stored.read_text(encoding="utf-8"))


@pytest.mark.parametrize("files", ["simulated", pytest.param("real", marks=pytest.mark.slow)])
@pytest.mark.parametrize("example", STUDIES)
def test_every_command_on_a_study(example, files, mhdc, tmp_path):
    if files == "simulated":
        data = tmp_path / "data"
        assert simulate_data(example, data).returncode == 0
    elif not (data := DATA / REAL_FOLDERS.get(example, example)).is_dir():
        pytest.skip(f"the real files are not in ../shared/data/{data.name}")
    study = EXAMPLES / f"{example}.toml", "--data", data

    def result_of(command):
        printed = mhdc(command, *study, "--out", tmp_path / command)
        assert "95%" in printed and len(printed.splitlines()) <= 50
        return stored_result(mhdc, tmp_path / command)

    checked = mhdc("check", *study)
    fitted, rehearsed, backtest = map(result_of, ("fit", "rehearse", "backtest"))
    assert all(site in checked for site in fitted["sites"])
    assert np.isfinite([fitted["estimates"]["mhdc"][key] for key in ("coef", "se")]).all()
    assert rehearsed["federation"]["rounds"] > 0
    for key in ("coef", "se"):
        pooled, federated = (result["estimates"]["lc-hdc"][key] for result in (fitted, rehearsed))
        np.testing.assert_allclose(federated, pooled, rtol=1e-8)
    assert set(backtest["errors"]["mhdc"]["turns"]) >= set(fitted["estimates"]["lc-hdc"]["sources"])


def test_simulate_on_every_design(mhdc, monkeypatch, tmp_path):
    # Most of the time would go to the true coefficients, whose precision does not matter here.
    monkeypatch.setattr("mhdc._simulate.truth._BATCHES", 2)
    designs = sorted((EXAMPLES / "designs").glob("*.toml"))
    printed = mhdc("simulate", *designs, "--draws", 2, "--jobs", 1, "--out", tmp_path)
    entries = stored_result(mhdc, tmp_path)["designs"]
    for design in designs:
        assert design.stem in printed
        assert any(entry["name"].startswith(str(design)) for entry in entries)
    for entry in entries:
        assert {estimate["draws"] for estimate in entry["estimates"].values()} == {2}, entry["name"]


def test_simulated_files_are_seeded_and_say_what_they_are(tmp_path):
    for name in "ab":
        assert "SIMULATED" in simulate_data("stroke", tmp_path / name).stdout
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert "SIMULATED" in (tmp_path / "a" / "SIMULATED.txt").read_text()


def test_simulated_files_never_replace_real_ones(tmp_path):
    (tmp_path / "ist.csv").write_bytes(b"real")
    done = simulate_data("stroke", tmp_path)
    assert done.returncode == 1
    assert "Name a new folder" in done.stderr
    assert contents(tmp_path) == {"ist.csv": b"real"}
