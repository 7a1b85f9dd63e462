"""What changes at a site while a run is under way: a steward's rules, the rows, and the file's health."""

import json
from dataclasses import replace

import pytest

from mhdc_coordinator.runs.driver import RunOptions, run_federated
from mhdc_core.study.study import Study
from mhdc_site.worker import Worker
from tests.coordinator.loopback import eventually
from tests.coordinator.test_runs import assert_equals_fit, both, interrupt, states
from tests.mhdc.cli.studies import STUDY, alter, edit

__all__ = ["both"]

HILL_ALONE = STUDY.partition("[sources.Port]")[0]
BY = 'by = ["cut(x4, 0)"]\n'


def append_a_row(path):
    text = path.read_text()
    path.write_text(text + text.splitlines()[1] + "\n")


def cut_within_a_line(path):
    text = path.read_text()
    path.write_text(text[: text.index(",", text.index("\n", len(text) // 2))] + "\n")


def copies(folder):
    return [path for path in folder.glob("kept/*/*") if path.name != "run.json"]


def stop_before_delivery(net, options):
    with (
        pytest.raises(KeyboardInterrupt),
        run_federated(net.coordinator_state, Study.load(net.study), options, lambda _: None) as (found, _),
    ):
        raise KeyboardInterrupt
    return found


@pytest.mark.parametrize(
    ("allowing", "refusing"),
    [('"x4",', "# withheld"), ("\nstudy_budget = ", "\nstudy_budget = 0.0001 # ")],
    ids=["columns", "budget"],
)
def test_a_resumed_run_asks_again_what_a_steward_refused(both, allowing, refusing):
    settings, options = both.folder / "Port" / "site.toml", RunOptions("study.toml")
    allowed = settings.read_text()
    edit(settings, allowing, refusing)
    both.agent("Hill"), both.agent("Port")
    for _ in range(2):
        assert "Port" in stop_before_delivery(both, options).excluded
    assert both.site("Port", "audit", "--json").out.count('"refused"') == 1
    settings.write_text(allowed)
    # Where each question costs a trip, the refusal stands.
    assert "Port" in stop_before_delivery(both, replace(options, ask_again=False)).excluded
    result = both.json("run", both.study)
    assert result["excluded"] == {} and states(both) == ["finished"]
    assert_equals_fit(both, result)


def test_fresh_gives_up_the_unfinished_run_and_reads_the_new_rows(both):
    interrupt(both)
    alter(both.folder / "port.csv", lambda frame: frame.assign(x1=frame.x1 + 0.1))
    assert_equals_fit(both, both.json("run", both.study, "--fresh"))
    assert states(both) == ["failed", "finished"]


def test_rows_appended_while_a_steward_decides_void_nothing(both):
    hill, port = both.agent("Hill"), both.agent("Port")
    expected = both.json("run", both.study)
    edit(both.folder / "Port" / "site.toml", "manual_approval = false", "manual_approval = true")
    outcomes = (both.coordinator("run", both.study, "--deadline", 0.5) for _ in range(100))
    next(each for each in outcomes if "approve" in each.err and "Hill gave" not in each.err)
    for name in ("hill", "town"):
        append_a_row(both.folder / f"{name}.csv")
    alter(both.folder / "port.csv", lambda frame: frame.assign(x1=frame.x1 + 1))
    hill.stop(), port.stop()
    both.agent("Hill"), both.agent("Port")
    assert both.site("Port", "approve", 1).status == 0
    result = both.json("run", both.study)
    assert result["estimates"] == expected["estimates"] and states(both) == ["finished"] * 2
    assert "Town's file has changed since" in result["warnings"][-1]
    assert not copies(both.state)
    # An agent hears of the end with its next task, or within a poll.
    both.json("describe")
    eventually(lambda: not copies(both.folder / "Hill") and not copies(both.folder / "Port"))


def test_the_targets_file_may_be_replaced_during_a_run(both):
    both.agent("Hill"), both.agent("Port")
    expected = stop_before_delivery(both, RunOptions("another label"))
    study, target = Study.load(both.study), both.folder / "town.csv"

    def remove(_):
        target.write_text("gone")

    with run_federated(both.coordinator_state, study, RunOptions("study.toml"), remove) as (found, _):
        assert (found.estimates["lc-hdc"].vcov == expected.estimates["lc-hdc"].vcov).all()


def test_a_fault_of_the_targets_file_names_that_file_and_not_its_copy(both):
    cut_within_a_line(target := both.folder / "town.csv")
    outcome = both.coordinator("run", both.study, "--min-sources", 1)
    assert outcome.status == 2 and f"{target} has too few fields" in outcome.err


@pytest.mark.parametrize("spoil", [lambda path: path.unlink(), cut_within_a_line], ids=["missing", "cut"])
@pytest.mark.parametrize("by", ["", BY], ids=["plain", "by"])
def test_a_spoilt_file_is_left_out_or_the_way_out_is_named(both, spoil, by):
    both.study.write_text(by + both.study.read_text())
    both.agent("Hill"), both.agent("Port")
    whole = (file := both.folder / "port.csv").read_text()
    spoil(file)
    outcome = both.coordinator("run", both.study)
    assert outcome.status == 2 and "Port" in outcome.err and "add --min-sources" in outcome.err
    assert "fewer sources than the 2" in both.coordinator("run", both.study, "--min-sources", 2).err
    result = both.json("run", both.study, "--min-sources", 1)
    assert "without Port, because it could not answer" in json.dumps(result)
    assert states(both) == ["finished"]
    if by:
        assert [list(each["result"]["excluded"]) for each in result["results"]] == [["Port"]] * 2
    else:
        assert_equals_fit(both, result, HILL_ALONE)
        assert both.coordinator("run", both.study).status == 2
        file.write_text(whole)
        assert_equals_fit(both, both.json("run", both.study))
        assert states(both) == ["finished"] * 2


def test_a_source_that_fails_in_a_later_round_leaves_no_trace(both):
    class Losing(Worker):
        def _answer(self, record, task, *rest):
            if len(task.earlier) == 2:
                self.end([task.run])
                (both.folder / "port.csv").unlink()
            return super()._answer(record, task, *rest)

    both.agent("Hill"), both.agent("Port", Losing)
    result = both.json("run", both.study, "--min-sources", 1)
    assert "cannot open" in result["excluded"]["Port"]
    assert_equals_fit(both, result, HILL_ALONE)


@pytest.mark.parametrize("by", ["", BY], ids=["plain", "by"])
def test_an_error_at_every_source_is_reported_plainly(both, by):
    both.study.write_text(by + both.study.read_text())
    both.agent("Hill"), both.agent("Port")

    def spoil(name):
        alter(
            both.folder / name,
            lambda frame: frame.assign(y=frame.y.astype(str).where(frame.index > 50, "off")),
        )

    spoil("port.csv")
    result = both.json("run", both.study, "--min-sources", 1)
    for each in [job["result"] for job in result["results"]] if by else [result]:
        assert list(each["excluded"]) == ["Port"] and "should hold numbers" in each["excluded"]["Port"]
    spoil("hill.csv")
    outcome = both.coordinator("run", both.study, "--min-sources", 1)
    assert outcome.status == 2 and "should hold numbers" in outcome.err and "min-sources" not in outcome.err
