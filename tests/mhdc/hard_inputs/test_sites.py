"""Keys for one site, and one long table of many."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mhdc
from mhdc._backtest import backtest
from mhdc._report.files import to_plain
from mhdc_core.data.rows import build_target
from mhdc_core.data.tables import FrameTable, SiteFile, TimeOptions
from mhdc_core.study.plan import Clock, Plan
from mhdc_core.study.study import Study
from mhdc_site.policy import Policy
from mhdc_site.state import load_settings, write_settings
from tests.core.data.rows.sites import patients
from tests.core.networks import network
from tests.paths import DATA, ROOT

real = pytest.mark.skipif(not DATA.is_dir(), reason="the real data are not in ../shared/data")
OWN = {
    "columns": {"x": "X 1"},
    "read": {"separator": ";"},
    "missing": {"codes": [-9]},
    "time": {"stamp": "end"},
}


def test_a_long_table_gives_what_its_parts_do(tmp_path):
    target, sources = network()
    parts = {"t": target, **sources, "tiny": sources["a"].head(30)}
    long = pd.concat([frame.assign(site=name) for name, frame in parts.items()])
    long.to_csv(tmp_path / "long.csv", index=False)
    expected = mhdc.fit("y ~ x1", target=target, sources={name: sources[name] for name in "ab"})
    for file in (long, tmp_path / "long.csv"):
        table = {"file": file, "site": "site", "exclude": ["c"], "min_rows": 50}
        result = mhdc.fit("y ~ x1", target="t", table=table)
        assert_allclose(result.coef(), expected.coef(), rtol=1e-8)
        excluded = result.to_dict()["excluded"]
        assert ("exclude" in excluded["c"], "min_rows" in excluded["tiny"]) == (True, True)
    study = Study.from_mapping(result.to_dict()["study"])
    tested = to_plain(backtest(study, jobs=1, progress=lambda _: None))
    assert (tested["turns"]["scored"], tested["excluded"]) == (2, excluded)
    turn = study.with_target("a")
    assert Study.from_mapping(turn.to_dict()).sources == turn.sources == ("b",)


def test_a_sites_own_keys_align_it_with_the_others():
    target, sources = network()
    hours = pd.date_range("2020-01-01", periods=len(target), freq="h")
    target, source = target.assign(t=hours), sources["a"].assign(t=hours)
    odd = source.assign(end=hours + pd.Timedelta("1h")).drop(columns="t").rename(columns={"x1": "first"})
    own = {"file": odd, "columns": {"x1": "first"}, "time": {"column": "end", "stamp": "end"}}
    time = {"column": "t", "from": "2020-01-02", "block": "12h"}
    one, other = (
        mhdc.fit("y ~ lag(x1, 1)", target=target, sources={"a": a}, time=time) for a in (source, own)
    )
    assert_allclose(one.vcov(), other.vcov())
    assert_allclose(one.coef(), other.coef())


def test_every_key_survives_being_stored():
    keys = {
        "formula": "y ~ x + g",
        "time": {"column": "t", "format": "%d.%m.%Y", "zone": "Europe/Zurich", "stamp": "start"},
        "missing": {"codes": {"x": [99], "*": [-999, "?"]}, "as_level": ["g"]},
        "levels": {"g": ["b", "a"]},
        "columns": {"y": "Y 1"},
        "read": {"skip": 0, "separator": "tab"},
        "target": {"name": "T", "file": "t.csv", **OWN},
        "sources": {"S": {"file": "s.csv"}},
    }
    study = Study.from_mapping(keys)
    assert Study.from_mapping(json.loads(json.dumps(study.to_dict()))) == study
    assert [study.file(site).read.separator for site in "TS"] == [";", "\t"]
    assert "[columns] and [read] can serve only T" in study.check_for_agents()[0]
    for key, value in OWN.items():
        with pytest.raises(mhdc.InputError, match=rf"\[sources.S.{key}\] cannot take effect"):
            Study.from_mapping(keys | {"sources": {"S": {key: value}}}).check_for_agents()


@pytest.mark.parametrize(
    "change",
    [("\n", "\r"), (" = ", "\u00a0= "), ("format = 1", '```toml\nformat = "1"'), ('"poisson"', "“Poisson”")],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_pasted_study_reads_the_same(tmp_path, change, encoding):
    text = 'format = 1\nformula = "y ~ x"\nfamily = "poisson"\n[target]\nname = "T"\n[sources.S]\n'
    (tmp_path / "clean.toml").write_text(text)
    (tmp_path / "pasted.toml").write_bytes(text.replace(*change).encode(encoding))
    assert Study.load(tmp_path / "pasted.toml") == Study.load(tmp_path / "clean.toml")


def test_the_examples_in_a_sites_settings_work(tmp_path):
    write_settings(tmp_path, "S", "localhost:1", SiteFile("s.csv"), ["x"])
    text = (tmp_path / "site.toml").read_text()
    for key in OWN:
        text = text.replace(f"# {key} = {{", f"{key} = {{")
    (tmp_path / "site.toml").write_text(text)
    file = load_settings(tmp_path).file
    assert (file.columns["O3"], file.read.skip, file.missing, file.time.stamp) == (
        "Ozone",
        5,
        ("-999", "fault"),
        "end",
    )


def test_no_spelling_gets_round_the_allow_list():
    def refused(plan, **options):
        table = FrameTable("S", patients().assign(G=1), SiteFile("", **options))
        return Policy(("y", "x", "g", "t")).refusal(plan, False, table) is not None

    assert not refused(Plan("y ~ X"))
    assert refused(Plan("y ~ G"))
    assert refused(Plan("y ~ X"), columns={"x": "z"})
    assert refused(Plan("y ~ x", clock=Clock(("t",))), time=TimeOptions(("ward",)))


@real
@pytest.mark.slow
def test_real_skewed_columns_raise_no_alarm():
    columns = ("PM2.5", "PM10", "SO2", "NO2", "CO", "O3", "TEMP", "PRES", "DEWP", "RAIN", "WSPM")
    alarms = []
    for path in sorted((DATA / "beijing").glob("*.csv")):
        frame = pd.read_csv(path)
        for season, rows in [("all", frame), *frame.groupby([frame.year, frame.month // 3])]:
            try:
                notes = build_target(FrameTable("S", rows), Plan("y ~ 1", covariates=columns))[1].notes
            except mhdc.InputError as error:
                notes = (str(error),) * ("fewer than two" not in str(error))
            alarms += [(path.name, season, note) for note in notes if "RAIN" in note or "swamp" not in note]
    assert alarms == []


@real
@pytest.mark.slow
def test_the_swiss_files_fit_as_they_were_saved():
    result = mhdc.fit(mhdc.Study.load(ROOT / "examples" / "nabel.toml", DATA / "nabel")).to_dict()
    assert {name for name, site in result["sites"].items() if site["rows"] > 8000} == {
        "ZUE",
        "PAY",
        "RIG",
        "SIO",
    }
    assert not any("swamp" in warning for warning in result["warnings"])


@real
@pytest.mark.slow
@pytest.mark.parametrize("design", [{}, {"cluster": "HOSPNUM"}])
def test_poland_is_fitted_from_the_other_countries(design):
    keys = Study.load(ROOT / "examples" / "stroke.toml", DATA / "ist").to_dict() | {"design": design}
    result = mhdc.fit(mhdc.Study(Study.from_mapping(keys))).to_dict()
    assert len(result["estimates"]["mhdc"]["sources"]) >= 8
    assert (
        len({*result["sites"], *result["excluded"]})
        == pd.read_csv(DATA / "ist" / "ist.csv").COUNTRY.nunique()
    )
    assert any('"H" of RXHEP' in warning and "as_level" in warning for warning in result["warnings"])
