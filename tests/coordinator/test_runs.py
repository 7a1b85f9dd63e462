"""Studies on a deployed network: waiting, resuming, and the questions that spend nothing."""

import json
import shutil
import signal
import time

import numpy as np
import pytest

from mhdc_coordinator.coordinator_state import CoordinatorState
from mhdc_coordinator.runs.driver import RunOptions, run_federated
from mhdc_core.study.study import Study
from mhdc_net.tasks import Task
from mhdc_site.policy import AuditLogError
from mhdc_site.worker import Worker
from tests.coordinator.loopback import eventually
from tests.mhdc.cli.studies import STUDY, alter, edit

METHODS = [word for name in ("lc-hdc", "share-hdc", "hdc", "naive") for word in ("--method", name)]


@pytest.fixture
def both(net):
    return net.init().serve().enrol("Hill", "Port")


def assert_equals_fit(net, result, text=STUDY):
    (net.folder / "pooled.toml").write_text(text)
    pooled = json.loads(net.run("fit", net.folder / "pooled.toml", "--json", *METHODS).out)["estimates"]
    assert result["estimates"].keys() == pooled.keys()
    for name, estimate in result["estimates"].items():
        for key in ("coef", "vcov"):
            np.testing.assert_allclose(estimate[key], pooled[name][key], rtol=1e-9)


def stalling(after):
    """A worker whose disk is full once it has answered so many tasks of a run."""

    class Stalling(Worker):
        def reply(self, task_id, payload, recall):
            if len(Task.decode(payload).earlier) >= after:
                raise AuditLogError("No space left on device")
            return super().reply(task_id, payload, recall)

    return Stalling


def interrupt(net):
    """Leaves a run unfinished in its third round, and both agents running."""
    net.agent("Hill")
    port = net.agent("Port", stalling(2))
    # On a busy machine the deadline may come sooner, and then the next try gets further.
    outcomes = (net.coordinator("run", net.study, "--deadline", 0.3) for _ in range(100))
    outcome = next(
        outcome for outcome in outcomes if "Port gave no answer" in outcome.err and "audit log" in outcome.err
    )
    assert outcome.status == 4 and "resume" in outcome.err
    port.stop()
    net.agent("Port")


def states(net):
    return [run["state"] for run in net.json("status")["runs"]]


def drive(net, study):
    with (
        CoordinatorState(net.state) as coordinator_state,
        run_federated(coordinator_state, study, RunOptions("study.toml"), lambda _: None) as outcome,
    ):
        return outcome[0]


def test_the_result_equals_fits_with_the_target_here_or_at_an_agent(both):
    for site in ("Hill", "Port"):
        both.agent(site)
    result = both.json("run", both.study, "--out", both.folder / "out")
    assert_equals_fit(both, result)
    assert json.loads((both.folder / "out" / "result.json").read_text()) == result
    both.enrol("Town").agent("Town")
    edit(both.study, 'file = "town.csv"\n', "")
    assert both.json("check", both.study)["allowed"]
    remote = both.json("run", both.study)
    assert remote["estimates"] == result["estimates"] and "Town" in remote["federation"]["sent"]
    assert states(both) == ["finished"] * 2


def test_a_published_target_needs_no_agent(both):
    for site in ("Hill", "Port"):
        both.agent(site)
    table = "rows = 90\nmeans = { x1 = 0.1, x2 = 0, x3 = 0.2, x4 = 0 }"
    edit(both.study, 'file = "town.csv"', table)
    assert both.json("check", both.study)["allowed"]
    result = both.json("run", both.study)
    (both.folder / "pooled.toml").write_text(STUDY.replace('file = "town.csv"', table))
    pooled = json.loads(both.run("fit", both.folder / "pooled.toml", "--json").out)
    assert result["headline"] == "entropy" and result["estimates"] == pooled["estimates"]


def test_run_serves_when_nothing_else_does(both):
    for site in ("Hill", "Port"):
        both.agent(site)
    both.coordinator_state.stop_listening()
    assert not both.json("status")["serving"]
    assert_equals_fit(both, both.json("run", both.study))


def test_a_resumed_run_asks_only_for_the_rest_and_pruning_spares_it(both):
    interrupt(both)
    assert states(both) == ["interrupted"]
    assert "0 runs" in both.coordinator("prune").out
    resumed = both.json("run", both.study)
    assert states(both) == ["finished"]
    assert both.coordinator_state.database.query("SELECT count(*) FROM tasks") == [
        (2 * resumed["federation"]["rounds"],)
    ]
    assert both.json("run", both.study) == resumed
    assert "0 runs" in both.coordinator("prune", "--older-than", 1).out
    assert "2 runs" in both.coordinator("prune").out
    assert both.coordinator_state.database.query("SELECT 1 FROM replies UNION SELECT 1 FROM requests") == []


@pytest.mark.parametrize(
    ("changed", "expected"),
    [("port.csv", "failed"), ("town.csv", "interrupted"), ("study.toml", "interrupted")],
)
def test_what_has_changed_is_never_mixed_with_stored_answers(both, changed, expected):
    interrupt(both)
    # As after a month, when a site has given up the rows that it kept.
    shutil.rmtree(both.folder / "Port" / "kept")
    text = STUDY
    if changed == "study.toml":
        edit(both.study, '"x3", "x4"', '"x3"')
        text = STUDY.replace('"x3", "x4"', '"x3"')
    else:
        alter(both.folder / changed, lambda frame: frame.assign(x1=frame.x1 + 0.1))
    assert_equals_fit(both, both.json("run", both.study), text)
    assert states(both) == [expected, "finished"]


def test_an_absent_source_is_named_or_with_min_sources_left_out(both):
    both.agent("Hill")
    outcome = both.coordinator("run", both.study, "--deadline", 1)
    assert outcome.status == 4 and "Port gave no answer" in outcome.err and "not connected" in outcome.err
    assert both.coordinator("run", both.study, "--min-sources", 3).status == 2
    study, options = Study.load(both.study), RunOptions("study.toml", 1, 1)
    with (
        pytest.raises(KeyboardInterrupt),
        run_federated(both.coordinator_state, study, options, lambda _: None) as (found, _),
    ):
        raise KeyboardInterrupt
    assert "no answer" in str(found.excluded["Port"]) and "without Port" in found.warnings[0]
    # Port is back, and the resumed run asks it again.
    both.agent("Port")
    result = both.json("run", both.study, "--min-sources", 1)
    assert result["excluded"] == {} and states(both) == ["finished"]
    assert_equals_fit(both, result)


def test_a_long_fit_is_waited_for_and_a_dead_site_is_not(both, monkeypatch):
    monkeypatch.setattr("mhdc_coordinator.runs.driver._ABSENCE_SECONDS", 0.3)

    class Slow(Worker):
        def reply(self, task_id, payload, recall):
            time.sleep(0 if Task.decode(payload).earlier else 1)
            return super().reply(task_id, payload, recall)

    both.agent("Hill", Slow)
    assert list(both.json("run", both.study, "--min-sources", 1)["excluded"]) == ["Port"]


def test_a_source_lost_midway_leaves_no_trace_in_the_estimates(both):
    both.agent("Hill")
    both.agent("Port", stalling(2))
    result = both.json("run", both.study, "--deadline", 1.5, "--min-sources", 1)
    assert_equals_fit(both, result, STUDY.partition("[sources.Port]")[0])


def test_a_held_study_says_so_lets_others_pass_and_ends_once_approved(both):
    edit(both.folder / "Port" / "site.toml", "manual_approval = false", "manual_approval = true")
    tries = []

    class Counting(Worker):
        def reply(self, task_id, *rest):
            tries.append(task_id)
            return super().reply(task_id, *rest)

    both.agent("Hill")
    both.agent("Port", Counting)
    running = both.background.submit(drive, both, Study.load(both.study))
    both.callback(both.coordinator_state.revoke, "Port")
    (run,) = eventually(
        lambda: [r for r in both.json("status")["runs"] if "approve" in str(r["waiting_for"])]
    )
    assert both.json("check", both.study)["sites"]["Port"]["outcome"] == "held"
    approval = run["waiting_for"]["Port"].partition("request ")[2].split()[0]
    assert both.site("Port", "approve", approval).status == 0
    assert running.result(30).excluded == {}
    assert tries.count(tries[0]) < 10


def test_a_refusal_is_foreseen_and_does_not_outlast_the_rule(both):
    for site in ("Hill", "Port"):
        both.agent(site)
    edit(settings := both.folder / "Port" / "site.toml", '"x4",', "# withheld")
    assert "x4" not in both.json("describe")["sites"]["Port"]["columns"]
    outcome = both.coordinator("check", both.study, "--json")
    verdicts = json.loads(outcome.out)["sites"]
    assert (outcome.status, verdicts["Hill"]["outcome"], verdicts["Port"]["outcome"]) == (
        3,
        "allowed",
        "refused",
    )
    assert json.loads(both.coordinator("check", both.study, "--json").out)["sites"] == verdicts
    assert verdicts["Port"]["rule"] in both.json("run", both.study)["excluded"]["Port"]
    assert both.coordinator("run", both.study, "--min-sources", 2).status == 4
    edit(settings, "# withheld", '"x4",')
    assert both.json("run", both.study)["excluded"] == {}


def test_two_studies_run_at_once(both):
    studies = [Study.load(both.study).with_options(seed=seed) for seed in (1, 2)]
    running = [both.background.submit(drive, both, study) for study in studies]
    both.callback(both.coordinator_state.revoke, "Port")
    eventually(lambda: states(both) == ["running"] * 2)
    for site in ("Hill", "Port"):
        both.agent(site)
    for study, together in zip(studies, [run.result(60) for run in running], strict=True):
        assert np.array_equal(drive(both, study).estimates["lc-hdc"].vcov, together.estimates["lc-hdc"].vcov)


def test_real_processes_survive_a_kill_of_each_end_and_stop_cleanly(net):
    serve = net.init().spawn("coordinator", "serve", state="coordinator")
    eventually(lambda: "Serving" in serve.log.read_text())
    net.coordinator_state = net.enrol("Hill", "Port").enter_context(CoordinatorState(net.state))
    hill = net.spawn("site", "run", state="Hill")
    port = net.agent("Port", stalling(2))
    run = net.spawn("coordinator", "run", net.study, "--json", state="coordinator")
    third = "SELECT 1 FROM tasks WHERE site = 'Hill' AND state = 'answered' LIMIT 1 OFFSET 2"
    eventually(lambda: net.coordinator_state.database.query(third), 180)
    for process in (serve, run, hill):
        process.kill()
        process.wait()
    assert states(net) == ["interrupted"]
    port.stop()

    serve, hill = (
        net.spawn("coordinator", "serve", state="coordinator"),
        net.spawn("site", "run", state="Hill"),
    )
    eventually(lambda: "Serving" in serve.log.read_text())
    net.agent("Port")
    resumed = net.json("run", net.study, "--deadline", 120)
    assert states(net) == ["finished"]
    assert net.site("Hill", "audit", "--json").out.count('"released"') == resumed["federation"]["rounds"]
    assert net.json("run", net.study) == resumed
    for process in (hill, serve):
        process.send_signal(signal.SIGTERM)
        assert process.wait(10) == 0
        assert process.log.read_text().endswith("Stopped.\n")


def test_a_pruned_run_leaves_the_stewards_list(both):
    edit(both.folder / "Hill/site.toml", "manual_approval = false", "manual_approval = true")
    for site in ("Hill", "Port"):
        both.agent(site)

    def waiting():
        return "ID 1" in both.site("Hill", "pending").out

    eventually(lambda: both.coordinator("run", both.study, "--deadline", 0.3).status and waiting())
    assert "1 run" in both.coordinator("prune", "--unfinished").out
    eventually(lambda: not waiting())
    assert "has ended" in both.site("Hill", "approve", 1).err
