"""Which columns a site withholds, against a plain count."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from mhdc_core.data.rows import build_source, build_target, design_of
from mhdc_core.sites.small_cells import releasable_features, small_term
from mhdc_core.study.study import Study

ROWS, LEAST = 120, 10


def source_of(formula, covariates=(), **columns):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.normal(size=ROWS), "x": rng.normal(size=ROWS)} | columns)
    keys = {"formula": formula, "covariates": list(covariates), "target": {"name": "t"}}
    study = Study.from_mapping(keys, frames={"t": frame, "s": frame})
    layout, _ = build_target(study.table("t"), study.plan)
    return build_source(study.table("s"), study.plan, layout), design_of(study.plan, layout)


def withheld(sample, design, least=LEAST):
    """The names of the features that are not usable, and of those that are not crossable."""
    names = np.array(design.features)
    return [set(names[~flags]) for flags in releasable_features(sample, design, least)]


def ones(start, stop):
    return ((np.arange(ROWS) >= start) & (np.arange(ROWS) < stop)).astype(float)


@pytest.mark.parametrize(("count", "small"), [(1, True), (9, True), (10, False), (110, False), (111, True)])
def test_either_side_of_an_indicator_needs_the_minimum_count(count, small):
    assert small_term(*source_of("y ~ a", a=ones(0, count)), LEAST) == (("a", False) if small else None)
    assert small_term(*source_of("y ~ x", y=ones(0, count)), LEAST) == (("y", True) if small else None)
    assert withheld(*source_of("y ~ x", ["a"], a=ones(0, count))) == [{"a"} if small else set()] * 2


def test_a_minimum_count_of_one_withholds_nothing():
    site = source_of("y ~ a", ["b"], a=ones(0, 1), b=ones(5, 6))
    assert small_term(*site, 1) is None
    assert withheld(*site, least=1) == [set(), set()]


def test_two_large_indicators_may_cross_in_a_small_cell():
    columns = {"a": ones(0, 50), "b": ones(47, 90)}
    assert small_term(*source_of("y ~ a + b", **columns), LEAST) == ("a by b", False)
    assert withheld(*source_of("y ~ a", ["b"], **columns)) == [set(), {"b"}]
    assert small_term(*source_of("y ~ a + b", a=ones(0, 50), b=ones(50, 90)), LEAST) is None


def test_a_small_reference_level_is_found():
    site = source_of("y ~ g", g=np.repeat(["a", "b", "c"], [4, 56, 60]))
    assert small_term(*site, LEAST) == ("the reference level of g", False)


def test_a_hidden_level_cannot_be_had_by_subtraction():
    site = source_of("y ~ x", ["g"], g=np.repeat(["a", "b", "c", "d"], [30, 4, 60, 26]))
    assert withheld(*site)[0] == {"g[b]", "g[c]"}


@pytest.mark.parametrize("seed", range(5))
def test_a_column_is_withheld_exactly_when_few_rows_differ_from_the_rest(seed):
    rng = np.random.default_rng(seed)
    columns = {}
    for j in range(40):
        column = columns[f"c{j}"] = np.full(ROWS, 2.0)
        odd = rng.choice(ROWS, rng.integers(0, 2 * LEAST), replace=False)
        column[odd] = rng.choice([-1.0, 0.5, 7.0][: 1 + j % 3], len(odd))
    few = {name for name, c in columns.items() if 0 < ROWS - max(Counter(c).values()) < LEAST}
    assert 0 < len(few) < len(columns)
    assert withheld(*source_of("y ~ x", columns, **columns))[0] == few
