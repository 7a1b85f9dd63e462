import json
import pickle
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import mhdc
from mhdc._backtest.shared_study import shared
from mhdc._backtest.summary import summarise
from mhdc._backtest.turn import run_turn
from mhdc._report.files import drawn_files
from mhdc._result.loading import from_plain
from mhdc_core.data.rows import build
from mhdc_core.errors import InputError
from mhdc_core.study.study import Study


def words(document):
    return " ".join(summarise(from_plain(document), full=True).body.split())


def test_the_held_out_response_changes_the_truth_and_nothing_else(network, run):
    frames = network()
    before = run(frames, methods=["mhdc", "lc-hdc"], covariates="all")["targets"]
    frames["a"]["y"] = -5 * frames["a"].y.to_numpy()[::-1]
    frames["a"].loc[:40, "y"] = np.nan
    after = run(frames, methods=["mhdc", "lc-hdc"], covariates="all")["targets"]
    assert after["a"]["result"] == before["a"]["result"]
    assert not np.allclose(after["a"]["truth"], before["a"]["truth"])
    assert after["b"]["truth"] == before["b"]["truth"]
    assert after["b"]["result"]["estimates"] != before["b"]["result"]["estimates"]


def test_a_turn_is_what_fit_gives(network, run):
    frames = network()
    turn = run(frames, seed=3)["targets"]["a"]
    sources = {name: frames[name] for name in "bcd"}
    fit = mhdc.fit("y ~ x", target=frames["a"][["x", "u"]], sources=sources, covariates=["u"], seed=3)
    np.testing.assert_allclose(turn["result"]["estimates"]["mhdc"]["coef"], fit.coef())


def test_the_target_takes_a_turn_if_it_has_the_response_and_is_never_a_source(network, run):
    frames = network()
    frames["home"]["y"] = np.nan
    without = run(frames)
    assert list(without["targets"]) == list("abcd")
    assert "took a turn too" not in words(without)
    frames["home"]["y"] = frames["home"].x + frames["home"].u
    having = run(frames)
    assert list(having["targets"].pop("home")["result"]["study"]["sources"]) == list("abcd")
    assert having["targets"] == without["targets"]


def test_a_target_that_copies_a_source_takes_no_turn(network, run):
    frames = network()
    document = run(frames | {"home": frames["b"].copy()})
    assert "home" not in document["targets"]
    assert "b holds the same rows" in document["warnings"][0]


def test_all_covariates_are_those_of_the_real_target(network, run):
    frames = network()
    for name in "abcd":
        frames[name]["leak"] = frames[name].y + 0.1 * np.sin(frames[name].x)
    assert run(frames, covariates="all")["targets"]["a"]["result"]["covariates"] == ["u", "x"]


def test_failed_turns_are_counted_and_stop_no_other(network, run):
    frames = network(shifts=(0, 0.2, -0.2, 30, 0.1, 0))
    frames["e"]["y"] = np.nan
    frames["f"]["x"] = 2.0
    document = run(frames)
    far, silent, flat = (document["targets"][name] for name in "def")
    assert document["turns"] == {"played": 6, "scored": 3, "failed": 3}
    assert far["result"] is None and far["truth"] and "No overlap" in far["failure"]
    assert silent["truth"] is None and silent["result"] and "No own fit" in silent["failure"]
    assert flat["failure"].count("x is constant") == 1
    assert document["errors"]["mhdc"]["turns"] == list("abc")
    assert "d was not scored" in words(document) and "omits 3 turns" in words(document)


def test_terms_may_differ_between_turns(network, run):
    frames = network()
    for name, frame in frames.items():
        frame["g"] = np.resize(["p", "q"] if name == "a" else ["p", "q", "r"], len(frame))
    document = run(frames, "y ~ g")
    assert [len(turn["truth"]) for turn in document["targets"].values()] == [2, 3, 3, 3]
    assert [term["turns"] for term in document["errors"]["mhdc"]["terms"].values()] == [4, 4, 3]
    assert document["coverage"]["mhdc"]["sampling"]["intervals"] == 11
    assert "(3 turns)" in words(document)


def test_units_and_order_change_no_overall_figure(network, run):
    frames = network()
    before = run(frames)
    changed = {name: frame[::-1].assign(x=frame.x * 1e3 + 50) for name, frame in reversed(frames.items())}
    for name in "abcd":
        changed[name]["y"] = changed[name].y / 100 - 7
    after = run(changed)
    for key in ("error", "naive_error", "own_fit_error", "closer"):
        assert after["errors"]["mhdc"][key] == pytest.approx(before["errors"]["mhdc"][key], rel=1e-4)


def test_figures_follow_from_the_turns(network, run):
    frames = network(offsets=(0.5, -0.5, 0, 0.2))
    for frame in frames.values():
        frame["ward"] = np.arange(len(frame)) // 10
    design = {"cluster": "ward"}
    document, by_rows = run(frames, design=design), run(frames, design=design, variance="robust")
    turns = document["targets"].values()
    truth = np.array([turn["truth"] for turn in turns])
    fits = [turn["result"]["estimates"]["mhdc"] for turn in turns]
    errors = [term["error"] for term in document["errors"]["mhdc"]["terms"].values()]
    np.testing.assert_allclose(errors, np.sqrt((([fit["coef"] for fit in fits] - truth) ** 2).mean(axis=0)))
    coverage = document["coverage"]["mhdc"]
    for kind, of in (("sampling", fits), ("transport", [turn["result"]["transport"] for turn in turns])):
        inside = ([e["lower"] for e in of] <= truth) & (truth <= [e["upper"] for e in of])
        assert (coverage[kind]["covered"], coverage[kind]["intervals"]) == (inside.sum(), 8)
    assert coverage["independent_rows"] == by_rows["coverage"]["mhdc"]["sampling"]
    assert "independent_rows" not in by_rows["coverage"]["mhdc"]


def test_one_source_is_too_few(network, run):
    with pytest.raises(InputError, match="at least two sources"):
        run(network(shifts=(0,)))


def test_calibration_is_clearly_better_where_covariates_explain_the_sites(network, run):
    document = run(network(shifts=(-0.8, -0.4, 0.4, 0.8, 0.6), rows=600))
    assert document["verdict"]["accuracy"] == "better"
    assert document["verdict"]["intervals"]["sampling"] != "too narrow"
    assert "Use mhdc rather than the naive fit" in words(document)


def test_it_is_no_better_where_sites_differ_in_what_nobody_measured(network, run):
    document = run(network(shifts=(0,) * 5, offsets=(-2, -1, 0, 1, 2), rows=600))
    assert document["verdict"]["accuracy"] == "no clear difference"
    assert document["verdict"]["intervals"]["sampling"] == "too narrow"
    assert "report the transport interval" in words(document)


def test_it_is_worse_where_a_shift_between_sites_does_not_move_the_response(network, run):
    shifts = (-0.8, -0.4, 0.4, 0.8, 0.6)
    document = run(network(shifts=shifts, offsets=[-2 * shift for shift in shifts], rows=600))
    assert document["verdict"]["accuracy"] == "worse"
    assert "Do not prefer mhdc" in words(document)


def test_following_the_own_fits_noise_is_no_gain(network, run):
    document = run(network(shifts=(0,) * 5))
    assert document["errors"]["mhdc"]["ratio"] < 0.8
    assert document["verdict"]["accuracy"] == "no clear difference"
    assert "the gain may be noise" in words(document)


def test_two_turns_decide_nothing(network, run):
    document = run(network(shifts=(-0.4, 0.4)))
    assert document["errors"]["mhdc"]["ratio"] < 0.5
    assert document["verdict"]["accuracy"] == "undecided"
    assert "No transport interval was checked" in words(document)


def test_one_turn_cannot_carry_a_verdict(network, run):
    document = run(network(shifts=(0, 0, 0, 0, 0, 0, 0, 1), offsets=[0.2, -0.2] * 4, rows=400, effect=1))
    assert document["errors"]["mhdc"]["ratio"] < 0.8
    assert document["verdict"]["accuracy"] == "no clear difference"


@pytest.mark.parametrize("method", ["naive", "hdc"])
def test_any_method_may_lead(network, run, method):
    document = run(network(), methods=[method])
    assert document["verdict"]["headline"] == method
    assert document["coverage"][method]["transport"]["intervals"] == 8
    assert f"intervals of {method} held" in words(document)


def test_the_summary_says_why_a_method_lacks_a_turn(network, run):
    frames = network(shifts=(0, 0, 0))
    for name, levels in {"a": ["p", "q"], "b": ["p"], "c": ["q"], "home": ["p", "q"]}.items():
        frames[name]["g"] = np.resize(levels, len(frames[name]))
    document = run(frames, covariates=["g"], methods=("mhdc", "lc-hdc"))
    assert document["targets"]["a"]["result"]["failures"]["lc-hdc"]["cause"] == "no_overlap"
    assert "a: lc-hdc could not be fitted" in words(document)


def test_transport_is_scored_though_it_is_not_named(network, run):
    frames = network(offsets=(0.5, -0.5, 0, 0.2))
    document = run(frames)
    errors = []
    for site, turn in document["targets"].items():
        intercept, slope = np.subtract(turn["result"]["transport"]["coef"], turn["truth"])
        errors.append(np.mean((intercept + slope * frames[site].x) ** 2) / frames[site].y.var(ddof=0))
    assert document["errors"]["transport"]["error"] == pytest.approx(np.mean(errors) ** 0.5)
    assert document["coverage"]["transport"] == {"transport": document["coverage"]["mhdc"]["transport"]}
    assert (document["verdict"]["method"], document["verdict"]["recommended"]) == ("mhdc", "transport")


def test_a_finite_population_has_no_noise_to_allow_for(network, run):
    document = run(network(offsets=(0.6, -0.6, 0, 0.3)), population="finite")
    assert document["errors"]["mhdc"]["own_fit_error"] == 0
    tally = document["coverage"]["mhdc"]["sampling"]
    assert tally["covered"] == tally["covered_widened"] < tally["intervals"]
    assert "noise" not in words(document) and "allowed for" not in words(document)


def test_a_turn_says_why_the_tables_own_target_is_no_source(network):
    frames = network(shifts=(0, 0, 0))
    table = {
        "file": pd.concat(f.assign(site=name) for name, f in frames.items()),
        "site": "site",
        "exclude": ["c"],
    }
    study = Study.from_mapping({"formula": "y ~ x", "table": table, "target": {"name": "home"}})
    turn = study.with_target("a")
    assert "the study's own target" in turn.excluded["home"] and "[table] exclude" in turn.excluded["c"]
    assert turn.to_dict()["table"]["exclude"] == ["c", "home"]


def test_a_backtest_without_the_newer_keys_is_drawn_with_its_transport_intervals(network, run):
    document = run(network())
    del document["reveal"], document["verdict"]["recommended"]
    del document["errors"]["transport"], document["coverage"]["transport"]
    for turn in document["targets"].values():
        del turn["revealed"], turn["errors"]["transport"]
    files = drawn_files(from_plain(document))
    assert files["estimates.csv"].count('"transport"') == 8
    assert "mhdc transport 8 of 8" in words(document)


def with_levels(frames):
    """Targets a and c lack a level, and d spells one in its own way."""
    kinds = {"a": ["p", "q"], "c": ["p", "q"], "d": ["p", "Q", "r"]}
    return {
        name: frame.assign(k=np.resize(kinds.get(name, ["p", "q", "r"]), len(frame)))
        for name, frame in frames.items()
    }


@pytest.mark.parametrize("keys", [{}, {"by": ["I(u > 0)"]}, {"reveal": 25}])
def test_what_turns_share_changes_nothing(network, run, monkeypatch, keys):
    frames, keys = with_levels(network()), {"covariates": ["u", "k"], "methods": ["naive"], **keys}
    sharing = run(frames, **keys)
    assert sharing["turns"]["failed"] == 0
    monkeypatch.setattr("mhdc._backtest.shared", lambda study: study)
    assert json.dumps(sharing) == json.dumps(run(frames, **keys))


def test_a_worker_reads_and_checks_each_source_once_for_all_its_turns(network):
    mapping = {"formula": "y ~ x", "covariates": ["u"], "target": {"name": "home"}}
    study = shared(Study.from_mapping(mapping, frames=network()).with_options(["naive"], "robust"))
    with patch.object(build, "inspect_numbers", wraps=build.inspect_numbers) as inspect:
        for site in "abc":
            assert run_turn(pickle.loads(pickle.dumps((study.with_target(site), None)))).failure is None
    assert [call.args[0].cells.site for call in inspect.call_args_list].count("d") == 1
