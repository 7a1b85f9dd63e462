"""A unit that stands in a column beside the value."""

import re

import numpy as np
import pytest

import mhdc
from mhdc_core.data.rows import build_source, build_target
from mhdc_core.data.tables import FileTable, SiteFile
from mhdc_core.data.tables.units import canonical, is_unit, normalised
from mhdc_core.stats.sample import Unit
from tests.core.data.rows.sites import build, patients, plan_of
from tests.core.networks import fit, network


@pytest.mark.parametrize(
    "spellings",
    [
        ["ug/m3", "µg/m³", "UG/M3", "ug.m-3", "Micrograms/cubic meter (LC)", "ugm-3 (TEOM FDMS)"],
        ["ug/m3", "http://example.org/vocabulary/uom/concentration/ug.m-3", "micrograms per cubic metre"],
        ["ppb", "PPB", "Parts per billion", "nmol/mol"],
        ["ppm", "Parts per million"],
        ["mg/dL", "MG/DL", "mg/dl", "milligram per deciliter"],
        ["°F", "Degrees Fahrenheit", "degF"],
        ["mmHg", "mm[Hg]", "mm Hg"],
        ["10e9/L", "10^9/L", "K/uL", "10*3/uL", "x10^3/µL"],
        ["ug/L", "ng/mL", "mcg/L"],
    ],
)
def test_spellings_of_one_unit_match(spellings):
    assert {canonical(each) for each in spellings} == {spellings[0]}
    assert is_unit(spellings[0])
    assert canonical(normalised(spellings[1])) == spellings[0] or "://" in spellings[1]


def test_case_still_tells_milli_from_mega():
    assert canonical("MW") != canonical("mW")
    assert canonical("Mg") != canonical("mg")


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("value", ["value", "site", "unit"]),
        ("Sample Measurement", ["Units of Measure", "site", "Sample Measurement"]),
        ("Concentration", ["Concentration", "UnitOfMeasurement"]),
        ("valuenum", ["valuenum", "site", "valueuom"]),
        ("glucose", ["glucose", "valueuom"]),
        ("LBSTRESN", ["LBSTRESU", "LBSTRESN"]),
        ("O3", ["O3_unit", "site", "O3"]),
        ("O3", ["O3", "status", "unit"]),
    ],
)
def test_the_column_that_is_described_is_found_in_a_file(tmp_path, header, columns):
    rows = patients()[["x"]].assign(**{name: patients().z if name == header else "ppb" for name in columns})
    rows.to_csv(tmp_path / "s.csv", index=False)
    table = FileTable("S", SiteFile(str(tmp_path / "s.csv"), columns={"y": header}))
    plan = plan_of("y ~ x")
    assert build_source(table, plan, build_target(table, plan)[0]).units == (Unit("y", "ppb"),)


def with_units(name, **units):
    target, sources = network()
    return target, sources | {site: sources[site].assign(**{name: unit}) for site, unit in units.items()}


@pytest.mark.parametrize("name", ["x1", "y"])
def test_sources_in_other_units_are_refused(name):
    with pytest.raises(mhdc.InputError, match=f'{name} is in "ppb" at a, but in "ug/m3" at b'):
        fit(*with_units(f"{name}_unit", a="Parts per billion", b="µg/m³"))


def test_a_column_of_units_meets_a_header():
    frame = patients()
    with pytest.raises(mhdc.InputError, match='x is in "ppm" at the target, but in "ppb" at S'):
        build(plan_of("y ~ x"), frame.rename(columns={"x": "x [ppm]"}), frame.assign(x_unit="PPB"))
    build(plan_of("y ~ x"), frame.rename(columns={"x": "x [ppb]"}), frame.assign(x_unit="Parts per billion"))


def test_units_that_may_be_of_an_unused_column_give_a_warning():
    target, sources = with_units("other", a=1.0, b=2.0)
    sources |= {"a": sources["a"].assign(unit="ppb"), "b": sources["b"].assign(unit="ug/m3")}
    assert any('"ppb" at a, but in "ug/m3" at b' in warning for warning in fit(target, sources).warnings)


def test_mixed_units_are_refused_until_where_picks_one_or_the_formula_converts():
    frame = patients().assign(x_unit=["Parts per billion", "µg/m³"] * 30)
    with pytest.raises(mhdc.InputError, match='puts x in "ppb" and "ug/m3"') as caught:
        build(plan_of("y ~ x"), frame)
    assert "ppb" not in caught.value.shareable
    sample = build(plan_of("y ~ x", where=re.search(r'as in (.*?")\.', str(caught.value))[1]), frame)[2]
    assert (sample.units, sorted(sample.position)) == ((Unit("x", "ppb"),), list(range(0, 60, 2)))
    assert build(plan_of('y ~ I(x * (2 - (x_unit == "µg/m³")))'), frame)[2].notes == ()
    assert build(plan_of("y ~ x"), frame.assign(x=np.where(frame.index % 2, np.nan, frame.x)))[2].notes == ()


@pytest.mark.parametrize("wards", [["ICU", "CCU"], ["C", "F"], ["Med/Surg", "A1"], [1, 2]])
def test_a_hospitals_units_are_no_units_of_measurement(wards):
    sample = build(plan_of("y ~ x"), patients()[["y", "x"]].assign(unit=wards * 30))[2]
    assert (sample.units, sample.notes) == ((), ())


def test_each_group_may_have_its_own_unit():
    target, *sources = (patients(seed, 400) for seed in range(3))
    target, a, b = (f.assign(x_unit=np.where(f.sex == "M", "ppb", "ppm")) for f in (target, *sources))
    results = mhdc.fit("z ~ x", target=target, sources={"a": a, "b": b}, by=["sex"], jobs=1)
    assert len(results) == 2
