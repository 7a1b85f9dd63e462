"""What format 1 wrote still opens, whole. Never regenerate these files: a new format gets a new folder."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from cryptography.hazmat.primitives.asymmetric import ec

import mhdc
from mhdc_net.folder import AnswerFile, Folder, HoldFile, JoinFile, LeaveFile, RequestFile
from mhdc_net.sealing import FileKeys
from mhdc_site.client.file_link import FileLink
from mhdc_site.state import load_settings
from tests.mhdc.cli.conftest import run  # noqa: F401

STORED = Path(__file__).parent / "format1"


def restore(dump, path):
    path.unlink(missing_ok=True)
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript((STORED / dump).read_text())


def test_a_study():
    assert (
        repr(mhdc.Study.load(STORED / "study.toml"))
        == "<mhdc.Study 'y ~ scale(x) + g' for town, from north, south>"
    )


def test_a_result(run, tmp_path):  # noqa: F811
    result = mhdc.Result.load(STORED / "result.json")
    assert result.to_dict() == json.loads((STORED / "result.json").read_text())
    assert result.coef() == pytest.approx([0.927387, 0.976981, 1.043287], abs=1e-6)
    mean = result.balance()["target_mean"][0]
    assert result.predict(pd.DataFrame({"x": [mean], "g": ["b"]}))["prediction"][0] == pytest.approx(1.970675)
    assert run("report", STORED / "result.json", "--out", tmp_path).status == 0
    assert "0.9274" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_site_s_settings_and_audit_log(run, tmp_path):  # noqa: F811
    shutil.copy(STORED / "site.toml", tmp_path)
    restore("audit.sql", tmp_path / "audit.sqlite")
    settings = load_settings(tmp_path)
    assert (settings.name, settings.file.path, settings.policy.min_count) == ("north", "/data/north.csv", 10)
    log = json.loads(run("site", "audit", "--state", tmp_path, "--json").out)
    assert (log["charged"], len(log["entries"])) == (86, 5)
    # The log holds replies as they were sent, so this fails if a message's fields are renumbered.
    sent = [json.loads(run("site", "audit", "--state", tmp_path, "--entry", n).out)["sent"] for n in (1, 3)]
    assert sent[0]["answers"][0]["census"]["rows"] == 400
    stored = json.loads((STORED / "result.json").read_text())["fits"]["hdc:north"]
    for key in ("rung", "tolerance", "effective_size", "weight_shares"):
        assert sent[1]["answers"][0][key] == stored[key]


def test_a_coordinator_s_settings_and_state(run, tmp_path):  # noqa: F811
    assert run("coordinator", "init", "--address", "127.0.0.1:7443", "--state", tmp_path).status == 0
    shutil.copy(STORED / "coordinator.toml", tmp_path)
    restore("coordinator.sql", tmp_path / "coordinator.sqlite")
    status = json.loads(run("coordinator", "status", "--state", tmp_path, "--json").out)
    assert status["address"] == "127.0.0.1:38351"
    assert list(status["sites"]) == ["north", "south"]
    assert [(each["study"], each["state"]) for each in status["runs"]] == [("study.toml", "finished")]


def test_the_files_of_a_site_with_no_connection():
    folder = STORED.with_name("by_files1")
    coordinator, site = (FileKeys(ec.derive_private_key(n, ec.SECP256R1())) for n in (1, 2))
    (received,), sent = Folder(folder, site, lambda _: None).read()
    assert received.contents == RequestFile(
        "run", "second", b"task", {"first": b"earlier"}, 7, ("second",), ("run",), "5 trips remain."
    )
    assert {file.contents for file in sent} == {
        AnswerFile("run", "first", b"reply"),
        HoldFile("run", "second", "held"),
        JoinFile(b"secret", b"request"),
        LeaveFile(),
    }
    assert FileLink.load(folder) == FileLink(1, coordinator.public, 7, ("second",), ("first",))
