"""Sites with no connection."""

import json
import os
import shutil
import sqlite3
import time
import tomllib
from contextlib import closing

import pandas as pd
import pytest

from tests.coordinator.by_files import ByFiles
from tests.coordinator.deployment import Deployment
from tests.mhdc.cli.studies import edit


@pytest.fixture
def net(tmp_path, run):
    with ByFiles(tmp_path, run) as network:
        yield network


@pytest.fixture
def begun(net):
    """The first requests are in the folder."""
    assert net.join_by_files("Hill", "Port").ask().status == 5
    return net


def counts(trips):
    return [int(sentence.split()[0]) for sentence in trips]


def connected_result(net, *sites):
    (folder := net.folder / "connected").mkdir()
    with Deployment(folder, net.run) as other:
        for file in net.folder.glob("*.csv"):
            shutil.copy(file, folder)
        other.init().serve().enrol(*sites)
        for site in sites:
            other.agent(site)
        return other.json("run", net.study)


def test_three_sources_take_six_trips_and_give_the_bits_of_a_connected_federation(net, monkeypatch):
    net.add_source("Vale")
    with monkeypatch.context() as patch:
        patch.setattr("mhdc_coordinator.coordinator_state.serve", lambda *_: pytest.fail("A port was opened"))
        result, trips = net.join_by_files("Hill", "Port", "Vale").finish()
    assert counts(trips) == [6, 5, 4, 3, 2, 1]
    assert result == connected_result(net, "Hill", "Port", "Vale")
    assert not list(net.via.iterdir())
    assert [entry["outcome"] for entry in net.log("Hill")] == ["released"] * 6


@pytest.mark.slow
def test_a_target_by_files_beside_a_connected_source(net):
    edit(net.study, 'file = "town.csv"\n', "")
    net.serve().enrol("Port").agent("Port")
    result, trips = net.join_by_files("Town", "Hill").finish()
    assert counts(trips) == list(range(len(trips), 0, -1))
    assert result == connected_result(net, "Town", "Hill", "Port")


def flip(content, place):
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.mark.parametrize("direction", ["to", "from"])
def test_a_damaged_or_stray_file_is_named_and_changes_nothing(begun, direction):
    net = begun
    if direction == "from":
        net.answer("Hill")
    content = (file := net.file(f"{direction}-Hill-*")).read_bytes()
    file.unlink()
    faults = {
        "empty": (b"", "cut short"),
        "half": (content[: len(content) // 2], "cut short"),
        "longer": (content + b"\n", "altered"),
        "header": (flip(content, 40), "altered"),
        "middle": (flip(content, len(content) // 2), "altered"),
        "signature": (flip(content, len(content) - 1), "altered"),
        "newer": (content.replace(b"mhdc file 1", b"mhdc file 2"), "Upgrade mhdc"),
        "notes.txt": (b"Dear colleague", "not mhdc's"),
        "film.mkv": (b"x", "not mhdc's"),
    }
    for name, (damaged, _) in faults.items():
        (net.via / name).write_bytes(damaged)
    os.truncate(net.via / "film.mkv", 1 << 34)
    before = net.log("Hill"), net.waits_for()
    said = (net.answer("Hill") if direction == "to" else net.ask()).err.splitlines()
    for name, (_, cause) in faults.items():
        assert any(name in line and cause in line for line in said), name
        (net.via / name).unlink()
    assert (net.log("Hill"), net.waits_for()) == before
    # Under the name that a mail program gave it.
    (net.via / "ATT00001 (2).dat").write_bytes(content)
    assert len(net.finish()[1]) == 5


@pytest.mark.slow
def test_copies_of_every_earlier_file_are_named_and_change_nothing(net):
    net.join_by_files("Hill", "Port")
    kept, trips = {}, 0

    def bring_back():
        kept.update({file.read_bytes(): file.name for file in net.via.iterdir()})
        for place, (content, name) in enumerate(kept.items()):
            (net.via / f"copy{place}-{name}").write_bytes(content)

    bring_back()
    while (outcome := net.ask()).status == 5:
        trips += 1
        copies = [f"copy{place}-" for place, name in enumerate(kept.values()) if name.startswith("from")]
        assert sum(copy in outcome.err for copy in copies) >= len(copies) - 2
        bring_back()
        said = net.answer("Hill").err
        assert "it is a copy" in said
        assert ("it is late" in said) == (trips > 1)
        assert "(for Port)" in said
        net.answer("Port")
        bring_back()
    assert (outcome.status, trips, len(net.log("Hill"))) == (0, 5, 5)
    assert json.loads(outcome.out) == connected_result(net, "Hill", "Port")


def test_files_of_another_run_are_named_and_change_nothing(begun):
    net = begun
    request = net.file("to-Port-*").read_bytes()
    net.answer("Hill")
    answer = net.file("from-Hill-*").name
    other = net.ask("--seed", "5")
    assert "so this is a new run" in other.err
    assert f"{answer}: it is from another run, of study.toml" in other.err
    net.coordinator("prune", "--unfinished")
    assert f"{answer}: it is from another run, which no longer" in net.ask().err
    (net.via / "old").write_bytes(request)
    assert "old: it is late, or from an earlier run" in net.answer("Port").err
    assert len(net.log("Port")) == 1


def test_a_lost_answer_is_made_again_at_no_cost(begun):
    begun.answer()
    begun.file("from-Hill-*").unlink()
    assert list(json.loads(begun.ask().out)["sites"]) == ["Hill"]
    assert "a copy of a request that was answered" in begun.answer("Hill").err
    assert len(begun.log("Hill")) == 1
    assert counts([json.loads(begun.ask().out)["trips"]]) == [4]


def test_a_steward_holds_a_study_and_reads_what_comes_and_goes(begun):
    net = begun
    edit(net.folder / "Hill" / "site.toml", "manual_approval = false", "manual_approval = true")
    assert "steward's turn" in net.answer("Hill").out
    assert json.loads(net.site("Hill", "show", net.file("from-Hill-*")).out)["kind"] == "hold"
    assert "yet to approve request 1" in net.ask().err
    assert "yet to approve request 1" in net.waits_for()["Hill"]
    came = json.loads(net.site("Hill", "show", net.file("to-Hill-*")).out)
    assert came["payload"]["requests"][0]["plan"]["formula"] == "y ~ x1 + x2"
    assert not net.log("Hill")
    net.site("Hill", "approve", "1")
    net.answer("Hill")
    goes = json.loads(net.site("Hill", "show", answer := net.file("from-Hill-*")).out)
    assert goes["reply"] == json.loads(net.site("Hill", "audit", "--entry", "1").out)["sent"]
    (kept,) = (net.folder / "Hill" / "received").iterdir()
    assert json.loads(net.site("Hill", "show", kept).out) == came
    assert "not between Port and its coordinator" in net.site("Port", "show", answer).err


@pytest.mark.slow
def test_a_refusal_is_not_asked_again_at_every_trip(begun):
    edit(begun.folder / "Hill" / "site.toml", '"x3",', "")
    assert "declines all or part of study.toml" in begun.answer("Port", "Hill").out
    assert "Hill refused: " in begun.ask().err
    result, trips = begun.finish()
    assert len(trips) == 4
    assert "x3" in json.dumps(result["excluded"]["Hill"])
    assert len(begun.log("Hill")) == 1


@pytest.mark.slow
def test_a_site_that_misses_the_deadline_is_gone_without_and_its_answer_is_late(begun):
    net = begun
    net.answer("Port")
    assert net.ask("--min-sources", "1", "--deadline", "3600").status == 5
    missed = net.ask("--deadline", "0.001")
    assert missed.status == 4
    assert "Hill gave no answer: no file has come" in missed.err
    net.answer("Hill")
    away = net.file("from-Hill-*").rename(net.folder / "in the post")
    assert list(json.loads(net.ask("--min-sources", "1", "--deadline", "0.001").out)["sites"]) == ["Port"]
    away.rename(net.via / "at last")
    assert "at last: it is late" in net.ask("--min-sources", "1").err
    assert "without Hill" in json.dumps(net.finish("--min-sources", "1")[0]["warnings"])


@pytest.mark.slow
def test_a_revoked_site_is_not_heard_and_can_join_again(begun):
    net = begun
    net.answer()
    net.coordinator("revoke", "Hill")
    refused = net.ask()
    assert refused.status == 4
    assert f"{net.file('from-Hill-*').name}: it claims to be from Hill" in refused.err
    assert "ask the analyst to revoke" in net.site("Hill", "leave").err
    assert len(net.join_by_files("Hill").finish()[1]) == 5


def test_a_token_works_once_and_a_site_leaves_by_a_file(net):
    token = net.invite("Hill")
    for name in ("Hill", "Hill", "Port"):
        via = net.folder / name / "out"
        assert net.site(name, "join", token, "--file", net.folder / "hill.csv", "--via", via).status == 0
    net.invite("Port")
    net.via = net.folder / "Hill" / "out"
    assert "Port: it has not joined" in net.ask().err
    shutil.copytree(net.folder / "Port" / "out", net.via, dirs_exist_ok=True)
    assert "has been used already" in net.ask().err
    assert net.site("Hill", "leave", "--via", net.via).status == 0
    assert "Hill has left" in net.ask().err
    assert net.json("status")["sites"]["Hill"]["standing"] == "left"
    assert not (net.folder / "Hill" / "key.pem").exists()


def test_an_answer_renews_a_certificate_unless_it_has_expired(begun):
    net = begun
    with closing(sqlite3.connect(net.state / "coordinator.sqlite")) as database, database:
        for site, days in (("Hill", 3), ("Port", -3)):
            database.execute(
                "UPDATE certificates SET expires = ? WHERE site = ?", (time.time() + days * 86400, site)
            )
    assert "Any answer renews it" in net.json("status")["warnings"][0]
    net.answer()
    assert "Port's certificate has expired" in net.ask("--min-sources", "1").err
    assert [warning.split("'")[0] for warning in net.json("status")["warnings"]] == ["Port"]


@pytest.mark.slow
def test_the_other_commands_know_a_site_by_files(begun):
    net = begun
    status = net.json("status")
    assert (status["sites"]["Hill"]["by_files"], status["runs"][0]["state"]) == (True, "waiting")
    assert "works by files" in net.site("Hill", "check").out
    for outcome in (net.coordinator("run", net.study), net.coordinator("check", net.study)):
        assert outcome.status == 2
        assert "Add --via FOLDER" in outcome.out + outcome.err
    for command in (["describe"], ["check", net.study]):
        assert net.coordinator(*command, "--via", net.via).status == 5
    net.answer()
    assert "x3" in net.json("describe", "--via", net.via)["sites"]["Port"]["columns"]
    assert net.json("check", net.study, "--via", net.via)["allowed"]
    assert len(net.finish()[1]) == 4


@pytest.mark.slow
def test_a_data_file_or_a_folder_that_is_away_costs_no_trip(begun):
    net = begun
    away = (net.folder / "hill.csv").rename(net.folder / "away")
    assert net.site("Hill", "run", "--via", net.via).status == 2
    away.rename(net.folder / "hill.csv")
    assert "Cannot read the folder" in net.site("Hill", "run", "--via", net.folder / "drive").err
    net.answer()
    assert len(net.finish()[1]) == 4


def test_fresh_asks_again_and_the_site_drops_the_rows_of_the_run_given_up(begun):
    net = begun
    net.answer()
    (first,) = (kept := net.folder / "Hill" / "kept").iterdir()
    assert "run this command again, without --fresh" in net.ask("--fresh").err
    net.answer("Hill")
    (second,) = kept.iterdir()
    assert first != second
    net.site("Hill", "leave")
    assert not kept.exists()


@pytest.mark.slow
def test_a_run_keeps_its_rows_though_every_file_grows_between_trips(net):
    edit(net.study, "[covariates]", 'by = ["cut(x3, 0)"]\n[covariates]')
    expected = connected_result(net, "Hill", "Port")
    net.join_by_files("Hill", "Port")
    trips = []
    while (outcome := net.ask()).status == 5:
        trips.append(json.loads(outcome.out)["trips"])
        net.answer()
        for file in net.folder.glob("*.csv"):
            lines = file.read_text().splitlines(keepends=True)
            file.write_text("".join([*lines, lines[len(trips)]]))
            os.utime(file, (0, 0))
    assert counts(trips) == [5, 4, 3, 2, 1]
    found = json.loads(outcome.out)
    assert len(found["results"]) == 2
    assert "Town's file has changed since" in json.dumps(found["warnings"])
    assert found["results"] == expected["results"]


@pytest.mark.slow
def test_a_failure_is_told_at_once_and_kept_while_another_site_is_awaited(begun):
    net = begun
    edit(net.folder / "port.csv", "x1", "other")
    net.answer("Port")
    assert "Port could not answer" in net.ask("--min-sources", "1").err
    assert list(json.loads(net.ask("--min-sources", "1").out)["sites"]) == ["Hill"]
    assert "without Port" in json.dumps(net.finish("--min-sources", "1")[0]["warnings"])
    assert len(net.log("Port")) == 1


@pytest.mark.slow
@pytest.mark.parametrize("options", [("--variance", "paper"), ("--method", "hdc")])
def test_the_count_of_trips_follows_the_options(net, options):
    trips = net.join_by_files("Hill", "Port").finish(*options)[1]
    assert counts(trips) == list(range(len(trips), 0, -1))


@pytest.mark.slow
def test_a_site_whose_certificate_expired_joins_again_and_the_run_goes_on(begun):
    net = begun
    net.answer()
    net.ask()
    with closing(sqlite3.connect(net.state / "coordinator.sqlite")) as database, database:
        database.execute("UPDATE certificates SET expires = 1 WHERE site = 'Hill'")
    assert "expired" in net.ask().err
    net.site("Hill", "leave")
    assert len(net.join_by_files("Hill").finish()[1]) == 4


def test_the_next_request_clears_the_hold_of_a_run_that_was_pruned(begun):
    net = begun
    edit(net.folder / "Hill" / "site.toml", "manual_approval = false", "manual_approval = true")
    net.answer("Hill")
    assert "study.toml" in net.site("Hill", "pending").out
    net.coordinator("prune", "--unfinished")
    assert net.coordinator("describe", "--via", net.via).status == 5
    net.answer("Hill")
    assert "No study is waiting" in net.site("Hill", "pending").out


def test_sites_and_the_target_may_have_several_files_or_long_ones(net):
    expected = connected_result(net, "Hill", "Port")
    target = tomllib.loads(net.study.read_text())["target"]["file"]
    for name in (target, "hill.csv", "port.csv"):
        rows = pd.read_csv(net.folder / name, dtype=str, keep_default_na=False)
        rows = rows.reset_index(names="id").melt("id") if name == "port.csv" else rows
        rows[:250].to_csv(net.folder / f"1-{name}", index=False)
        rows[250:].to_csv(net.folder / f"2-{name}", index=False)
    edit(net.study, f'"{target}"', f'"?-{target}"')
    for name, options in {
        "Hill": ["--file", net.folder / "2-hill.csv", "--file", net.folder / "1-hill.csv"],
        "Port": ["--file", net.folder / "*-port.csv", "--long", "variable", "value"],
    }.items():
        assert net.site(name, "join", net.invite(name), *options, "--via", net.via).status == 0
        assert "2-" in net.site(name, "check").out
        net.by_files.append(name)
    assert net.ask().status == 5
    net.answer()
    # The run keeps the target's rows as they were.
    pd.read_csv(net.folder / target)[:40].to_csv(net.folder / f"3-{target}", index=False)
    found = net.finish()[0]
    assert found["estimates"] == expected["estimates"]
    assert found["study"]["target"]["file"].endswith(f"?-{target}")
