"""Codes for missing are refused or warned of, and real values that recur are left alone."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from mhdc_core.data.rows.code_search import find_codes
from mhdc_core.errors import InputError
from tests.core.data.rows.sites import build, patients, plan_of

READINGS = {
    "positive": lambda rng, n: rng.gamma(5, 22, n).round(),
    "wide": lambda rng, n: rng.lognormal(8, 1, n).round(),
    "temperature": lambda rng, n: rng.uniform(-35, 38, n).round(1),
    "profit": lambda rng, n: rng.normal(9000, 9000, n).round(),
    "days": lambda rng, n: np.minimum(rng.geometric(0.1, n) - 1, 30),
    "age": lambda rng, n: rng.integers(18, 66, n),
    "scale": lambda rng, n: rng.integers(1, 6, n),
    "answer": lambda rng, n: rng.integers(1, 3, n),
    "pressure": lambda rng, n: rng.normal(1010, 8, n).round(1),
    "smoke": lambda rng, n: rng.uniform(0, 700, n).round(1),
}


def column(kind, codes=(), share=0.1, n=600, seed=0):
    rng = np.random.default_rng(seed)
    readings = READINGS[kind](rng, n).astype(float)
    return np.where(rng.random(n) < share, rng.choice(codes, n), readings) if codes else readings


@pytest.mark.parametrize(("share", "n"), [(0.06, 600), (0.85, 600), (0.02, 30_000)])
@pytest.mark.parametrize(
    ("kind", "codes", "sure"),
    [
        ("positive", [-200], False),
        ("positive", [-99], True),
        ("positive", [-9, -8, -1], False),
        ("positive", [-99, 9999], True),
        ("positive", [5000, 5001], True),
        ("wide", [-200], False),
        ("wide", [-1], False),
        ("wide", [9999], False),
        ("wide", [-998, -997], True),
        ("temperature", [-99], False),
        ("temperature", [-200], False),
        ("temperature", [999.9], True),
        ("profit", [-9999], False),
        ("days", [77], False),
        ("days", [77, 88, 99], True),
        ("age", [98, 99], False),
        ("scale", [98, 99], True),
        ("scale", [77], True),
        ("scale", [-999, -998], True),
        ("scale", [8, 9], False),
        ("answer", [7, 9], False),
        ("pressure", [9999.9, 9998], True),
        ("smoke", [999.9], False),
    ],
)
def test_codes_are_found_as_a_group(kind, codes, sure, share, n):
    found = find_codes(column(kind, codes, share, n))
    assert found.all == set(codes)
    assert found.sure == (found.all if sure else set())


@pytest.mark.parametrize("n", [40, 600, 5000])
def test_real_values_that_recur_raise_no_alarm(n):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        some, level = rng.random(n) < 0.3, rng.lognormal(1, 1, n)
        real = {kind: column(kind, n=n, seed=seed) for kind in READINGS} | {
            "zeros": np.where(some, 0, rng.normal(40, 4, n).round()),
            "top code": np.minimum(rng.normal(80, 15, n).round(), 99),
            "full scale": np.minimum(rng.gamma(4, 150, n).round(), 999),
            "mean of the top": np.where(level > 12, 31.4, level),
            "half the limit": np.where(level < 2, 1, level.round(2)),
            "log of the limit": np.log(np.where(level < 2, 0.01, level)),
            "total loss": np.maximum(rng.normal(0, 70, n).round(), -100),
            "counts": rng.poisson(3, n),
            "doses": rng.choice([0, 5, 10, 100, 500], n),
            "contrast": rng.choice([-1, 1], n),
            "opinion": rng.choice([-3, -2, -1, 1, 2, 3], n),
            "noise about zero": rng.normal(3, 2, n).round(),
        }
        assert [name for name, values in real.items() if find_codes(values.astype(float)).all] == []


def advised(message):
    return tomllib.loads(re.search(r"as in (codes = \{.*?\})", message)[1])


def test_one_message_names_every_column_and_its_advice_gives_the_clean_rows():
    frame = pd.DataFrame(
        {
            "y": column("positive", [-200], seed=1),
            "x": column("temperature", [-200], seed=2),
            "z": np.append(column("wide", n=599), -200),
            "w": column("days", [-5], seed=3),
        }
    )
    study = {"formula": "y ~ x + z + w", "missing": {"codes": [-5]}}
    with pytest.raises(InputError, match=r"y has .*\(-200\)\. So do x, .*; z, in 1 row") as caught:
        build(plan_of(**study), frame[(frame != -200).all(axis=1)], frame)
    assert "200" not in caught.value.shareable
    assert "y, x and z" in caught.value.shareable
    assert "with where" not in str(caught.value)
    sample = build(plan_of(**study | {"missing": advised(str(caught.value))}), frame)[2]
    assert sorted(sample.position) == list(frame.index[~frame.isin([-200, -5]).any(axis=1)])
    assert sample.notes == ()


def test_a_doubtful_code_is_warned_of_until_the_study_settles_it():
    frame = patients(n=600).assign(y=column("positive", [-200]))
    (note,) = build(plan_of("y ~ x"), frame)[2].notes
    cleaned = build(plan_of("y ~ x", missing=advised(note)), frame)[2]
    assert (cleaned.notes, cleaned.response.mean()) == ((), pytest.approx(frame.y[frame.y > 0].mean()))
    real = tomllib.loads(re.search(r"write (codes = \{.*?\})", note)[1])
    assert build(plan_of("y ~ x", missing=real), frame)[2].notes == ()


def test_a_warning_names_no_value_of_a_few_rows():
    frame = patients(n=600).assign(y=np.append(column("positive", n=596), [-200] * 4))
    (note,) = build(plan_of("y ~ x"), frame)[2].notes
    assert "y may hold a code" in note
    assert "200" not in note


def test_a_code_declared_for_one_column_is_looked_for_in_the_others():
    frame = patients(n=600).assign(y=column("days", [99]), x=np.append(column("age", n=599), 99))
    frame["z"] = column("positive")
    (note,) = build(plan_of("y ~ x + z", missing={"codes": {"y": [99]}}), frame)[2].notes
    assert note.startswith("S: x may hold")


@pytest.mark.parametrize(
    "study",
    [
        {"formula": "y ~ I(d == 88)"},
        {"formula": "y ~ x", "where": "d > 10"},
        {"formula": "y ~ d", "missing": {"codes": {"d": [-1]}}},
    ],
)
def test_a_study_that_may_have_allowed_for_codes_is_only_warned(study):
    (note,) = build(plan_of(**study), patients(n=600).assign(d=column("days", [77, 88])))[2].notes
    assert "d (77, 88)" in note
