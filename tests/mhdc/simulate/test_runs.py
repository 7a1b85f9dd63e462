"""Summaries, failures and checkpoints."""

import numpy as np
import pytest

from mhdc._report.files import to_plain
from mhdc._result.loading import from_plain
from mhdc._simulate import checkpoint, runner
from mhdc._simulate.checkpoint import Checkpoint
from mhdc._simulate.design import TrueCoefficients
from mhdc._simulate.document import describe_design
from mhdc._simulate.draw import DrawResult, reported, run_draw
from mhdc._simulate.summary import summarise
from mhdc_core.errors import InputError
from tests.mhdc.simulate.designs import design


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Simulates in this process, and gives the design's entry and the draws that had to be made."""
    made = []
    monkeypatch.setattr(runner, "run_draw", lambda task: made.append(task[1]) or run_draw(task))

    def simulate(chosen, draws, folder=tmp_path):
        made.clear()
        return to_plain(runner.simulate([chosen], draws, folder, 1, lambda _: None))["designs"][0], list(made)

    return simulate


def test_figures_and_errors_take_draws_as_the_units():
    errors = np.random.default_rng(0).normal(0.5, 1, 4000)
    outcomes = {
        i: DrawResult(
            {"mhdc": {"a": [e, 1, e - 1, e + 1], "b": [-e, 1, -e - 1, -e + 1]}},
            {"p_value": i % 4 / 3, "p_value_chi2": i % 2},
        )
        for i, e in enumerate(errors)
    }
    entry = to_plain(describe_design(design(), TrueCoefficients.exact(("a", "b"), [0, 0]), outcomes))
    overall, first = entry["estimates"]["mhdc"]["overall"], entry["estimates"]["mhdc"]["terms"][0]
    # The second term mirrors the first, so it neither cancels its bias nor narrows any error.
    assert overall == first
    covered = (np.abs(errors) <= 1).mean()
    assert first["coverage"] == pytest.approx(
        {"value": covered, "error": np.sqrt(covered * (1 - covered) / 3999)}
    )
    assert first["bias"]["value"] == pytest.approx(errors.mean())
    # For N(½, 1), E e² = 1.25 and var e² = 3.
    assert first["rmse"] == pytest.approx({"value": 1.25**0.5, "error": (3 / 4000 / 5) ** 0.5}, rel=0.06)
    assert [entry["test"][key]["value"] for key in ("p_value", "p_value_chi2")] == [0.25, 0.5]


def test_failures_are_counted_by_method_with_their_reasons(run):
    entry, _ = run(
        design(methods=["hdc"], sources={"A": {"rows": 80}, "B": {"rows": 80, "shift": {"x2": 9}}}), 3
    )
    failed = {name: each["failed"] for name, each in entry["estimates"].items()}
    assert failed == {"hdc:A": 0, "hdc:B": 3, "oracle": 0}
    assert "x2" in entry["estimates"]["hdc:B"]["failures"][0]["reason"]
    assert entry["test"]["failed"] == 3
    document = from_plain({"format": 1, "kind": "simulation", "version": "", "designs": [entry]})
    assert "hdc:B failed in 3 of 3 draws" in summarise(document)


def test_power_and_the_transport_interval(run):
    sources = {"A": {"rows": 80}, "B": {"rows": 80}, "C": {"rows": 80, "mean": "4 + x1 + x2"}}
    entry, _ = run(design(sources=sources), 3)
    assert (entry["test"]["measures"], entry["test"]["p_value"]["value"]) == ("power", 1)
    assert entry["estimates"]["transport"]["draws"] == 3


def test_more_draws_extend_a_run_and_fewer_use_its_start(run, tmp_path):
    two, _ = run(design(), 2)
    extended, made = run(design(), 4)
    assert made == [2, 3]
    assert extended == run(design(), 4, tmp_path / "fresh")[0]
    assert run(design(), 2) == (two, [])


@pytest.mark.parametrize(
    "changes",
    [
        {"seed": 1},
        {"methods": ["mhdc"]},
        {"variance": "paper"},
        {"target": {"rows": 81}},
        {"tuning": {"folds": 5}},
        {"response": {"mean": "1 + x1 + x2", "noise": 2}},
    ],
)
def test_another_runs_draws_are_never_read(run, tmp_path, changes):
    run(design(), 1)
    other = Checkpoint(tmp_path, design(**changes))
    other.path.write_bytes(Checkpoint(tmp_path, design()).path.read_bytes())
    assert run(design(**changes), 1)[1] == [0]


def test_other_code_starts_afresh(run, monkeypatch):
    run(design(), 1)
    monkeypatch.setattr(checkpoint, "code_stamp", lambda: "another version")
    assert run(design(), 1)[1] == [0]


def test_damaged_draws_are_made_again(run, tmp_path):
    whole, _ = run(design(), 4)
    path = Checkpoint(tmp_path, design()).path
    lines = path.read_bytes().split(b"\n")
    lines[2] = lines[2][:100] + lines[2][100:].replace(b"1", b"2")
    path.write_bytes(b"\n".join(lines)[:-20])
    assert run(design(), 4) == (whole, [1, 3])
    assert run(design(), 4) == (whole, [])


def test_an_unusable_folder_is_named(run, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot use the checkpoint"):
        run(design(), 1, tmp_path / "file")


def test_transport_is_the_same_named_or_not_and_stands_once():
    sources = {name: {"rows": 80} for name in "ABC"}
    usual, named = (
        design(sources=sources, methods=[*first, "mhdc", "lc-hdc"]) for first in ([], ["transport"])
    )
    assert reported(usual) == ["mhdc", "lc-hdc", "transport", "oracle"]
    assert reported(named) == ["transport", "mhdc", "lc-hdc", "oracle"]
    assert run_draw((usual, 0)).estimates == run_draw((named, 0)).estimates
    assert "3 usable sources" in run_draw((design(methods=["mhdc", "transport"]), 0)).failures["transport"]
