"""Studies with `by` or several targets."""

import json

import numpy as np
import polars as pl
import pytest

import mhdc
from benchmarks.questions import groups
from mhdc._result.results_document import ResultsDocument
from mhdc_core.data.tables import FrameTable

KEYS = {"covariates": ["x", "age"], "methods": ["lc-hdc", "naive"]}


def site(seed, rows=400, shift=0.0):
    generator = np.random.default_rng(seed)
    x, age = generator.normal(shift, 1, rows), generator.uniform(50, 90, rows)
    sex = generator.choice(["M", "F"], rows)
    y = x + 2 * (sex == "M") + generator.normal(size=rows)
    return pl.DataFrame({"y": y, "x": x, "age": age, "sex": sex, "ward": generator.choice([10, 9, 2], rows)})


SOURCES = {"Hill": site(1), "Port": site(2)}
TOWN, BAY = site(3, shift=0.3).drop("y"), site(4, shift=-0.2).drop("y")


@pytest.fixture(scope="module")
def results():
    # Nobody at any source is in ward 99.
    bay = BAY.with_columns(ward=pl.when(pl.col("ward") == 9).then(99).otherwise("ward"))
    return mhdc.fit("y ~ 1", targets={"Town": TOWN, "Bay": bay}, sources=SOURCES, by="ward", **KEYS)


def test_each_result_is_the_fit_to_its_own_rows():
    found = mhdc.fit("y ~ x", target=TOWN, sources=SOURCES, by=["sex", "cut(age, 70)"], **KEYS)
    assert isinstance(found, mhdc.Results) and len(found) == 4
    cells = [(sex, old) for sex in "FM" for old in (False, True)]
    for result, (sex, old) in zip(found, cells, strict=True):
        chosen = (pl.col("sex") == sex) & ((pl.col("age") >= 70) == old)
        sources = {name: frame.filter(chosen) for name, frame in SOURCES.items()}
        alone = mhdc.fit("y ~ x", target=TOWN.filter(chosen), sources=sources, **KEYS)
        np.testing.assert_allclose(result.coef(), alone.coef(), rtol=1e-9)
        np.testing.assert_allclose(result.vcov(), alone.vcov(), rtol=1e-9)
        inside, weights = SOURCES["Hill"].select(chosen).to_series().to_numpy(), result.weights()["Hill"]
        np.testing.assert_allclose(weights[inside], alone.weights()["Hill"], rtol=1e-9)
        assert result.group["sex"] == sex and not weights[~inside].any()


def test_groups_are_the_targets_own_in_order_and_a_failure_stops_no_other(results):
    table = results.tidy()
    assert table.columns[:3] == ["target", "ward", "term"]
    assert table["target"].to_list() == ["Town"] * 3 + ["Bay"] * 2
    assert table["ward"].to_list() == ["2", "9", "10", "2", "10"]
    (failure,) = results.failures
    assert (failure["target"], failure["group"]) == ("Bay", {"ward": "99"})
    assert "No estimate: Bay (ward = 99): No source can be used" in results.summary()


def test_it_is_stored_and_drawn_again(results, tmp_path):
    results.save(tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())
    assert (stored["format"], stored["kind"]) == (1, "fits")
    assert [list(entry) for entry in stored["results"]] == [["target", "group", "result", "failure"]] * 6
    loaded = mhdc.Results.load(tmp_path)
    assert isinstance(loaded._document, ResultsDocument) and loaded.to_dict() == results.to_dict() == stored
    assert loaded.summary() == results.summary() and loaded.tidy().equals(results.tidy())
    exported = pl.read_csv(tmp_path / "estimates.csv")
    assert exported.filter(pl.col("failure").is_not_null())["ward"].to_list() == [99]
    assert "Bay (ward = 99): No source can be used" in (tmp_path / "report.html").read_text()
    with pytest.raises(mhdc.InputError, match=r"Results\.load"):
        mhdc.Result.load(tmp_path)


def test_the_plot_has_a_panel_for_each_target_on_one_axis(results):
    town, bay = results.plot()
    assert town.get_xlim() == bay.get_xlim()
    assert [label.get_text() for label in bay.get_yticklabels()] == ["2", "10", "99 (no estimate)"]


def test_a_lag_reaches_outside_its_group():
    def hours(seed):
        frame = site(seed, 24 * 60).with_columns(
            time=np.datetime64("2020-01-01", "ms") + np.arange(1440) * 3600_000
        )
        return frame.with_columns(night=pl.col("time").dt.hour() < 12)

    keys = {"time": {"column": "time"}, "by": "night", "methods": "naive"}
    found = mhdc.fit("y ~ lag(x, 12)", target=hours(0).drop("y"), sources={"Hill": hours(1)}, **keys)
    assert [result.to_dict()["sites"]["target"]["rows"] for result in found] == [720, 708]


def test_a_long_tables_targets_are_no_sources_and_each_is_read_once(monkeypatch):
    frames = SOURCES | {"Town": site(3), "Bay": site(4)}
    table = pl.concat(frame.with_columns(place=pl.lit(name)) for name, frame in frames.items())
    reads, read = [], FrameTable.read
    monkeypatch.setattr(
        FrameTable, "read", lambda self, *a: reads.append((self.site, *a[0])) or read(self, *a)
    )
    keys = {"table": {"file": table, "site": "place", "targets": ["Town", "Bay"]}, "by": "sex"}
    found = mhdc.fit("y ~ 1", **keys, **KEYS)
    assert len(found) == 4 and reads and len(set(reads)) == len(reads)
    for result in found:
        assert set(result.to_dict()["sites"]) == {result.target, "Hill", "Port"} and not result.excluded


def test_declared_levels_order_the_groups_and_merge_their_spellings():
    town = TOWN.with_columns(sex=pl.Series(["M", "m", "F", "F"] * 100))
    found = mhdc.fit("y ~ 1", target=town, sources=SOURCES, by="sex", levels={"sex": ["M", "F"]}, **KEYS)
    assert [(r.group["sex"], r.to_dict()["sites"]["target"]["rows"]) for r in found] == [
        ("M", 200),
        ("F", 200),
    ]


def test_each_target_has_its_own_keys(tmp_path):
    targets = {
        "Paper": {"rows": 300, "means": {"x": 0.2, "age": 72}},
        "Some": {"file": site(3).with_columns(y=pl.when(pl.int_range(400) < 50).then("y")), "labelled": True},
        "Old": {"file": TOWN, "where": "age > 70"},
    }
    found = mhdc.fit("y ~ 1", targets=targets, sources=SOURCES, covariates=["x", "age"])
    assert [result.headline for result in found] == ["entropy", "transport", "mhdc"]
    for result, target in zip(found, targets.values(), strict=True):
        alone = mhdc.fit("y ~ 1", target=target, sources=SOURCES, covariates=["x", "age"])
        np.testing.assert_allclose([result.coef(), result.se()], [alone.coef(), alone.se()], rtol=1e-9)
    found.save(tmp_path)
    assert pl.read_csv(tmp_path / "estimates.csv")["target"].unique(maintain_order=True).to_list() == list(
        targets
    )


def test_rows_in_no_group_are_counted():
    town = TOWN.with_columns(sex=pl.when(pl.int_range(400) >= 7).then("sex"))
    found = mhdc.fit("y ~ 1", target=town, sources=SOURCES, by="sex", **KEYS)
    assert found.to_dict()["warnings"] == ["target has 7 rows in no group, for lack of a value of sex."]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"targets": dict.fromkeys("abc", TOWN), "by": "age"}, "over 1,000 results"),
        ({"targets": dict.fromkeys(map(str, range(1001)), TOWN)}, "over 1,000 results"),
        ({"target": TOWN, "by": "y"}, "y is the response"),
        ({"target": TOWN, "by": "sexx"}, "sexx"),
        ({"target": TOWN, "by": ["sex", "sex"]}, "each once"),
        ({"target": TOWN, "by": "month()"}, r"\[time\]"),
        ({"target": TOWN, "targets": {"a": TOWN}}, "in place of target"),
        ({"target": TOWN.with_columns(sex=pl.Series(["M", "m"] * 200)), "by": "sex"}, "only in capitals"),
        ({"targets": {"a": TOWN, "b": {"file": "absent.csv"}}}, "b: cannot open"),
        ({"target": {"means": {"x": 0}}, "by": "sex"}, "by needs the target's rows"),
        ({"targets": {"Hill": TOWN}}, "both a target and a source"),
        ({"target": TOWN.with_columns(own=1), "by": "own"}, "No target or group has an estimate.*own"),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(mhdc.InputError, match=message):
        mhdc.fit("y ~ 1", sources=SOURCES, **keys)


def test_groups_intervals_cover_where_the_naive_ones_do_not():
    found = groups.scores(12, ("lc-hdc", "naive"))
    cells = [(target, group) for target in groups.TARGETS for group in groups.GROUPS]
    assert np.mean([found[*cell, "lc-hdc"][0] for cell in cells]) >= 0.85
    assert max(found["Far", group, "naive"][0] for group in groups.GROUPS) <= 0.25
