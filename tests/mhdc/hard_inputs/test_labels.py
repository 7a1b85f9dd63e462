"""Labels that could be taken for missing or for one another, and words among numbers."""

import csv

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import mhdc
from mhdc_core.data.rows import build_source, build_target, design_of
from mhdc_core.data.tables import FileTable, ReadOptions, SiteFile
from mhdc_core.errors import InputError
from mhdc_core.sites.groups import find_groups
from tests.core.data.rows.sites import build, patients, plan_of


@pytest.fixture
def saved(tmp_path):
    def save(frame, name="S", tail="", read=None, **how):
        (path := tmp_path / f"{name}.csv").write_text(frame.to_csv(index=False, **how) + tail)
        return FileTable(name, SiteFile(str(path), ReadOptions(**read or {})))

    return save


def built(plan, target, source=None):
    layout, _ = build_target(target, plan)
    return design_of(plan, layout).terms, build_source(source or target, plan, layout)


def with_levels(*levels, n=60):
    return patients(n=n).assign(g=np.resize(np.array(levels, dtype=object), n))


@pytest.mark.parametrize("tail", ["", "\n\nSource: a register\n"])
@pytest.mark.parametrize("n", [60, 3000])
def test_a_quoted_na_is_a_label_among_words_but_missing_among_numbers(saved, tail, n):
    frame = with_levels("NA", "Europe", 'the "NA" office', n=n).astype({"x": object})
    frame.loc[1, "x"] = "NA"
    table = saved(frame, tail=tail, quoting=csv.QUOTE_NONNUMERIC)
    terms, sample = built(plan_of("y ~ g + x"), table)
    assert terms == ("Intercept", "g[NA]", 'g[the "NA" office]', "x")
    assert (sample.terms[:, 1].sum(), sample.dropped) == (n / 3, {"missing x": 1})
    assert any("kept as a level" in note for note in sample.notes)
    assert built(plan_of("y ~ g", missing={"codes": ["NA"]}), table)[1].dropped == {"missing g": n / 3}


def test_one_column_may_hold_both_the_label_and_missing(saved, tmp_path):
    table = saved(with_levels("named", "EU", "NA"))
    (path := tmp_path / "S.csv").write_text(path.read_text().replace("named", '"NA"'))
    terms, sample = built(plan_of("y ~ g"), table)
    assert (terms, sample.dropped) == (("Intercept", "g[NA]"), {"missing g": 20})


def test_a_file_that_quotes_every_missing_value_is_read_as_before(saved):
    frame = with_levels("mild", "severe", None).assign(x=lambda rows: rows.x.where(rows.index != 0))
    terms, sample = built(plan_of("y ~ g"), saved(frame, quoting=csv.QUOTE_ALL, na_rep="NA"))
    assert (terms, sample.dropped, sample.notes) == (("Intercept", "g[severe]"), {"missing g": 20}, ())


def test_na_is_no_third_answer_nor_a_level_that_the_study_leaves_out(saved):
    table = saved(with_levels("yes", "no", "NA"), quoting=csv.QUOTE_NONNUMERIC)
    for plan in (plan_of("g ~ x"), plan_of("y ~ g", levels={"g": ["no", "yes"]})):
        sample = built(plan, table)[1]
        assert sample.dropped == {"missing g": 20}
        assert "NA in g was read as missing" in sample.notes[0]


def test_a_bare_na_among_abbreviations_is_not_lost_without_a_word(saved):
    table = saved(with_levels("ZA", "BW", "NA"))
    assert "g has NA among abbreviations" in built(plan_of("y ~ g"), table)[1].notes[0]
    assert not built(plan_of("y ~ g", missing={"as_level": ["g"]}), table)[1].dropped
    assert built(plan_of("y ~ g"), saved(with_levels("ZA", "BW", None), "B"))[1].notes == ()


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical])
def test_parquet_holds_na_as_a_label(tmp_path, kind):
    pl.DataFrame({"g": pl.Series(["NA", "Asia", None], dtype=kind)}).write_parquet(tmp_path / "s")
    labels = FileTable("S", SiteFile(str(tmp_path / "s"))).read(["g"]).labels("g")
    assert (labels.present(), labels.codes[2]) == (("Asia", "NA"), -1)


@pytest.mark.parametrize("as_file", [True, False])
def test_a_site_called_na_is_kept_and_rows_with_no_site_are_named(saved, as_file):
    frame = pd.concat(
        [patients(seed, 100).assign(land=land) for seed, land in enumerate(["ZA", "NA", "BW", None])]
    )
    table = {
        "file": saved(frame, quoting=csv.QUOTE_NONNUMERIC).options.path if as_file else frame,
        "site": "land",
    }
    result = mhdc.fit("z ~ x", target="ZA", table=table, jobs=1)
    assert set(result.weights()) == {"NA", "BW"}
    assert sum("rows of the table have no land" in warning for warning in result.warnings) == 1


@pytest.mark.parametrize(
    ("own", "other"),
    [("St Louis", "St. Louis"), ("US", "U.S."), ("A1", "Ａ１"), ("18-24", "18–24"), ("no", "No.")],
)
def test_a_full_stop_or_the_form_of_a_letter_loses_no_rows(own, other):
    plan, target = plan_of("y ~ g"), with_levels(own, "x")
    sample = build(plan, target, with_levels(other, "x"))[2]
    assert_array_equal(sample.terms, build(plan, target)[2].terms)
    assert "taken to be the same" in sample.notes[0]


@pytest.mark.parametrize(("own", "other"), [("Zürich", "Zurich"), ("non-smoker", "non smoker")])
def test_a_looser_likeness_is_warned_of_and_merged_by_levels(own, other):
    target, source = with_levels(own, "x"), with_levels(other, "x")
    assert "list each level once" in build(plan_of("y ~ g"), target, source)[2].notes[0]
    sample = build(plan_of("y ~ g", levels={"g": [own, "x"]}), target, source)[2]
    assert (sample.dropped, sample.notes) == ({}, ())


def test_signs_and_decimal_points_still_tell_levels_apart():
    design, own, _ = build(plan_of("y ~ g"), with_levels("A+", "A-", "A", "T1.5", "T15"))
    assert (len(design.terms), own.notes) == (5, ())


@pytest.mark.parametrize("codes", [("1.1", "1.10"), ("12345678901234567890", "12345678901234567891")])
def test_codes_that_are_one_number_are_kept_apart_at_every_site(saved, codes):
    plan, target = plan_of("y ~ C(g)"), saved(with_levels(*codes), "T")
    terms, sample = built(plan, target)
    assert (terms, sample.terms[:, 1].sum()) == (("Intercept", f"C(g)[{codes[1]}]"), 30)
    for place, code in enumerate(codes):
        assert set(built(plan, target, saved(with_levels(code), f"S{place}"))[1].terms[:, 1]) == {place}
    assert built(plan, saved(with_levels(codes[0], "1.2"), "U"), target)[1].rows == 30
    assert list(find_groups(target, plan_of("y ~ x"), ["g"])[0].values()) == [30, 30]
    assert built(plan_of("y ~ x", where=f'g == "{codes[0]}"'), target)[1].rows == 30


def test_arms_that_are_one_number_are_kept_apart(tmp_path):
    generator = np.random.default_rng(0)
    for name in "tab":
        arm, x = generator.integers(3, size=300), generator.normal(size=300)
        frame = pd.DataFrame({"g": np.array(["1.1", "1.10", "1.2"])[arm], "x": x})
        frame.assign(y=x + 10 * arm + generator.normal(size=300)).to_csv(tmp_path / name, index=False)
    target, *sources = ({"file": tmp_path / name} for name in "tab")
    sources = dict(zip("ab", sources, strict=True))
    table = mhdc.fit("y ~ 1", target=target, sources=sources, covariates=["x"], treatment="g").tidy()
    found = dict(table.select("term", "estimate").rows())
    assert [found["difference[1.10]"], found["difference[1.2]"]] == pytest.approx([10, 20], abs=0.5)


def test_padding_is_no_part_of_a_level(saved):
    padded, plain = saved(with_levels("0.50", "1.25", "2.00"), "T"), saved(with_levels("0.5", "1.25", "2"))
    terms, sample = built(plan_of("y ~ C(g)"), padded, plain)
    assert (terms, sample.dropped, sample.notes) == (("Intercept", "C(g)[1.25]", "C(g)[2]"), {}, ())
    mixed = saved(with_levels("0.5", "0.50", "2"), "M")
    assert "list each level once" in built(plan_of("y ~ C(g)"), mixed)[1].notes[0]
    assert built(plan_of("y ~ g", levels={"g": [0.5, 2]}), mixed)[0] == ("Intercept", "g[2]")


@pytest.mark.parametrize("word", ["No data", "NO DATA", "NoData", "not recorded", "Unknown", "k.A."])
def test_words_for_no_data_are_missing_among_numbers_and_levels_of_a_category(saved, word):
    frame = patients().astype({"x": object, "b": object})
    frame.loc[:39, ["x", "b"]] = word
    for sample in (built(plan_of("y ~ x"), saved(frame))[1], build(plan_of("y ~ x"), frame)[2]):
        assert_array_equal(sample.terms, build(plan_of("y ~ x"), patients()[40:])[2].terms)
        assert "words for no data" in sample.notes[0]
    assert f"C(b)[{word}]" in built(plan_of("y ~ C(b)"), saved(frame))[0]


@pytest.mark.parametrize("word", ["ND", "none", "<LOD"])
def test_a_word_that_may_be_a_reading_is_still_refused(saved, word):
    with pytest.raises(InputError, match="x should hold numbers"):
        built(plan_of("y ~ x"), saved(patients().assign(x=[word, *range(59)])))


@pytest.mark.parametrize("form", ["{:+05d},5", "{:04d},1", "10{:03d},1"])
def test_a_value_and_a_flag_in_one_cell_are_warned_of(saved, form):
    frame = patients().assign(y=[form.format(value) for value in range(60)])
    assert "a value and a quality flag" in built(plan_of("y ~ b"), saved(frame))[1].notes[0]
    assert built(plan_of("y ~ b"), saved(frame, read={"decimal": ","}))[1].notes == ()


def test_ordinary_decimal_commas_are_not(saved):
    frame = patients().assign(y=np.linspace(1001, 1030, 60).round(1))
    assert built(plan_of("y ~ x"), saved(frame, sep=";", decimal=","))[1].notes == ()
