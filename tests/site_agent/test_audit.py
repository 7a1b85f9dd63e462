"""Nothing leaves that is not in the log, and a steward can read it."""

import json
import os
import random
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from hashlib import sha256

import pytest
from typer.testing import CliRunner

from mhdc._cli.commands import app
from mhdc_core.errors import InputError
from mhdc_core.protocol import messages as m
from mhdc_core.stats.score import Point
from mhdc_core.study.plan import Plan
from mhdc_net.tasks import Task
from mhdc_site.policy import ApprovalPendingError, AuditLogError, Ledger
from tests.paths import ROOT
from tests.site_agent.stations import RunClient, describe_source

PLAN = Plan("y ~ x", covariates=("w",))
# Answers numbered tasks, and prints each reply as an agent would send it.
AGENT = """
import hashlib, resource, signal, sys
from pathlib import Path
import numpy as np
from mhdc_core.protocol import messages as m
from mhdc_core.stats.score import Point
from mhdc_net.tasks import Reply, Task
from mhdc_site.policy import AuditLogError
from tests.site_agent.stations import Station

folder, tasks, room = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
hill = Station("Hill", folder / "Hill.csv", folder / "Hill", study_budget=99, total_budget=99)
sent = {"0": (folder / "first").read_bytes()}

def send(task, payload):
    reply = hill.worker.reply(task, payload, sent.get)
    print(task, hashlib.sha256(reply).hexdigest(), flush=True)
    return reply

pin = Reply.decode(send("0", sent["0"])).pin
unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
if room:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (hill.control.ledger.path.stat().st_size + room, unlimited[1]))
for number in range(1, tasks):
    request = m.Evaluate((), Point(np.array([number, 0.0]), 0.0))
    payload = Task("run", False, tuple(sent), pin, (request,)).encode()
    try:
        send(str(number), payload)
    except AuditLogError:
        print("full", len(hill.log), flush=True)
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
        send(str(number), payload)
    sent[str(number)] = payload
"""


def start_agent(hill, target, tasks, room=0):
    folder = hill.file.parent
    (folder / "first").write_bytes(Task("run", False, (), "", (describe_source(PLAN, target),)).encode())
    command = [sys.executable, "-B", "-c", AGENT, str(folder), str(tasks), str(room)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ROOT)


def logged(hill):
    return [
        f"{each['task']} {sha256(hill.control.ledger.sent(each['entry'])).hexdigest()}" for each in hill.log
    ]


def mhdc(hill, *arguments):
    return (
        CliRunner()
        .invoke(app, ["site", *arguments, "--state", str(hill.state)], catch_exceptions=False)
        .stdout
    )


@pytest.mark.skipif(os.name != "posix", reason="needs RLIMIT_FSIZE")
def test_with_a_full_disk_nothing_is_sent_and_with_room_it_carries_on(hill, target):
    with start_agent(hill, target, tasks=40, room=4096) as agent:
        lines = agent.stdout.read().splitlines()
    (full,) = [place for place, line in enumerate(lines) if line.startswith("full")]
    assert lines.pop(full) == f"full {full}"
    assert lines == logged(hill) and len(lines) == 40


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_each_reply_is_audited_and_charged_once_through_kills(hill, target):
    generator, seen = random.Random(0), set()
    for answered in (5, 15, 25):
        with start_agent(hill, target, tasks=10_000) as agent:
            seen |= {agent.stdout.readline().strip() for _ in range(answered)}
            time.sleep(generator.uniform(0, 0.02))
            agent.send_signal(signal.SIGKILL)
            seen |= set(agent.stdout.read().splitlines())
        assert seen <= set(logged(hill))
    assert [each["task"] for each in hill.log] == [str(number) for number in range(len(hill.log))]
    # Each score is two new numbers. Its Jacobian is the same at every point.
    assert {each["charged"] for each in hill.log[2:]} == {2}


def test_a_task_asked_again_gets_the_same_bytes_without_the_file(hill, target):
    payload = Task("run", False, (), "", (describe_source(PLAN, target),)).encode()
    first = hill.worker.reply("task", payload, None)
    hill.file.unlink()
    hill.restart()
    assert hill.worker.reply("task", payload, None) == first and len(hill.log) == 1


def test_a_failure_is_audited_once_and_does_not_outlast_its_cause(hill, target):
    client, request, away = (
        RunClient(hill),
        describe_source(PLAN, target),
        hill.file.rename(hill.file.with_suffix(".away")),
    )
    for _ in range(2):
        with pytest.raises(InputError, match="cannot open"):
            client.answer(request)
    away.rename(hill.file)
    client.answer(request)
    assert [each["outcome"] for each in hill.log] == ["failed", "released"]


@pytest.mark.parametrize("kept", [0, 50, 5000])
def test_a_damaged_log_is_reported_and_left_alone(hill, target, kept):
    path = hill.control.ledger.path
    path.write_bytes(damaged := path.read_bytes()[:kept])
    with pytest.raises(AuditLogError):
        RunClient(hill).answer(describe_source(PLAN, target))
    with pytest.raises((InputError, AuditLogError), match="is damaged"):
        Ledger(hill.state)
    assert path.read_bytes() == damaged


def test_a_newer_log_asks_for_an_upgrade(hill):
    with closing(sqlite3.connect(hill.control.ledger.path)) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        Ledger(hill.state)


def test_a_steward_sees_approves_audits_and_stops_a_study(hill, target):
    hill.amend(manual_approval=True)
    client, request = RunClient(hill, study="ozone\x1b[2J\nID 9"), describe_source(PLAN, target)
    with pytest.raises(ApprovalPendingError):
        client.answer(request)
    shown = mhdc(hill, "pending")
    for words in (
        "ID 1:",
        "analyst:7000",
        "y ~ x",
        "w, x, y",
        "at most 1,200 new numbers in all, from 400 rows",
    ):
        assert words in shown
    assert "\x1b" not in shown and "\nID 9" not in shown
    with pytest.raises(InputError, match="mhdc site pending"):
        mhdc(hill, "approve", "9")
    assert "Approved" in mhdc(hill, "approve", "1")
    profile = client.answer(request)
    sent = json.loads(mhdc(hill, "audit", "--entry", "1"))["sent"]
    assert sent["answers"][0]["census"]["means"] == profile.summary.means.tolist()
    assert "Rejected" in mhdc(hill, "reject", "1")
    assert client.answer(m.Evaluate((), Point(profile.own_fit, 0.0))).rule == "manual_approval"
    shown = mhdc(hill, "audit")
    for words in ("To analyst:7000", "means of columns", "rule manual_approval", "rejected"):
        assert words in shown
    assert json.loads(mhdc(hill, "audit", "--json"))["charged"] == hill.log[0]["charged"] > 0
