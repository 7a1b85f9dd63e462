import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mhdc_core.data.rows import (
    build_source,
    build_target,
    build_terms,
    columns_read,
    design_of,
    read_new_rows,
)
from mhdc_core.data.tables import ArrayTable, FrameTable
from mhdc_core.errors import InputError
from tests.core.data.rows.sites import build, dense, patients, plan_of


def named(design, index):
    return " ".join(design.features[place] for place in index)


def test_features_come_in_order_and_once():
    plan = plan_of(
        "y ~ x + I(x^2) + log(z) + scale(z) + x:sex + I(x/10)",
        covariates={"columns": ["g", "x", "b"], "squares": True},
        models={
            "ratio": [".", ". - g + x:z + z:I(x)"],
            "outcome": [". - x", "w", "I(x^2)", "x + I(x^2)"],
        },
    )
    design, _, _ = build(plan, patients())
    first = "x z sex[M] b g[a] g[b] g[c]"
    assert " ".join(design.features) == f"{first} log(z) x:sex[M] x:z w I(x^2) x^2 z^2"
    assert [named(design, model) for model in design.ratio] == [first, "x z sex[M] b x:z"]
    assert [named(design, model) for model in design.outcome] == [
        "z sex[M] b g[a] g[b] g[c] log(z) x:sex[M] z^2",
        "w",
        "I(x^2)",
        "x x^2",
    ]
    assert set(design.features) - set(named(design, design.basis).split()) == {"x:z"}
    assert [(c.name, c.features.tolist(), c.levels) for c in design.covariates[2:]] == [
        ("sex", [2], ("F", "M")),
        ("b", [3], ()),
        ("g", [4, 5, 6], ("a", "b", "c")),
    ]


def test_a_source_is_standardised_by_the_targets_weighted_moments():
    target, source = patients(), patients(1)
    plan = plan_of("y ~ x:z", covariates={"columns": ["b", "g"], "squares": True}, design={"weights": "w"})
    design, _, sample = build(plan, target, source)
    rows = source.iloc[sample.position]

    def standard(own, theirs):
        mean = np.average(own, weights=target.w)
        return (theirs - mean) / np.sqrt(np.average((own - mean) ** 2, weights=target.w))

    expected = {
        "x": standard(target.x, rows.x),
        "x:z": standard(target.x * target.z, rows.x * rows.z),
        "z^2": standard(target.z, rows.z) ** 2 - 1,
        "b": rows.b == 7,
        "g[c]": rows.g == "c",
    }
    for name, values in expected.items():
        assert_allclose(dense(sample)[:, design.features.index(name)], values, atol=1e-12)
    assert_allclose(sample.weights, rows.w / rows.w.sum())
    assert_array_equal(sample.response, rows.y)


def test_terms_are_on_the_formulas_scale():
    target, source = patients(), patients(1).astype({"ward": np.int16})
    plan = plan_of(
        "y ~ 0 + scale(x) + I(ward^3) + I(-z^2/2*x - 1) + I(g == 'a' or not x > 5) + sin(z*pi) + sex:sqrt(z)"
    )
    _, _, sample = build(plan, target, source)
    rows = source.iloc[sample.position]
    expected = [
        (rows.x - target.x.mean()) / target.x.std(),
        rows.ward.astype(float) ** 3,
        -(rows.z**2) / 2 * rows.x - 1,
        (rows.g != "a") & (rows.x > 5),
        (rows.g == "a") | (rows.x <= 5),
        np.sin(rows.z * np.pi),
        (rows.sex == "F") * np.sqrt(rows.z),
        (rows.sex == "M") * np.sqrt(rows.z),
    ]
    assert_allclose(sample.terms, np.column_stack(expected), atol=1e-12)


@pytest.mark.parametrize("covariates", [["x", "g", "z"], ["g", "b"]])
def test_the_order_of_rows_and_covariates_changes_no_bit(covariates):
    frame, design = patients(n=300), {"weights": "w", "cluster": "ward"}
    one = build(plan_of("y ~ sex", covariates=covariates, design=design), frame)
    other = build(
        plan_of("y ~ sex", covariates=covariates[::-1], design=design), frame.sample(frac=1, random_state=1)
    )
    for first, second in zip(one[1:], other[1:], strict=True):
        assert_array_equal(dense(first), dense(second))
        for field in ("response", "terms", "weights", "cluster"):
            assert_array_equal(getattr(first, field), getattr(second, field))
    assert_array_equal(one[2].cluster, pd.factorize(frame.ward.iloc[one[2].position])[0])


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_units_change_nothing(unit):
    frame = patients().assign(k=np.resize([0.3, 0.1 + 0.2], 60))
    plan = plan_of("y ~ x", covariates={"columns": ["b", "k", "z"], "squares": True})
    design, _, one = build(plan, frame)
    _, _, other = build(plan, frame.assign(**{name: frame[name] * unit for name in "yxbkz"}))
    assert_array_equal(one.position, other.position)
    assert_allclose(dense(one), dense(other), atol=1e-12)
    assert not dense(one)[:, design.features.index("k")].any()


def test_levels_are_matched_by_value():
    target = pd.DataFrame({"c": [10, 2, 1, 2], "o": pd.Categorical(list("lhlh"), categories=list("mlh"))})
    source = pd.DataFrame({"y": [1, 2, 3, 4], "c": ["2.0", "10", "other", "1"], "o": list("hlll")})
    design, _, sample = build(plan_of("y ~ C(c) + o", covariates=["c"]), target, source)
    assert design.terms == ("Intercept", "C(c)[2]", "C(c)[10]", "o[h]")
    assert design.features == ("C(c)[1]", "C(c)[2]", "C(c)[10]", "o[h]")
    assert_array_equal(sample.terms[:, 1:], [[1, 0, 1], [0, 1, 0], [0, 0, 0]])
    assert sample.dropped == {"a level of C(c) that the target lacks": 1}


def test_terms_for_prediction_keep_every_row_in_place():
    plan = plan_of("y ~ x + sex", covariates=["z"], where=["x > 3"])
    layout, _ = build_target(FrameTable("T", patients()), plan)
    new = pd.DataFrame({"x": [1, np.nan, 3], "sex": ["M", "F", None]})
    terms, _ = build_terms(read_new_rows(FrameTable("new", new), plan, layout), plan, layout)
    assert_array_equal(terms, [[1, 1, 1], [1, np.nan, 0], [1, 3, np.nan]])
    with pytest.raises(InputError, match=r'sex has a level .* row 0 .*"X".* F, M'):
        read_new_rows(FrameTable("new", new.assign(sex="X")), plan, layout)
    with pytest.raises(InputError, match='no column "sex"'):
        read_new_rows(FrameTable("new", new[["x"]]), plan, layout)


def test_columns_read_is_all_that_a_source_needs():
    plan = plan_of(
        "log(y) ~ x",
        covariates=["sin(z)"],
        where="g != 'a'",
        models={"outcome": "b"},
        design={"cluster": "ward", "weights": "w"},
        time={"column": "t"},
    )
    assert columns_read(plan) == ("b", "g", "t", "w", "ward", "x", "y", "z")


def test_five_thousand_covariates_with_squares_fit():
    names = [f"x{i}" for i in range(5000)]
    plan = plan_of("y ~ x0", covariates={"columns": names, "squares": True})
    matrix = np.random.default_rng(0).normal(size=(20, 5001))
    table = ArrayTable("T", [*names, "y"], matrix)
    layout, _ = build_target(table, plan)
    sample = build_source(table, plan, layout)
    assert len(design_of(plan, layout).features) == 10_000
    expected = ((matrix - matrix.mean(axis=0)) / matrix.std(axis=0))[sample.position, :-1]
    assert_allclose(dense(sample)[:, :5000], expected, atol=1e-12)


def test_a_mean_needs_no_covariates():
    design, own, other = build(plan_of("y ~ 1"), patients())
    assert (design.terms, own.features.shape, other.terms.shape) == (("Intercept",), (60, 0), (60, 1))


def test_too_many_levels_are_refused():
    with pytest.raises(InputError, match=r"C\(x\) has 1,001 levels"):
        build(plan_of("y ~ 1", covariates=["C(x)"]), patients(n=1001))
