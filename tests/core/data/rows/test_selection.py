import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mhdc_core.data.rows import catalog, choose_covariates
from mhdc_core.data.tables import FrameTable
from mhdc_core.errors import InputError
from tests.core.data.rows.sites import build, patients, plan_of


def changed(**cells):
    """Patients, with the cell in row 7 of each column replaced."""
    frame = patients()
    for name, value in cells.items():
        frame[name] = frame[name].astype(object if isinstance(value, str) else float)
        frame.loc[7, name] = value
    return frame


def test_each_dropped_row_is_counted_once():
    source = patients().astype({"y": float})
    source.loc[[0, 1], "y"] = np.nan
    source.loc[[1, 2], "x"] = np.nan
    source.loc[3, "g"], source.loc[4, "w"], source.loc[5, "z"], source.loc[6, "z"] = "new", 0, 0, np.nan
    plan = plan_of("I(y > 0) ~ x + g + log(z)", where="z > 0", design={"weights": "w"})
    _, _, sample = build(plan, patients(), source)
    assert sorted(sample.position) == list(range(7, 60))
    assert sample.dropped == {
        "fails where z > 0": 1,
        "missing value in where z > 0": 1,
        "missing y": 2,
        "missing x": 1,
        "zero weight": 1,
        "a level of g that the target lacks": 1,
    }


@pytest.mark.parametrize(
    ("condition", "kept"),
    [("x > 0 or z > 0", True), ("not (x > 0 and z < 0)", True), ("not x > 0", False), ("x^0 == 1", False)],
)
def test_where_treats_missing_as_r_does(condition, kept):
    _, _, sample = build(plan_of("y ~ 1", where=f"{condition} or w == 1"), changed(x=np.nan, w=2))
    assert (7 in sample.position) == kept


def test_a_misspelt_level_in_where_is_noted():
    assert (
        '"male", which no row has' in build(plan_of("y ~ 1", where="sex != 'male'"), patients())[1].notes[0]
    )


@pytest.mark.parametrize("change", [{"y": np.nan}, {"y": None}, {"g": "new"}])
def test_a_source_may_be_left_with_no_rows(change):
    plan = plan_of("y ~ scale(x)*g", covariates={"squares": True}, design={"weights": "w", "cluster": "ward"})
    design, _, sample = build(plan, patients(), patients().assign(**change))
    assert sample.features.shape == (0, len(design.features))
    assert sum(sample.dropped.values()) == 60


def test_the_targets_response_is_never_read():
    _, own, _ = build(plan_of("y ~ x"), patients().assign(y="withheld"), patients())
    assert (own.response, len(own.position)) == (None, 60)


@pytest.mark.parametrize(("one", "zero"), [("Yes", "no"), (True, False), ("Y", "N")])
def test_a_response_in_words(one, zero):
    frame = patients()
    _, _, sample = build(plan_of("y ~ x"), frame.assign(y=[one if y else zero for y in frame.y]))
    assert_array_equal(sample.response, frame.y.iloc[sample.position])
    assert f"1 for {one}".lower() in sample.notes[0].lower()


@pytest.mark.parametrize(
    ("formula", "source", "message"),
    [
        ("y ~ x", changed(x="<2"), "S: x should hold numbers.* row 7"),
        ("y ~ x", patients().assign(x="low"), "S: x should hold numbers"),
        ("y ~ x", patients().drop(columns="y"), 'S has no column "y"'),
        ("y ~ x", changed(x=np.inf), "S: x is infinite in 1 row, first at row 7"),
        ("y ~ log(z)", changed(z=0), r"S: log\(z\) .* in 1 row, first at row 7"),
        ("y ~ I(1/z)", changed(z=0), "infinite or undefined in 1 row"),
        ("y ~ exp(z)", changed(z=1000), r"exp\(z\) is infinite"),
        ("y ~ x:z", changed(x=1e200, z=1e200), "x:z overflows"),
        ("y ~ x", changed(w=-1), "w is negative in 1 row"),
        ("y ~ x", patients().assign(w=0), "w is zero in every"),
    ],
)
def test_bad_cells_at_a_source(formula, source, message):
    with pytest.raises(InputError, match=message):
        build(plan_of(formula, design={"weights": "w"}), patients(), source)


@pytest.mark.parametrize(
    ("formula", "target", "message"),
    [
        ("y ~ x", changed(x="<2"), "T: x should hold numbers"),
        ("y ~ x", patients().assign(x=np.nan), r"fewer than two usable rows.*missing x \(60\)"),
        ("y ~ g", patients().assign(g="a"), "g has only one level"),
        ("y ~ scale(x)", patients().assign(x=0.1), r"scale\(x\) has no value"),
    ],
)
def test_bad_cells_at_the_target(formula, target, message):
    with pytest.raises(InputError, match=message):
        build(plan_of(formula), target)


def test_all_leaves_out_what_only_marks_a_row_or_a_site():
    def site(name, **more):
        marks = {
            "No": np.arange(60)[::-1],
            "station": name,
            "year": 2014,
            "month": 3,
            "day": np.arange(60) % 9,
        }
        return patients().assign(**marks, **{"log(v)": np.arange(60) / 7}, **more)

    plan = plan_of("y ~ x", covariates="all", design={"cluster": "ward", "weights": "w"})
    target, source = site("T", rain=0, own=1), site("S", rain=np.arange(60) % 2)
    catalogs = [catalog(FrameTable("site", frame), plan) for frame in (target, source)]
    chosen, notes = choose_covariates(plan, catalogs[0], {"S": catalogs[1]})
    design, _, _ = build(chosen, target, source)
    assert {c.name for c in design.covariates} == {"x", "z", "b", "g", "sex", "rain", "`log(v)`"}
    for part in (
        "No (a row number",
        "station (constant",
        "day, month, year (time)",
        "own (absent or empty at S",
    ):
        assert part in notes[1]
