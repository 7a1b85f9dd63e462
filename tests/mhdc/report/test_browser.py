"""The report in Chromium."""

import shutil
from itertools import combinations

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from tests.mhdc.report.documents import HOSTILE, drawn_files

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
OUTSIDE = """() => [...document.body.querySelectorAll("*")].filter(element => {
    const box = element.getBoundingClientRect();
    return box.width && (box.left < 0 || box.right > innerWidth);
}).map(element => element.outerHTML.slice(0, 100))"""
CHARTS = """charts => charts.map(chart => {
    const middle = element => (box => box.left + box.width / 2)(element.getBoundingClientRect());
    const ends = element => (box => [box.left, box.right])(element.getBoundingClientRect());
    return {
        title: chart.querySelector("h3").textContent,
        width: chart.querySelector(".axis").getBoundingClientRect().width,
        ticks: [...chart.querySelectorAll(".axis text")].map(t => [t.textContent, middle(t), ...ends(t)]),
        rows: [...chart.querySelectorAll(".row")].map(row => ({
            cells: [...row.children].map(cell => cell.textContent),
            points: [...row.querySelectorAll("circle, path")].map(middle),
            lines: [...row.querySelectorAll("g line")].map(ends),
        })),
    };
})"""


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a document's report on a phone. It must ask for nothing, and complain of nothing."""
    page, file, events = (
        browser.new_page(viewport={"width": 390, "height": 800}),
        tmp_path / "report.html",
        [],
    )
    page.on("request", lambda request: events.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, events.append)

    def open_report(document):
        file.write_text(drawn_files(document)["report.html"], encoding="utf-8")
        page.goto(file.as_uri())
        return page

    yield open_report
    page.close()
    assert events == [file.as_uri()]


def numbers(*cells):
    return [part for cell in cells for part in cell.replace("−", "-").strip("[]").split(", ")]


def assert_rounded(shown, values):
    for text, value in zip(shown, values, strict=True):
        assert text == f"{value:.{len(text.partition('.')[2])}f}"


@pytest.mark.parametrize("name", ["mean", "mapped", "large", "backtest", "simulation"])
def test_a_report_is_legible_on_a_phone(visit, documents, name):
    page = visit(documents[name])
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.evaluate(OUTSIDE) == []
    charts = page.locator(".chart").evaluate_all(CHARTS)
    assert charts
    for chart in charts:
        assert chart["width"] >= 130
        assert len(chart["ticks"]) >= 2
        assert (np.diff([x for tick in chart["ticks"] for x in tick[2:]]) > 0).all(), "tick labels overlap"
    sizes = page.locator(".label, .axis text").evaluate_all(
        "all => all.map(e => getComputedStyle(e).fontSize)"
    )
    assert min(float(size.removesuffix("px")) for size in sizes) >= 12


@pytest.mark.parametrize("name", ["mean", "hostile", "large"])
def test_the_numbers_and_the_marks_are_those_of_the_result(visit, documents, name):
    document = documents[name]
    page, headline = visit(document), document["estimates"][document["headline"]]
    estimates = {key.removeprefix("hdc:"): value for key, value in document["estimates"].items()}
    estimates |= {"transport": document["transport"]} if document["transport"] else {}
    header, *rows = (
        page.locator("#answer table")
        .first.locator("tr")
        .evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.textContent))")
    )
    assert [row[0] for row in rows] == document["terms"]
    for j, row in enumerate(rows):
        cells = dict(zip(header, row, strict=True))
        centre = cells.get("Estimate") or cells[document["headline"]]
        shown = numbers(centre, cells["SE"], cells.get("95% interval") or cells["95% sampling interval"])
        assert_rounded(shown, [headline[key][j] for key in ("coef", "se", "lower", "upper")])
        if wide := document["transport"]:
            place = header.index("transport")
            assert header[place + 1] == "95% transport interval"
            assert_rounded(
                numbers(*row[place : place + 2]), [wide[key][j] for key in ("coef", "lower", "upper")]
            )

    charts = page.locator("#forest .chart").evaluate_all(CHARTS)
    assert [chart["title"] for chart in charts] == document["terms"]
    for j, chart in enumerate(charts):
        assert {row["cells"][0] for row in chart["rows"]} == set(estimates)
        ticks = [(float(*numbers(label)), x) for label, x, *_ in chart["ticks"]]
        to_pixels = np.polynomial.Polynomial.fit(*zip(*ticks, strict=True), 1)
        for row in chart["rows"]:
            values = [estimates[row["cells"][0]][key][j] for key in ("coef", "lower", "upper")]
            assert_rounded(numbers(*row["cells"][2:]), values)
            np.testing.assert_allclose(
                [*row["points"], *row["lines"][0]], to_pixels(np.array(values)), atol=2
            )


def test_the_map_is_square_and_its_numbers_do_not_overlap(visit, documents):
    page = visit(documents["large"])
    frame = page.locator(".map > svg").bounding_box()
    assert frame["width"] == pytest.approx(frame["height"])
    assert page.locator(".map > svg circle").count() == 30
    boxes = [text.bounding_box() for text in page.locator(".map > svg text").all()]
    assert len(boxes) > 5
    for a, b in combinations(boxes, 2):
        digit_height = 8.5
        assert min(a["x"] + a["width"], b["x"] + b["width"]) < max(a["x"], b["x"]) + 1 or (
            abs(a["y"] - b["y"]) > digit_height
        )


def test_names_stay_text(visit, documents):
    page = visit(documents["mapped"])
    text = page.inner_text("body")
    assert all(name in text for name in (*HOSTILE, "<i>x4", "</table><b>"))
    assert page.locator("script, i").count() == 0
    policy = page.locator("meta[http-equiv=Content-Security-Policy]").get_attribute("content")
    assert policy.startswith("default-src 'none';")
