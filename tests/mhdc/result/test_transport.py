"""What a user sees of the transport estimate, from a stored result whose numbers are set by hand."""

import io
import json
from copy import deepcopy

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot

import mhdc
from mhdc._report.site_map import project
from tests.core.networks import fit, network
from tests.mhdc.report.documents import drawn_files, site_model, text_of

LABELLED = {
    "rows": 25,
    "units": 25,
    "estimate": [7.77, 8.88],
    "se": [1.0, 1.0],
    "weight": [0.4, 0.6],
    "p_value": [0.5, 0.25],
}


@pytest.fixture(scope="module")
def fitted():
    return fit(*network(), "y ~ x1").to_dict()


@pytest.fixture
def document(fitted):
    """The transport estimates are 10 in [8, 12] and −1 in [−3, 1], with τ of 0.5 and 2."""
    document = deepcopy(fitted)
    numbers = {"coef": [10, -1], "se": [1, 1], "lower": [8, -3], "upper": [12, 1], "vcov": [[1, 0], [0, 1]]}
    model = site_model(document["target"], ["a", "b", "c"], 2)
    model |= {"anchor": "mhdc", "tau": [0.5, 2], "disagreement": [0.04, 0.01]}
    for name, without in {"a": [10.5, -1], "b": [9, -1.25], "c": [10, -0.5]}.items():
        model["sources"][name]["without"] = without
    labels = {"10": [1.5, 1.6], "25": [1.1, 1.2], "100": [0.7, 0.8]}
    document["test"]["p_value"] = 0.5
    return document | {
        "transport": numbers | {"df": [60, 60]},
        "transport_model": model,
        "with_labels": labels,
    }


@pytest.fixture
def load(tmp_path):
    def loaded(document):
        (tmp_path / "result.json").write_text(json.dumps(document))
        return mhdc.Result.load(tmp_path)

    pyplot.switch_backend("agg")
    yield loaded
    pyplot.close("all")


def summary_of(result):
    return " ".join(result.summary(full=True).split())


def test_sensitivity_is_the_distance_to_the_value(document, load):
    table = load(document).sensitivity()
    assert table.row(0) == (
        "Intercept",
        10,
        -10,
        -20,
        -8,
        -16,
        0,
        0.5,
        8,
        12,
        "transport",
        "b",
        -1,
        0.5,
        -1,
        0,
    )
    assert table.row(1) == ("x1", -1, 1, 0.5, 0, 0, 0, 2, -3, 1, "transport", "c", 0.5, 0, -0.25, 0.5)
    for value in ({"x1": 2}, [0, 2], np.array([0.0, 2.0])):
        shifts = load(document).sensitivity(value).select("shift", "interval_shift", "interval_shift_in_tau")
        assert shifts.rows() == [(-10, -8, -16), (3, 1, 0.5)]
    assert "Intercept 10.00 −10.00 (20.0 τ) −8.00 (16.0 τ)" in text_of(document, "sensitivity")


@pytest.mark.parametrize("value", ["1", True, np.nan, [1], [[1, 2]], [1, [2]], {"x1": "a"}, {"x9": 1}])
def test_a_bad_value_is_refused(document, load, value):
    with pytest.raises(mhdc.InputError, match=r"one for each term|The terms are Intercept, x1"):
        load(document).sensitivity(value)


def test_without_a_transport_estimate_the_result_says_why(document, load):
    failure = {"cause": "other", "text": "it needs three sources"}
    document |= {"transport": None, "transport_model": None, "transport_failure": failure}
    result, said = load(document), "There is no transport estimate: it needs three sources."
    assert all(said in text for text in (summary_of(result), result._repr_html_(), text_of(document)))
    assert "10 labelled 25 labelled 100 labelled" in summary_of(result)
    for ask in (lambda: result["transport"], lambda: result.plot("sources")):
        with pytest.raises(mhdc.InputError, match=said):
            ask()
    table = result.sensitivity(1)
    np.testing.assert_allclose(table["shift"], 1 - result.coef())
    assert table.select("method", "tau", "shift_in_tau", "largest_move").row(0) == ("mhdc", None, None, None)


def test_each_estimate_stands_beside_its_own_interval(document, load):
    row = next(line for line in load(document).summary().splitlines() if line.startswith("Intercept"))
    shown = [float(cell.strip("[],")) for cell in row.split()[1:]]
    headline = [document["estimates"]["mhdc"][key][0] for key in ("coef", "se", "lower", "upper")]
    np.testing.assert_allclose(shown, [10, 8, 12, *headline], atol=1e-3)
    document["transport"] |= {"coef": [10, -2], "upper": [12, -1]}
    assert "transport interval excludes zero for x1 (−2.0" in text_of(document, "answer")


def test_a_result_of_the_first_release_has_both_intervals_around_the_headline(document, load):
    del document["transport_model"], document["with_labels"]
    assert "Term Estimate SE 95% sampling interval 95% transport interval" in summary_of(load(document))
    assert "widens the headline's" in text_of(document)
    assert "τ" not in text_of(document) + summary_of(load(document))


@pytest.mark.parametrize(
    ("p_values", "said"),
    [
        ([0.04, 0.01], ["disagree on Intercept and x1", "yes (p = 0.040)", "yes (p = 0.020)"]),
        ([0.04, 0.03], ["not found (p = 0.060)", "finds no disagreement"]),
    ],
)
def test_disagreement_is_told_by_term_with_holms_correction(document, load, p_values, said):
    document["transport_model"]["disagreement"] = p_values
    for text in (summary_of(load(document)), text_of(document)):
        assert [phrase for phrase in said if phrase not in text] == []


def test_labelled_rows_and_a_finite_population_are_told(document, load):
    document["transport_model"]["labelled"] = LABELLED
    document["study"]["population"] = "finite"
    for text in (summary_of(load(document)), text_of(document), load(document)._repr_html_()):
        for phrase in (
            "25 labelled rows have 40% to 60% of",
            "7.77",
            "25 more",
            "±1.10",
            "finite population",
        ):
            assert phrase in text
    assert "No response from" not in text_of(document)


def test_transport_as_the_headline_shows_its_anchors_weights():
    sites = network()
    result, anchor = fit(*sites, methods=["transport"]), fit(*sites, methods=["mhdc"])
    np.testing.assert_array_equal(result.weights()["a"], anchor.weights()["a"])
    assert result.models().equals(anchor.models())
    assert "All sources (mhdc)" in result.summary(full=True)
    assert [label.get_text() for label in result.plot(term="x1").get_yticklabels()] == ["transport"]
    assert result.plot("balance").get_title("left") == "Weights of mhdc"
    pyplot.close("all")
    table = pl.read_csv(io.StringIO(drawn_files(result.to_dict())["estimates.csv"]))
    assert table["estimate"].to_list() == result.coef().tolist()
    assert "not part of their method" in text_of(result.to_dict(), "methods")
    assert "sampling interval" not in text_of(result.to_dict())


def test_the_sources_plot_has_the_weights(document, load):
    document["transport_model"]["positions"] = {}
    ax = load(document).plot("sources", term="x1")
    points = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"]
    drawn = dict(zip([label.get_text() for label in ax.get_yticklabels()], points, strict=True))
    assert drawn == {name: each["weight"][1] for name, each in document["transport_model"]["sources"].items()}


def test_the_map_keeps_distances_across_the_date_line(document, load):
    degree = 111.195
    positions = {document["target"]: [0, 179.5], "a": [0, -179.5], "b": [2, 179.5], "c": [0, 176.5]}
    document["transport_model"]["positions"] = positions
    ax = load(document).plot("sources")
    points = sorted(tuple(line.get_xydata()[0].round(3)) for line in ax.lines)
    np.testing.assert_allclose(points, degree * np.array([(-3, 0), (0, 0), (0, 2), (1, 0)]), atol=0.01)
    assert ax.get_aspect() == 1
    np.testing.assert_allclose(project((89, 0), (89, 180)), (0, 2 * degree), atol=0.01)


def test_a_site_level_model_that_does_not_fit_the_terms_is_refused(document, load):
    document["transport_model"]["sources"]["a"]["weight"] = [1.0]
    with pytest.raises(mhdc.InputError, match="damaged"):
        load(document)
