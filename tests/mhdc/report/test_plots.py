"""`Result.plot` and the table in notebooks."""

import html

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.axes import Axes

import mhdc
from tests.mhdc.report.documents import HOSTILE


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def drawn(ax, label):
    """The x of each line and point in a row."""
    lines = [line for line in ax.lines if set(line.get_ydata()) == {labels(ax).index(label)}]
    return np.concatenate([line.get_xdata() for line in lines])


def test_the_forest_has_each_terms_estimates(fitted):
    axes = fitted.plot()
    assert [ax.get_title("left") for ax in axes] == list(fitted.terms)
    for j, ax in enumerate(axes):
        for method in fitted:
            expected = [*fitted[method].confint()[j], fitted[method].coef()[j]]
            np.testing.assert_allclose(drawn(ax, method.removeprefix("hdc:")), expected)


def test_the_love_plot_has_the_balance_table(fitted):
    ax = fitted.plot("balance")
    for row in fitted.balance().filter(method="mhdc").iter_rows(named=True):
        expected = [row["difference_before"], row["difference_after"]]
        np.testing.assert_allclose(drawn(ax, row["covariate"])[-2:], expected)


def test_the_bars_are_the_tenths_of_the_weights(fitted):
    pooled, _ = fitted.plot("weights")
    tenths = np.sort(np.concatenate(list(fitted.weights().values()))).reshape(10, -1).sum(axis=1)
    np.testing.assert_allclose([bar.get_width() for bar in pooled.patches], tenths)


@pytest.mark.filterwarnings("error")
def test_names_are_not_mathematics_and_no_letter_is_a_box(hostile):
    ax = hostile.plot(term=hostile.terms[-1])
    assert isinstance(ax, Axes)
    ax.figure.canvas.draw()
    assert {"$\\frac$ 北京", "$\\frac$ <U+5317><U+4EAC>"} & set(labels(ax))
    assert ax.get_title("left") == hostile.terms[-1]


def test_a_plot_goes_into_the_users_axes(fitted):
    _, ax = pyplot.subplots()
    assert fitted.plot(term="x1", ax=ax) is ax
    with pytest.raises(mhdc.InputError, match="3 panels"):
        fitted.plot(ax=ax)


@pytest.mark.parametrize(
    ("keys", "said"), [({"kind": "pie"}, "forest, balance"), ({"term": "x9"}, "x1 and x2")]
)
def test_an_unknown_plot_is_refused_with_the_choices(fitted, keys, said):
    with pytest.raises(mhdc.InputError, match=said):
        fitted.plot(**keys)


def test_a_notebook_shows_a_table_in_which_names_stay_text(hostile):
    whole, single = hostile._repr_html_(), hostile[f"hdc:{HOSTILE[1]}"]._repr_html_()
    for shown in (whole, single):
        assert shown.partition("</table>")[0].count("<tr>") == 1 + len(hostile.terms)
        assert all(html.escape(term) in shown for term in hostile.terms)
        assert "<script>" not in shown
    assert f">{hostile.coef()[0]:.3f}<" in whole
    assert whole.index("The sources disagree") < whole.index("<table>")
    assert "disagree" not in single
    assert "<table>" in hostile.transport._repr_html_()
