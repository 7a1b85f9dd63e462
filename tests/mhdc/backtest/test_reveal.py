import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mhdc
from mhdc._backtest.packed_study import packed
from mhdc._backtest.reveal import HiddenResponse, reveal_rows
from mhdc._backtest.turn import run_turn
from mhdc._report.files import to_plain
from mhdc_core.errors import EstimationError, InputError
from mhdc_core.study.study import Study


def study_of(frame, formula="y ~ x", **keys):
    return Study.from_mapping({"formula": formula, **keys}, frames={"target": frame, "other": frame.copy()})


def revealed(frame, least, formula="y ~ x", **keys):
    study = study_of(frame, formula, **keys)
    table, rows = reveal_rows(study.table("target"), study.plan, least)
    return frame[table.read(["x", "y"]).labels("y").codes >= 0], rows


@pytest.fixture
def frame(network):
    frame = network()["a"]
    frame["ward"] = np.random.default_rng(1).integers(0, 40, len(frame))
    frame["when"] = pd.date_range("2020-01-01", periods=len(frame), freq="D")
    frame.loc[::7, "y"] = np.nan
    return frame


@pytest.mark.parametrize("keys", [{}, {"design": {"cluster": "ward"}}, {"time": {"column": "when"}}])
def test_the_draw_follows_the_seed_and_not_the_files_order(frame, keys):
    shown, rows = revealed(frame, 25, **keys)
    assert len(shown) == rows >= 25
    assert set(revealed(frame.sample(frac=1, random_state=0), 25, **keys)[0].index) == set(shown.index)
    assert set(revealed(frame, 25, seed=5, **keys)[0].index) != set(shown.index)


def test_only_usable_rows_are_revealed_and_each_as_often(frame):
    frame = frame[:40]
    draws = [revealed(frame, 5, where="x > 1", seed=seed)[0] for seed in range(100)]
    usable = frame.query("x > 1").dropna()
    assert {len(each) for each in draws} == {5}
    assert set(pd.concat(draws).index) == set(usable.index)
    assert pd.concat(draws).y.mean() == pytest.approx(usable.y.mean(), abs=3 * usable.y.std() / 500**0.5)


def test_clusters_are_whole_and_no_more_than_are_needed(frame):
    shown, _ = revealed(frame, 25, design={"cluster": "ward"})
    assert shown.equals(frame[frame.ward.isin(shown.ward)].dropna())
    assert len(shown) - shown.ward.value_counts().max() < 25


def test_a_run_of_time_has_no_hole_even_where_rows_are_repeated(frame):
    shown, rows = revealed(pd.concat([frame, frame]), 25, time={"column": "when"})
    assert rows == 25
    assert shown[:25].equals(frame[frame.when.between(shown.when.min(), shown.when.max())].dropna())


def test_a_response_with_a_lag_gets_its_rows(frame):
    frame["y"] = frame.x + frame.u
    shown, rows = revealed(frame, 25, "I(y - lag(y, 2)) ~ x", time={"column": "when"})
    assert (len(shown), rows) == (27, 25)


def test_a_response_in_words_is_hidden_too(frame):
    frame["y"] = np.where(frame.u > 0, "yes", "no")
    assert len(revealed(frame, 25, family="logistic")[0]) == 25
    study = study_of(frame, family="logistic")
    hidden = HiddenResponse(study.table("target"), study.plan)
    assert "y" not in hidden.headers() and (hidden.read(["y"]).labels("y").codes == -1).all()


def test_one_cluster_that_is_the_whole_site_hides_nothing(frame):
    with pytest.raises(EstimationError, match="all of its clusters"):
        revealed(frame.assign(ward=1), 25, design={"cluster": "ward"})


def test_the_revealed_rows_alone_are_scored_as_statsmodels_fits_them(network, run):
    frames = network()
    document = run(frames, reveal=25)
    study = Study.from_mapping(
        {"formula": "y ~ x", "covariates": ["u"], "target": {"name": "home"}}, frames=frames
    )
    misses = []
    for site, turn in document["targets"].items():
        shown = reveal_rows(study.table(site), study.plan, 25)[0].shown
        fit = smf.ols("y ~ x", frames[site][shown]).fit()
        assert turn["revealed"]["rows"] == fit.nobs == 25
        np.testing.assert_allclose(turn["revealed"]["fit"]["coef"], fit.params)
        misses.append(fit.params.x - smf.ols("y ~ x", frames[site]).fit().params.x)
    assert document["errors"]["revealed"]["terms"]["x"]["error"] == pytest.approx(
        np.mean(np.square(misses)) ** 0.5
    )
    assert document["coverage"]["revealed"]["sampling"]["intervals"] == 8
    assert "Beside a fit of the revealed rows alone" in document["verdict"]["text"][1]


def test_a_packed_study_gives_the_same_turn(network):
    keys = {"formula": "y ~ x", "covariates": ["u"], "methods": ["mhdc"], "variance": "paper"}
    study = Study.from_mapping(keys | {"target": {"name": "home"}}, frames=network())
    sent = pickle.loads(pickle.dumps(packed(study, study.sources).with_target("a")))
    turn = to_plain(run_turn((sent, 25)))
    assert turn["failure"] is None and turn == to_plain(run_turn((study.with_target("a"), 25)))


@pytest.mark.parametrize(
    ("reveal", "said"),
    [(0, "leave it out"), (-3, "a count of rows"), (4, "Reveal 5 or more"), (300, "hide nothing")],
)
def test_a_count_that_no_turn_could_use_is_bad_input(network, run, reveal, said):
    with pytest.raises(InputError, match=said):
        run(network(), reveal=reveal)


def test_a_site_with_too_few_rows_to_hide_any_is_not_scored(network, run):
    frames = network()
    document = run(frames | {"a": frames["a"][:60]}, reveal=60)
    assert document["turns"] == {"played": 4, "scored": 3, "failed": 1}
    assert "60 usable rows, so --reveal 60 would hide none" in document["targets"]["a"]["failure"]


def test_a_labelled_study_reveals_nothing_by_itself(network, run):
    frames = network()
    plain = run(frames)
    frames["home"]["y"] = (frames["home"].x + frames["home"].u)[:30]
    labelled = run(frames, labelled=True)
    assert labelled["targets"] == plain["targets"]
    assert "add --reveal" in labelled["warnings"][0] and "home takes no turn" in labelled["warnings"][1]


def test_a_turn_is_the_fit_of_a_target_with_only_those_labels(network, run):
    frames = network(offsets=(2, -1, 0, 1))
    document = run(frames, methods=(), reveal=25)
    study = Study.from_mapping({"formula": "y ~ x", "target": {"name": "home"}}, frames=frames)
    shown = reveal_rows(study.table("a"), study.plan, 25)[0].shown
    target = {"file": frames["a"].assign(y=frames["a"].y.where(shown)), "labelled": True}
    fit = mhdc.fit("y ~ x", target=target, sources={name: frames[name] for name in "bcd"}, covariates=["u"])
    np.testing.assert_allclose(document["targets"]["a"]["result"]["transport"]["coef"], fit.coef())
    assert document["verdict"]["headline"] == document["verdict"]["recommended"] == "transport"
    assert list(document["coverage"]["transport"]) == ["transport"]
    assert document["errors"]["transport"]["error"] < 0.5 * document["errors"]["mhdc"]["error"]


def test_a_few_revealed_clusters_still_have_a_fit_and_too_few_are_named(network, run):
    frames = {
        name: frame.assign(ward=frame.index // (30 if name == "a" else 10))
        for name, frame in network().items()
    }
    turns = run(frames, "y ~ 1", reveal=30, design={"cluster": "ward"})["targets"]
    assert turns["b"]["revealed"]["rows"] == 30 and set(turns["b"]["errors"]) >= {"transport", "revealed"}
    assert "with 30 rows revealed: a has too few labelled clusters" in turns["a"]["failure"]


def test_the_sites_positions_reach_every_turn_even_when_packed(network, tmp_path):
    path = tmp_path / "places.csv"
    positions = {name: (40.0 + k, 116.0) for k, name in enumerate([*"abcd", "home"])}
    path.write_text("site,lat,lon\n" + "".join(f"{name},{a},{b}\n" for name, (a, b) in positions.items()))
    keys = {"formula": "y ~ x", "methods": ["mhdc"], "variance": "paper", "target": {"name": "home"}}
    study = Study.from_mapping(
        keys | {"sites": {"file": str(path), "position": ["lat", "lon"]}}, frames=network()
    )
    sent = pickle.dumps(packed(study, study.sources).with_target("a"))
    path.unlink()
    model = run_turn((pickle.loads(sent), None)).result.transport_model
    assert model.positions == {name: positions[name] for name in "abcd"}
    assert model.sources["b"].kilometres == pytest.approx(111.2, abs=0.5)
