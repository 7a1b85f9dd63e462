"""`--out`, `mhdc report` and `Result.save`."""

import csv
import html
import json
import re
from copy import deepcopy

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import mhdc
from mhdc._report import fit_page
from tests.mhdc.report.documents import drawn_files, enlarged, text_of


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def store(document, path):
    path.write_text(json.dumps(document))
    return path


def test_out_save_and_report_write_the_same_files(run, study, fitted, tmp_path):
    assert run("fit", study, "--out", tmp_path / "out").status == 0
    written = contents(tmp_path / "out")
    assert set(written) == {"result.json", "estimates.csv", "balance.csv", "report.html"}
    fitted.save(tmp_path / "saved")
    assert contents(tmp_path / "saved") == written
    (tmp_path / "out" / "report.html").unlink()
    assert run("report", tmp_path / "out" / "result.json").status == 0
    assert contents(tmp_path / "out") == written


@pytest.mark.parametrize(("kind", "name"), [("backtest", "result.json"), ("simulation", "simulation.json")])
def test_a_backtest_and_a_simulation_are_drawn_again_from_their_folder(run, documents, tmp_path, kind, name):
    store(documents[kind], tmp_path / name)
    assert run("report", tmp_path, "--out", tmp_path / "new").status == 0
    assert f"<title>{kind.capitalize()}" in (tmp_path / "new" / "report.html").read_text(encoding="utf-8")


def test_the_tables_hold_the_results_numbers(fitted, tmp_path):
    fitted.save(tmp_path)
    assert_frame_equal(pl.read_csv(tmp_path / "balance.csv"), fitted.balance(), check_exact=True)
    table = pl.read_csv(tmp_path / "estimates.csv")
    assert table["method"].unique(maintain_order=True).to_list() == list(fitted)
    for method in fitted:
        assert_frame_equal(
            table.filter(method=method).drop("method"), fitted[method].tidy(), check_exact=True
        )


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1", "\t=1", '=a,"b"\n=c'])
def test_a_name_is_no_formula_and_a_negative_number_is_a_number(documents, name):
    document = deepcopy(documents["files"])
    document["terms"][0] = document["balance"]["covariates"][0] = name
    files = drawn_files(document)
    for file in ("estimates.csv", "balance.csv"):
        _, *rows = csv.reader(files[file].splitlines(keepends=True), quoting=csv.QUOTE_NONNUMERIC)
        assert rows[0][1] == f"'{name}"
        assert min(cell for row in rows for cell in row[2:]) < 0


def test_the_settings_run_the_study_again_and_show_no_folder(run, study, fitted, tmp_path):
    page = drawn_files(fitted.to_dict())["report.html"]
    assert study.parent.name not in page
    command, settings = map(html.unescape, re.findall(r"<pre>(.*?)</pre>", page, re.DOTALL))
    (tmp_path / "study.toml").write_text(settings)
    places = {"study.toml": tmp_path / "study.toml", "FOLDER": study.parent, "results": tmp_path / "again"}
    assert run(*(places.get(word, word) for word in command.split()[1:])).status == 0
    assert mhdc.Result.load(tmp_path / "again").to_dict() == fitted.to_dict()


def test_files_of_one_name_keep_only_the_folders_that_tell_them_apart(documents):
    document = deepcopy(documents["files"])
    for name, entry in document["study"]["sources"].items():
        entry["file"] = f"C:\\Users\\author\\{name}\\rows.csv"
    document["warnings"] = ["C:\\Users\\author\\Hill\\rows.csv has an odd line."]
    text = text_of(document)
    assert 'file = "Port/rows.csv"' in text
    assert "Hill/rows.csv has an odd line" in text
    assert "author" not in text


def test_the_page_stays_small_and_shows_the_worst_covariates(documents):
    document = deepcopy(documents["large"])
    document["balance"]["before"]["hdc:Station 3"][4321] = 9.0
    document["balance"]["after"]["hdc:Station 4"][1234] = 0.5
    files = drawn_files(document)
    shown = re.findall(r'"label">(covariate \d+)<', files["report.html"])
    assert shown[0] == "covariate 4321"
    assert "covariate 1234" in shown
    assert files["balance.csv"].count("\n") == 1 + 30 * 5000
    many = drawn_files(enlarged(documents["hostile"], sources=200, terms=40, covariates=50))
    assert max(len(each["report.html"].encode()) for each in (files, many)) < 2e6


@pytest.mark.parametrize(
    ("kind", "change", "said"),
    [
        ("files", {"format": 2}, "newer"),
        ("backtest", {"format": 2}, "newer"),
        ("files", {"kind": ["fit"]}, "not a result"),
        ("files", {"terms": ["one"]}, "do not fit together"),
        ("files", {"truth": [1.0]}, "damaged"),
        ("files", {"variance": "cluster"}, "damaged"),
        ("backtest", {"targets": {"Hill": {}}}, "damaged"),
        ("backtest", {"errors": {}}, "damaged"),
        ("simulation", {"designs": []}, "damaged"),
        ("simulation", {"designs": [{"name": 1}]}, "damaged"),
    ],
)
def test_a_newer_or_damaged_result_is_refused(run, documents, tmp_path, kind, change, said):
    outcome = run("report", store(documents[kind] | change, tmp_path / "result.json"))
    assert outcome.status == 2
    assert said in outcome.err
    assert list(contents(tmp_path)) == ["result.json"]


def test_a_file_that_is_no_result_is_refused(run, study):
    for path, said in ((study, "not a result"), (study.with_name("absent.json"), "Cannot open")):
        outcome = run("report", path)
        assert (outcome.status, said in outcome.err) == (2, True)


def test_no_input_is_replaced(run, documents, tmp_path):
    assert "one of the inputs" in run("report", store(documents["files"], tmp_path / "report.html")).err
    document = deepcopy(documents["files"])
    document["study"]["target"]["file"] = str(store("rows", tmp_path / "balance.csv"))
    file = store(document, tmp_path / "stored.json")
    before = contents(tmp_path)
    assert "one of the inputs" in run("report", file).err
    with pytest.raises(mhdc.InputError, match="one of the inputs"):
        mhdc.Result.load(file).save(tmp_path)
    assert contents(tmp_path) == before


def test_a_report_that_cannot_be_drawn_does_not_cost_the_estimates(run, study, fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(fit_page, "methods_paragraph", lambda _: 1 / 0)
    outcome = run("fit", study, "--json", "--out", tmp_path / "out")
    assert outcome.status == 2
    assert json.loads(outcome.out) == fitted.to_dict()
    assert "could not be drawn" in outcome.err
    assert not contents(tmp_path)
