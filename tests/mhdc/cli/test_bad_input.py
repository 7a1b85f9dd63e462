"""Each mistake has its exit status, and a message with the site, the cause and the way out."""

import threading

import psutil
import pytest

from mhdc_coordinator.runs.network import QueueNetwork
from tests.mhdc.cli.studies import alter, edit


def at_hill(change):
    return lambda study: alter(study.with_name("hill.csv"), change)


def in_study(old, new):
    return lambda study: edit(study, old, new)


EMPTY_PERIOD = '[time]\ncolumn = "time"\nfrom = 2031-01-01\nto = 2031-02-01\n[target]'
MISTAKES = {
    "missing column": (at_hill(lambda f: f.rename(columns={"x3": "x33"})), 2, ["Hill", "x3"]),
    "text in a number": (
        at_hill(lambda f: f.assign(x3=f.x3.astype(object).where(f.index != 148, "<2"))),
        2,
        ["Hill", "x3", "150"],
    ),
    "no overlap": (
        lambda study: alter(study.with_name("town.csv"), lambda f: f.assign(x4=f.x4 + 20)),
        3,
        ["No overlap", "Town", "x4"],
    ),
    "missing study": (lambda study: study.unlink(), 2, ["study.toml", "path"]),
    "not TOML": (in_study('"Town"', "Town"), 2, ["study.toml", "line 8"]),
    "newer format": (in_study("format = 1", "format = 99"), 2, ["99", "Upgrade"]),
    "missing file": (lambda study: study.with_name("hill.csv").unlink(), 2, ["Hill", "hill.csv"]),
    "missing target file": (lambda study: study.with_name("town.csv").unlink(), 2, ["Town", "town.csv"]),
    "empty file": (lambda study: study.with_name("hill.csv").write_text(""), 2, ["Hill"]),
    "missing response": (at_hill(lambda f: f.drop(columns="y")), 2, ["Hill", "y"]),
    "column that no site has": (in_study('"x4"', '"wind"'), 2, ["Town", "wind"]),
    "unknown key": (in_study("columns =", "colums ="), 2, ["colums", "columns"]),
    "formula that does not parse": (in_study("x1 + x2", "x1 + (x2"), 2, ["formula", "(x2"]),
    "power outside I()": (in_study("x1 + x2", "x1^2"), 2, ["I(x1^2)"]),
    "empty period": (in_study("[target]", EMPTY_PERIOD), 2, ["Town", "2031-01-01"]),
    "one file as two sources": (in_study("port.csv", "hill.csv"), 2, ["Hill", "Port"]),
    "log of a negative": (in_study("x1 + x2", "log(x1)"), 2, ["Town", "log(x1)", "line"]),
}


@pytest.mark.parametrize(
    ("command", "mistake"),
    [
        *(("fit", mistake) for mistake in MISTAKES),
        *(("rehearse", mistake) for mistake in ["no overlap", "missing file", "unknown key"]),
    ],
)
def test_a_mistake_in_a_study(run, study, command, mistake):
    make, status, words = MISTAKES[mistake]
    make(study)
    outcome = run(command, study, "--json", "--out", study.with_name("out"))
    assert (outcome.status, outcome.out) == (status, "")
    message = outcome.err.partition("Error: ")[2]
    assert [word for word in words if word not in message] == [], message
    assert not study.with_name("out").exists()


@pytest.mark.parametrize(
    ("command", "options", "word"),
    [
        ("fit", ["--method", "lchdc"], "lc-hdc"),
        ("fit", ["--variance", "block"], "[time]"),
        ("fit", ["--seed", "soon"], "--seed"),
        ("fit", ["--data", "nowhere"], "nowhere"),
        ("fit", ["--jsno"], "--json"),
        ("rehearse", ["--method", "mhdc"], "mhdc fit"),
    ],
)
def test_a_mistake_in_the_options(run, study, command, options, word):
    outcome = run(command, study, *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert word in outcome.err


def test_an_agent_that_dies_is_exit_4(run, study, monkeypatch):
    edit(study, '[sources.Port]\nfile = "port.csv"\n', "")
    others, ask = set(psutil.Process().children()), QueueNetwork.ask
    killed = threading.Event()

    def ask_then_kill(network, requests):
        answers = ask(network, requests)
        if "Hill" in requests and not killed.is_set():
            (agent,) = set(psutil.Process().children()) - others
            agent.kill()
            killed.set()
        return answers

    monkeypatch.setattr(QueueNetwork, "ask", ask_then_kill)
    outcome = run("rehearse", study, "--json")
    assert killed.is_set()
    assert (outcome.status, outcome.out) == (4, "")
    assert "Hill" in outcome.err.partition("Error: ")[2]
