"""cut(), pmin(), pmax(), the calendar functions, and comparisons as categories."""

import numpy as np
import pandas as pd
import pytest

from mhdc_core.data.formula.parser import parse_covariate
from mhdc_core.errors import InputError
from tests.core.data.rows.sites import build, patients, plan_of


def terms_of(formula, frame, **keys):
    design, sample, _ = build(plan_of(formula, **keys), frame)
    return pd.DataFrame(sample.terms, sample.position, design.terms).sort_index()


def hours(zone):
    times = pd.date_range("2019-11-20", periods=1500, freq="7h", tz="UTC")
    frame = pd.DataFrame({"t": times.strftime("%Y-%m-%dT%H:%M:%SZ"), "y": np.arange(1500.0)})
    return frame, times.tz_convert(zone)


def test_a_cut_point_belongs_to_the_level_above_it():
    frame = pd.DataFrame({"y": range(6), "x": [-6, -5, 9.9, 10, 11, np.nan]})
    terms = terms_of("y ~ 0 + cut(x, -5, 10)", frame)
    assert list(terms) == [f"cut(x, -5, 10)[{level}]" for level in ("<-5", "-5 to <10", ">=10")]
    assert terms.to_numpy().argmax(axis=1).tolist() == [0, 1, 1, 2, 2]
    assert terms_of("y ~ x", frame, where='cut(x, -5, 10) == "-5 to <10"')["x"].tolist() == [-5, 9.9]


def test_pmin_and_pmax():
    frame = patients()
    terms = terms_of("y ~ pmax(x - 5, 0) + pmin(x, z, 2)", frame)
    assert np.array_equal(terms.iloc[:, 1], np.maximum(frame.x - 5, 0))
    assert np.array_equal(terms.iloc[:, 2], frame[["x", "z"]].min(axis=1).clip(upper=2))


@pytest.mark.parametrize("zone", ["Europe/Zurich", "-03:30", "UTC"])
def test_the_calendar_is_that_of_the_studys_zone(zone):
    frame, local = hours(zone)
    formula = "y ~ year() + hour() + I(month()) + I(weekday()) + season()"
    terms = terms_of(formula, frame, time={"columns": ["t"], "zone": zone})
    expected = [local.year, local.hour, local.month, local.day_of_week + 1]
    expected += [local.month.isin(range(first, first + 3)) for first in (3, 6, 9)]
    assert np.array_equal(terms.iloc[:, 1:], np.column_stack(expected))
    assert list(terms)[-3:] == ["season()[MAM]", "season()[JJA]", "season()[SON]"]


def test_calendar_levels_are_in_order_and_choose_rows():
    frame, local = hours("UTC")
    keys = {"time": {"columns": ["t"]}, "where": 'weekday() == "Sun" and month() <= 4'}
    terms = terms_of("y ~ month()", frame, **keys)
    assert list(terms) == ["Intercept", "month()[Feb]", "month()[Mar]", "month()[Apr]"]
    assert np.array_equal(terms.index, np.flatnonzero((local.day_of_week == 6) & (local.month <= 4)))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ cut(x, 75, 65)", "rising numbers"),
        ("y ~ cut(x, z)", "rising numbers"),
        ("y ~ I(2 * cut(x, 5))", "computes with cut"),
        ("y ~ pmax(x)", "two arguments"),
        ("y ~ month(x)", "takes no argument"),
        ("y ~ month()", r"needs a \[time\]"),
        ('y ~ I(season() == "winter")', "no level of season.*DJF"),
    ],
)
def test_a_misused_function_is_explained(formula, words):
    with pytest.raises(InputError, match=words):
        build(plan_of(formula), patients())


@pytest.mark.parametrize("header", ["hour(UTC)", "cut(mm)", "offset(s)"])
def test_a_header_that_looks_like_a_call_is_still_a_column(header):
    assert parse_covariate(header).kind == "column"


def test_without_an_intercept_a_comparison_has_both_its_cells():
    frame = patients()
    terms = terms_of("y ~ 0 + I(x >= 5):sex", frame)
    assert list(terms) == [f"I(x >= 5)[{old}]:sex[{sex}]" for sex in "FM" for old in ("FALSE", "TRUE")]
    assert np.array_equal(terms.to_numpy().argmax(axis=1), (frame.x >= 5) + 2 * (frame.sex == "M"))
    assert list(terms_of("y ~ 0 + sex + I(x >= 5)", frame)) == ["sex[F]", "sex[M]", "I(x >= 5)"]
    assert list(terms_of("y ~ I(x >= 5) * sex", frame))[1:] == ["I(x >= 5)", "sex[M]", "I(x >= 5):sex[M]"]
