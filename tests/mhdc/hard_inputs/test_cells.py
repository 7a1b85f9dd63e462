"""Codes, units and levels that would give a wrong number without a word."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mhdc
from mhdc_core.errors import InputError
from tests.core.data.rows.sites import build, patients, plan_of
from tests.core.networks import fit, network


def spoilt(name, value, rows=(7,)):
    frame = patients(n=200).astype({name: object if isinstance(value, str) else float})
    frame.loc[list(rows), name] = value
    return frame


@pytest.mark.parametrize("name", ["x", "y"])
@pytest.mark.parametrize("code", [-999, 9999, -999.9])
def test_a_code_far_from_the_rest_is_refused_until_it_is_declared(name, code):
    frame = spoilt(name, code)
    with pytest.raises(InputError, match=rf"{name} has .* row 7.*\[missing\] codes") as caught:
        build(plan_of("y ~ x"), patients(), frame)
    assert "99" not in caught.value.shareable
    for codes in ([code], {name: [code]}):
        assert build(plan_of("y ~ x", missing={"codes": codes}), frame)[2].dropped == {f"missing {name}": 1}
    assert not build(plan_of("y ~ x", missing={"codes": {name: []}}), frame)[2].dropped
    assert 7 not in build(plan_of("y ~ x", where="ok"), frame.assign(ok=frame.index != 7))[2].position


def test_a_lone_extreme_is_noted_but_a_long_tail_is_not():
    assert "swamp" in build(plan_of("y ~ x"), spoilt("x", 5000))[1].notes[0]
    tail = patients(n=2000).assign(x=np.append(np.random.default_rng(0).lognormal(3, 1.2, 1999), 999))
    assert build(plan_of("y ~ x"), tail)[1].notes == ()


def test_a_reading_below_the_limit_is_never_a_category():
    with pytest.raises(InputError, match=r'x should hold numbers.*row 7.*"<2"'):
        build(plan_of("y ~ x"), spoilt("x", "<2"))


@pytest.mark.parametrize("name", ["x1", "y"])
def test_units_must_agree_among_the_sources(name):
    target, sources = network()
    for site, unit in (("a", "ppb"), ("b", "ug/m3")):
        sources[site] = sources[site].rename(columns={name: f"{name} [{unit}]"})
    with pytest.raises(mhdc.InputError, match=f'{name} is in "ppb" at a, but in ".g/m3" at b'):
        fit(target, sources)


def test_wind_direction_is_a_sine_and_a_cosine():
    frame = patients().assign(wd=np.linspace(0, 360, 60))
    own = build(plan_of("y ~ sin(wd*pi/180)", covariates=["cos(wd*pi/180)"]), frame)[1]
    assert_allclose(own.terms[:, 1], np.sin(np.radians(frame.wd[own.position])), atol=1e-12)
    assert own.notes == ()
    assert "radians" in build(plan_of("y ~ sin(wd)"), frame)[1].notes[0]


@pytest.mark.parametrize("formula", ["y ~ sex", 'y ~ I(sex == "M")'])
def test_capitals_and_spaces_lose_no_rows(formula):
    frame = patients()
    other = build(plan_of(formula), frame, frame.assign(sex=" " + frame.sex.str.lower()))[2]
    assert_array_equal(other.terms, build(plan_of(formula), frame)[2].terms)
    assert "capitals" in other.notes[0]


def test_levels_set_the_reference_and_must_be_complete():
    design = build(plan_of("y ~ g + b", levels={"g": ["c", "a", "b"], "b": [7, 3]}), patients())[0]
    assert design.terms == ("Intercept", "g[a]", "g[b]", "b[3]")
    with pytest.raises(InputError, match='does not list: "b"'):
        build(plan_of("y ~ g", levels={"g": ["c", "a"]}), patients())
    with pytest.raises(InputError, match='"sex" is only a like spelling'):
        plan_of("y ~ sex", levels={"sexe": ["M", "F"]})


def test_missing_as_a_level_keeps_the_level_that_would_be_lost():
    frame = patients()
    frame = frame.assign(sex=frame.sex.where(frame.g != "b"))
    note = build(plan_of("y ~ sex", covariates=["g"]), frame)[1].notes[0]
    assert all(part in note for part in ('lack sex removes the level "b" of g', "[missing] as_level"))
    design, own, _ = build(plan_of("y ~ sex", covariates=["g"], missing={"as_level": ["sex"]}), frame)
    assert design.terms == ("Intercept", "sex[M]", "sex[(missing)]")
    assert (own.terms[:, 2].sum(), own.dropped) == ((frame.g == "b").sum(), {})


@pytest.mark.parametrize("fill", [-9998, 1e20, 9.96921e36])
def test_any_value_that_recurs_far_from_the_rest_is_refused_until_it_is_declared(fill):
    frame = spoilt("x", fill, range(0, 200, 5))
    with pytest.raises(InputError, match=r"x has what looks like a code .* in 40 rows"):
        build(plan_of("y ~ x"), patients(), frame)
    assert build(plan_of("y ~ x", missing={"codes": [fill]}), frame)[2].dropped == {"missing x": 40}


@pytest.mark.parametrize(("name", "word"), [("x", "FALSE"), ("z", "FALSE"), ("z", "no")])
def test_a_word_for_false_among_readings_is_no_zero(name, word):
    with pytest.raises(InputError, match=rf'{name} should hold numbers.*row 7.*"{word}"'):
        build(plan_of("z ~ x"), patients(), spoilt(name, word))


def test_a_declared_level_that_is_read_as_missing_is_named():
    frame = patients(n=90).assign(land=["ZA", "BW", None] * 30)
    notes = build(plan_of("y ~ land", levels={"land": ["ZA", "BW", "NA"]}), frame)[1].notes
    assert any('"NA" is under [levels] land' in note for note in notes)


def test_seconds_since_1970_are_no_covariate():
    target, sources = network()
    clock = {"time": 1_400_000_000 + 3600 * np.arange(200)}
    sources = {name: frame.assign(**clock) for name, frame in sources.items()}
    result = fit(target.assign(**clock), sources, covariates="all")
    assert result.to_dict()["covariates"] == ["x1", "x2", "x3", "x4"]
