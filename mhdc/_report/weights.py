"""How concentrated each fit's weights are, and which constraints they met."""

from typing import Any

from mhdc._report.balance import largest_gap
from mhdc._report.blocks import Block, Table
from mhdc._report.charts import Chart, Figure, Row
from mhdc._report.wording import kind_of

_MOST_BARS = 60
_TITLES = {"hdc": "hdc: each source on its own", "share-hdc": "share-hdc: each source to its share"}
_LADDER = (
    "The effective size is the number of equally weighted rows that would be as precise. The last column "
    "is the rung of the ladder: the constraints that hold exactly, and the multiple of the tolerance ω "
    "within which the soft ones do. IBC matches the density ratios, PMC the outcome models' predictions, "
    "and PC the projection that debiases the estimate. A fit takes the strictest rung that it can, and ω×1 "
    "is the first."
)


def _rows_of(document: dict[str, Any], fit: str) -> int:
    source = fit.partition(":")[2]
    sources = [source] if source else document["estimates"][fit]["sources"]
    return sum(document["sites"][name]["rows"] for name in sources)


def weight_plot(document: dict[str, Any]) -> Figure | None:
    fits = document["fits"]
    panels: dict[str, list[str]] = {}
    for name in fits:
        panels.setdefault(_TITLES.get(kind_of(name), "All sources' rows together"), []).append(name)
    if not panels:
        return None
    charts = []
    for title, names in panels.items():
        narrowest = sorted(names, key=lambda name: fits[name]["effective_size"] / _rows_of(document, name))
        shown = set(narrowest[:_MOST_BARS])
        charts.append(Chart(title, [_bar(name, fits[name]) for name in names if name in shown], percent=True))
    caption = (
        "Each bar divides a fit's rows into up to ten equal groups, from the lightest to the heaviest, and "
        "shows each group's share of the weight. Equal weights would give equal parts. The number is the "
        "heaviest group's share."
    )
    if any(len(fit["weight_shares"]) < 10 for fit in fits.values()):
        caption += " There are fewer groups where one would describe too few rows."
    if any(len(names) > _MOST_BARS for names in panels.values()):
        caption += f" Only the {_MOST_BARS} most concentrated are drawn."
    return Figure(charts, "Share of the weight, lightest rows first", caption)


def _bar(name: str, fit: dict[str, Any]) -> Row:
    total = sum(fit["weight_shares"])
    parts, label = [share / total for share in fit["weight_shares"]], name.partition(":")[2] or name
    if len(parts) < 2:
        return Row(label, value="withheld", parts=[1.0])
    return Row(label, value=f"{parts[-1]:.0%}", detail=f"on {1 / len(parts):.0%} of rows", parts=parts)


def weight_evidence(document: dict[str, Any]) -> list[Block]:
    rows = []
    for name, fit in document["fits"].items():
        gap, size = largest_gap(document, "after", [name]), fit["effective_size"]
        rows.append(
            [
                name,
                f"{size:,.0f}",
                f"{size / _rows_of(document, name):.0%}",
                "" if gap is None else f"{abs(gap.difference):.2f}",
                fit["rung"] or "none",
            ]
        )
    header = ["Fit", "Effective size", "Of its rows", "Gap left (SD)", "Constraints met"]
    table = Table("Effective sizes and constraints", header, rows, words=[4], note=_LADDER)
    return [weight_plot(document), table] if rows else []
