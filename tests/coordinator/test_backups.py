"""Backups, and what each end learns from the other after a restore, by the command or by plain copying."""

import json
import shutil
import sqlite3
import threading
import zipfile
from contextlib import closing
from datetime import timedelta

import pytest

from mhdc_net.certificates import Credentials
from mhdc_net.stubs import coordinator_pb2 as wire
from mhdc_site.client.calls import call_once
from mhdc_site.client.membership import keep_certificate
from mhdc_site.client.records import Records
from mhdc_site.policy import AuditLogError, Ledger, policy_text
from mhdc_site.state import load_settings
from tests.coordinator.by_files import ByFiles
from tests.coordinator.loopback import eventually
from tests.mhdc.cli.studies import edit

either_way = pytest.mark.parametrize("by_command", [True, False], ids=["command", "copy"])


def said(outcome, status=0):
    assert outcome.status == status, outcome.err
    return " ".join((outcome.out + outcome.err).split())


def back_up(net, name, by_command):
    """Returns the function that puts the folder back as it is now. A coordinator then serves again."""
    end, folder, backup = (
        "coordinator" if name == "coordinator" else "site",
        net.folder / name,
        net.folder / "old",
    )
    if by_command:
        said(net.run(end, "backup", backup, "--state", folder))
    else:
        if end == "coordinator":
            net.coordinator_state.close()
        shutil.copytree(folder, backup)
        if end == "coordinator":
            net.serve()

    def restore():
        if end == "coordinator":
            net.coordinator_state.close()
        shutil.rmtree(folder)
        if by_command:
            assert "cannot know" in said(net.run(end, "restore", backup, "--state", folder))
        else:
            shutil.copytree(backup, folder)
        if end == "coordinator":
            net.serve()

    return restore


def standings(net):
    return {name: site["standing"] for name, site in net.json("status")["sites"].items()}


def warnings(net):
    return " ".join(net.json("status")["warnings"])


def audit(net, name):
    return json.loads(net.site(name, "audit", "--json").out)


def call(net, name, method):
    """As an agent of the first release calls: with no records."""
    return call_once(f"127.0.0.1:{net.port}", Credentials.load(net.folder / name), name, method, wire.Empty())


def renew(net, name):
    issuer = net.coordinator_state.issuer
    issuer.lifetime += timedelta(days=1)
    keep_certificate(load_settings(net.folder / name), call(net, name, "Renew").certificate)


def holds_a_note(net, name):
    return Ledger(net.folder / name).value("SELECT 1 FROM coordinator_notes")


@either_way
def test_a_restored_coordinator_learns_of_a_revocation_from_another_site(net, by_command):
    net.init().serve().enrol("Hill", "Port")
    restore, agent = back_up(net, "coordinator", by_command), net.agent("Hill")
    said(net.coordinator("revoke", "Port"))
    eventually(lambda: holds_a_note(net, "Hill"))
    agent.stop()
    restore()
    assert standings(net)["Port"] == "enrolled"
    assert ("cannot know" in warnings(net)) == by_command
    net.agent("Hill")
    eventually(lambda: standings(net)["Port"] == "revoked")
    assert "was revoked" in said(net.site("Port", "check"), 4)
    assert "Port had been revoked, as Hill's agent showed" in warnings(net)
    assert "sites are: Hill." in said(net.coordinator("confirm"))
    assert warnings(net) == ""
    # Neither the note nor the site's own memory bars a new enrolment.
    said(net.site("Port", "leave"))
    net.enrol("Port")
    said(net.site("Hill", "check")), said(net.site("Port", "check"))
    assert (standings(net)["Port"], warnings(net)) == ("enrolled", "")


def test_a_revoked_agent_reminds_a_coordinator_that_has_forgotten(net):
    net.init().serve().enrol("Port")
    restore, agent = back_up(net, "coordinator", False), net.agent("Port")
    said(net.coordinator("revoke", "Port"))
    assert "was revoked" in str(agent.exception(30))
    restore()
    assert "was revoked" in str(net.agent("Port").exception(30))
    assert standings(net) == {"Port": "revoked"}
    assert "as its own agent said" in warnings(net)


@either_way
def test_a_restored_coordinator_admits_a_site_that_has_renewed(net, by_command):
    net.init().serve().enrol("Hill")
    restore = back_up(net, "coordinator", by_command)
    renew(net, "Hill"), renew(net, "Hill")
    restore()
    assert call(net, "Hill", "Greet").site == "Hill"
    assert "Hill had renewed" in warnings(net)


def test_a_site_restored_to_an_older_certificate_is_admitted_unless_it_was_revoked(net):
    net.init().serve().enrol("Hill")
    restore = back_up(net, "Hill", False)
    renew(net, "Hill"), renew(net, "Hill")
    restore()
    said(net.site("Hill", "check"))
    assert warnings(net) == ""
    said(net.coordinator("revoke", "Hill"))
    assert "was revoked" in said(net.site("Hill", "check"), 4)


def test_a_token_used_since_the_backup_does_not_work_again(net):
    token = net.init().serve().invite("Hill")
    restore = back_up(net, "coordinator", True)
    said(net.join("Hill", token))
    restore()
    assert "expired" in said(net.join("Port", token), 4)
    assert "new token" in said(net.site("Hill", "check"), 4)
    # Being unknown is not being revoked.
    assert not holds_a_note(net, "Hill")


def test_a_damaged_note_and_an_impossible_position_change_nothing(net):
    net.init().serve().enrol("Hill", "Port")
    said(net.coordinator("revoke", "Port"))
    records = net.coordinator_state.site_records
    note = records.news("Hill", wire.SiteRecords()).roster_note
    assert records.news("Hill", wire.SiteRecords(roster_note=note)) is None
    for damaged in (note[:5], note[:-1], b"\x01" + bytes(60)):
        told = wire.SiteRecords(roster_note=damaged, log=wire.LogPosition(entry=2**64 - 1))
        records.learn("Hill", told)
        assert records.news("Hill", told).roster_note
    assert (records.log("Hill"), warnings(net)) == ((0, 0), "")


@either_way
def test_a_restored_site_is_charged_what_it_lost_and_waits_for_its_steward(net, by_command):
    net.init().serve().enrol("Hill", "Port").agent("Port")
    agent, restore = net.agent("Hill"), back_up(net, "Hill", by_command)
    first = net.json("run", net.study, "--method", "naive")
    agent.stop()
    before = audit(net, "Hill")
    assert before["charged"] > 0
    restore()
    assert audit(net, "Hill")["charged"] == 0
    net.agent("Hill")
    assert "approve request restore" in said(
        net.coordinator("run", net.study, "--method", "naive", "--deadline", 0.5), 4
    )
    (lost,) = audit(net, "Hill")["entries"]
    assert (lost["outcome"], lost["entry"], lost["charged"]) == (
        "lost",
        len(before["entries"]),
        before["charged"],
    )
    assert "restored from an older copy" in net.coordinator("check", net.study).out
    for command in ("pending", "check"):
        assert "cannot know which sums left" in said(net.site("Hill", command))
    said(net.site("Hill", "reject", "restore"), 2)
    said(net.site("Hill", "approve", "restore"))
    assert said(net.site("Hill", "pending")) == "No study is waiting."
    assert net.json("run", net.study, "--method", "naive")["estimates"] == first["estimates"]
    assert "A steward accepted that" in said(net.site("Hill", "audit"))
    assert audit(net, "Port")["restores"] == []


def test_a_site_by_files_learns_what_it_lost_and_an_open_one_holds_nothing(tmp_path, run):
    with ByFiles(tmp_path, run) as net:
        net.join_by_files("Hill", "Port")
        restore = back_up(net, "Hill", False)
        net.finish("--method", "naive")
        spent = audit(net, "Hill")["charged"]
        restore()
        assert net.ask("--method", "naive").status == 5
        assert "waits for approval restore" in said(net.answer("Hill"))
        assert audit(net, "Hill")["charged"] == spent > 0
        settings = tmp_path / "Hill" / "site.toml"
        columns = load_settings(settings.parent).policy.columns
        settings.write_text(
            settings.read_text().partition("\n[policy]")[0] + "\n" + policy_text(columns, "open")
        )
        net.finish("--method", "naive")
        assert "holds no study" in said(net.site("Hill", "pending"))


def test_nothing_is_answered_while_the_loss_cannot_be_written_down(net, monkeypatch):
    net.init().serve().enrol("Hill")
    records = Records(load_settings(net.folder / "Hill").control(), b"key")

    def full(*_):
        raise AuditLogError("The disk is full.")

    with monkeypatch.context() as patch:
        patch.setattr("mhdc_site.policy.restores.catch_up", full)
        records.take(wire.CoordinatorRecords(log=wire.LogPosition(entry=3, charged=40)))
        assert records.offer() is None
        records.take(wire.CoordinatorRecords())
        with pytest.raises(AuditLogError):
            records.require_compared()
    assert records.offer().log == wire.LogPosition(entry=3, charged=40)
    records.require_compared()


@pytest.mark.parametrize(
    ("end", "name", "database"), [("coordinator", "coordinator", "coordinator"), ("site", "Hill", "audit")]
)
def test_a_backup_is_consistent_and_private_while_its_folder_is_written(net, end, name, database):
    net.init().serve().enrol("Hill")
    Ledger(net.folder / "Hill")
    folder, stop, begun = net.folder / name, threading.Event(), threading.Event()
    (folder / "kept" / "run").mkdir(parents=True)
    shutil.copy(net.folder / "hill.csv", folder / "kept" / "run")
    if end == "site":
        edit(folder / "site.toml", str(net.folder / "hill.csv"), shutil.copy(net.folder / "hill.csv", folder))

    def write():
        with closing(sqlite3.connect(folder / f"{database}.sqlite", timeout=30)) as connection:
            connection.execute("CREATE TABLE pairs (n, padding)")
            while not stop.wait(0.002):
                with connection:
                    connection.executemany("INSERT INTO pairs VALUES (?, zeroblob(5000))", [(1,), (-1,)])
                begun.set()

    writer = net.background.submit(write)
    net.callback(stop.set)
    assert begun.wait(30)
    for n in range(3):
        said(net.run(end, "backup", net.folder / f"{n}.zip", "--state", folder))
    stop.set(), writer.result()
    for n in range(3):
        said(
            net.run(end, "restore", backup := net.folder / f"{n}.zip", "--state", new := net.folder / str(n))
        )
        files = list(new.iterdir())
        assert [path.name for path in (backup, new, *files) if path.stat().st_mode & 0o077] == []
        assert not {"kept", "hill.csv"} & {path.name for path in files}
        with closing(sqlite3.connect(new / f"{database}.sqlite")) as connection:
            assert connection.execute("SELECT count(*) > 0, sum(n) FROM pairs").fetchall() == [(1, 0)]


def test_nothing_is_overwritten_and_a_bad_backup_is_named(net):
    net.init().serve().enrol("Hill")
    good, bad, new = net.folder / "good.zip", net.folder / "bad.zip", net.folder / "new"
    said(net.site("Hill", "backup", good))
    content = good.read_bytes()
    assert "never overwritten" in said(net.coordinator("backup", good), 2)
    assert good.read_bytes() == content
    assert "inside the state folder" in said(net.coordinator("backup", net.state / "b.zip"), 2)
    assert "Cannot write" in said(net.coordinator("backup", new / "b.zip"), 2)
    assert "is not empty" in said(net.site("Hill", "restore", good), 2)
    assert "is a site's backup" in said(net.run("coordinator", "restore", good, "--state", new), 2)
    assert "Cannot read" in said(net.site("new", "restore", bad), 2)
    for damaged in (b"", content[:-30], content[:100] + bytes(20) + content[120:]):
        bad.write_bytes(damaged)
        assert "is damaged" in said(net.site("new", "restore", bad), 2)
    outside = {"format": 1, "end": "site", "made": 0, "files": ["../x"]}
    for record, cause in (({"format": 2}, "has format 2"), (outside, "is damaged")):
        with zipfile.ZipFile(bad, "w") as archive:
            archive.writestr("backup.json", json.dumps(record)), archive.writestr("state/../x", "")
        assert cause in said(net.site("new", "restore", bad), 2)
    assert list(new.iterdir()) == []
    (net.folder / "Hill" / "audit.sqlite").write_bytes(b"spoilt")
    assert "is damaged" in said(net.site("Hill", "backup", net.folder / "later.zip"), 4)
    assert not list(net.folder.glob("*later*")) + list(net.folder.glob(".*"))
