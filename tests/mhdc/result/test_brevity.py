"""What a run prints fits on one screen, however many sources, results and warnings it has."""

import json

import numpy as np
import polars as pl
import pytest

import mhdc
from mhdc._backtest import backtest
from mhdc._backtest.summary import summarise
from mhdc._fit import fit_jobs, fit_study
from mhdc._progress import progress_line
from mhdc._result.printing import within
from mhdc_core.study.study import Study

TERMS = [f"x{j}" for j in range(9)]
FORMULA = f"y ~ {' + '.join(TERMS)}"
KINDS = [" ".join([f"{'abcdefghijklmnopqrstuvwxyz'[k] * 6}"] * 40) + "." for k in range(26)]


def frames(sources, rows, family="linear"):
    rng, made = np.random.default_rng(0), {}
    for name in ["home", *(f"site_{k:02}" for k in range(sources))]:
        x = rng.normal(size=(rows, len(TERMS)))
        y = x[:, 0] + rng.normal(0, 0.5) + rng.logistic(size=rows)
        y = (y > 0).astype(int) if family == "logistic" else y
        made[name] = pl.DataFrame(x, TERMS).with_columns(y=y, g=np.arange(rows) % 8)
    return made | {"home": made["home"].drop("y")}


def study_of(made, **keys):
    mapping = {
        "formula": FORMULA,
        "covariates": TERMS,
        "target": {"name": "home"},
        "methods": ["mhdc", "naive"],
    }
    return Study.from_mapping(mapping | keys, frames=made)


def lines(text):
    """With the line that says which files were written."""
    return len(text.splitlines()) + 1


@pytest.fixture(scope="module", params=["linear", "logistic"])
def result(request):
    return fit_study(study_of(frames(40, 150, request.param), family=request.param), print, 1)


def test_ten_terms_from_many_sources(result):
    short, full = result.summary(), result.summary(full=True)
    assert lines(short) <= 50 < lines(full)
    assert all(f"\n{term} " in short for term in result.terms)
    assert "report the transport estimate" in " ".join(short.split())
    assert all(f"\nsite_{k:02} " in full for k in range(40))


@pytest.mark.parametrize(("caveats", "warnings"), [(0, 26), (3, 4), (8, 26), (26, 26)])
def test_warnings_give_way_and_say_where_the_rest_are(result, tmp_path, caveats, warnings):
    document = result.to_dict() | {"caveats": KINDS[:caveats], "warnings": KINDS[:warnings]}
    (tmp_path / "result.json").write_text(json.dumps(document))
    stored = mhdc.Result.load(tmp_path / "result.json")
    short, full = stored.summary(), " ".join(stored.summary(full=True).split())
    assert lines(short) <= 50
    assert short.startswith("Caution: aaaaaa") == bool(caveats)
    assert "--verbose gives all" in short or all(k in " ".join(short.split()) for k in KINDS[:warnings])
    assert stored.warnings == KINDS[:warnings] and all(warning in full for warning in stored.warnings)


def test_one_warning_stands_for_many_like_it_even_if_all_would_fit():
    alike = [f"Site{k}: {k} of its rows have a value of y." for k in range(6)]
    short = within(40, "Warning: ", [*alike, "Something else is amiss."]).splitlines()
    assert short[:2] == [f"Warning: {alike[0]} (5 more like this.)", "Warning: Something else is amiss."]
    assert within(40, "", alike[:3]).splitlines() == alike[:3]


def test_many_results_are_cut_between_two_and_the_rest_are_counted():
    results = fit_jobs(study_of(frames(3, 1200), by=["g"]), print, 1)
    short, full = results.summary(), results.summary(full=True)
    shown = short.count("  x8 ")
    assert lines(short) <= 50 and full.count("  x8 ") == 8
    assert shown == short.count("  x0 ") >= 2 and f"and {8 - shown} more results" in short


def test_a_backtest_keeps_its_verdict():
    document = backtest(study_of(frames(5, 100)), jobs=1, progress=lambda _: None, reveal=30)
    short, full = (summarise(document, full).as_summary() for full in (False, True))
    assert lines(short) <= 50 < lines(full)
    assert all(text in " ".join(short.split()) for text in document.verdict.text)


def test_progress_off_a_terminal_has_one_line_for_each_stage(capsys):
    with progress_line() as progress:
        for k in range(60):
            progress(f"Calibrating: {k} sources")
            progress(f"Finished site_{k} ({k + 1} of 60)")
        progress("Waiting for Hill: it is not connected")
        progress("Waiting for Hill: its steward has yet to approve")
    assert [line[:5] for line in capsys.readouterr().err.splitlines()] == ["Calib", "Finis", "Waiti", "Waiti"]
