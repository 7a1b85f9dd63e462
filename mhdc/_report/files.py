"""The files that `--out` writes."""

import json
from dataclasses import astuple, fields
from typing import TYPE_CHECKING, Any

from mhdc_core.errors import Error
from mhdc_core.wording import as_unicode

if TYPE_CHECKING:
    import polars

    from mhdc._result.backtest_document import BacktestDocument
    from mhdc._result.document import FitDocument

REPORT = "report.html"
# By kind of document. The first holds the document, and the others are drawn from it.
NAMES = {
    "fit": ("result.json", "estimates.csv", "balance.csv", REPORT),
    "fits": ("result.json", "estimates.csv", "balance.csv", REPORT),
    "backtest": ("result.json", "estimates.csv", REPORT),
    "simulation": ("simulation.json", REPORT),
}
# A spreadsheet takes a cell that starts so for a formula.
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"


def to_plain(document: object) -> dict[str, Any]:
    """A copy made of dicts, lists, text and numbers. An array has null for NaN."""
    import msgspec
    import numpy as np

    data = msgspec.to_builtins(document, enc_hook=lambda x: np.where(x == x, x, np.array(None)).tolist())
    plain = dict(json.loads(json.dumps(data)))
    # A study with no ns() or poly() keeps the layout that the first release stored.
    if "layout" in plain and not plain["layout"].get("curves"):
        plain["layout"].pop("curves", None)
    return plain


def to_json(document: object) -> str:
    # Other readers of JSON, and ours, refuse the escapes that Python gives bytes that are not UTF-8.
    text = as_unicode(json.dumps(to_plain(document), ensure_ascii=False))
    return json.dumps(json.loads(text), indent=1, allow_nan=False) + "\n"


def all_files(document: Any, stored: dict[str, Any] | None = None) -> dict[str, str]:
    """`stored` is the plain data that `document` was read from, which may have further keys."""
    try:
        drawn = drawn_files(document)
    except Exception as error:
        # Whatever went wrong, the estimates exist, and the user needs to hear how to keep them.
        raise Error(
            f"The report could not be drawn ({error!r}), so no file was written. The estimates are not "
            "affected: keep them with --json, or in Python with to_dict()."
        ) from error
    kind = document["kind"] if isinstance(document, dict) else document.kind
    return {NAMES[kind][0]: to_json(stored or document), **drawn}


def drawn_files(document: Any) -> dict[str, str]:
    """Of a `FitDocument`, a `BacktestDocument`, or a `SimulationDocument`, which is a typed dict."""
    from mhdc._report.markup import render_page

    if document.kind == "simulation":
        from mhdc._report.simulation_page import simulation_page

        return {REPORT: render_page(simulation_page(document), document.version)}
    if document.kind == "backtest":
        from mhdc._report.backtest_page import backtest_page

        return {
            "estimates.csv": to_csv(_sites_table(document)),
            REPORT: render_page(backtest_page(document), document.version),
        }
    from mhdc._report.fit_page import fit_page
    from mhdc._result.tables import balance_table

    if document.kind == "fits":
        from mhdc._report.results_page import results_page
        from mhdc._result.results_text import export_table

        return {
            "estimates.csv": to_csv(export_table(document, _estimates_table, with_failures=True)),
            "balance.csv": to_csv(export_table(document, balance_table, with_failures=False)),
            REPORT: render_page(results_page(document), document.version),
        }
    return {
        "estimates.csv": to_csv(_estimates_table(document)),
        "balance.csv": to_csv(balance_table(document)),
        REPORT: render_page(fit_page(document), document.version),
    }


def _estimates_table(document: "FitDocument") -> "polars.DataFrame":
    import polars as pl

    from mhdc._result.estimate import Estimate
    from mhdc._result.tables import quantity_fields

    table = pl.concat(
        Estimate(document, method).tidy().select(pl.lit(method).alias("method"), pl.all())
        for method in document.intervals
    )
    return table.with_columns(**quantity_fields(document))


def _sites_table(document: "BacktestDocument") -> "polars.DataFrame":
    import polars as pl

    from mhdc._backtest.site_estimates import SiteEstimate, site_estimates

    rows = [astuple(each) for found in site_estimates(document).values() for each in found]
    names = [each.name for each in fields(SiteEstimate)]
    return pl.DataFrame(rows, schema=names, orient="row", infer_schema_length=None)


def to_csv(table: "polars.DataFrame") -> str:
    """Text is quoted, and gets an apostrophe where it would be a formula. A missing number is empty."""
    import polars as pl

    safe = table.with_columns(
        pl.col(pl.String).str.replace(_FORMULA, "'${1}"), pl.col(pl.Float64).fill_nan(None)
    )
    titles = pl.DataFrame({"title": table.columns})["title"].str.replace(_FORMULA, "'${1}")
    header = ",".join('"' + title.replace('"', '""') + '"' for title in titles)
    return f"{header}\n{safe.write_csv(include_header=False, quote_style='non_numeric')}"
