"""How concentrated each fit's weights are, and which constraints they met."""

from mhdc._report.balance import largest_gap
from mhdc._report.blocks import Block, Table
from mhdc._report.charts import Chart, Figure, Row
from mhdc._result.document import FitDocument
from mhdc._result.sentences import CONSTRAINTS
from mhdc_core.methods.entropy import ENTROPY
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.method import Label
from mhdc_core.methods.share_hdc import SHARE_HDC
from mhdc_core.run.findings import FitRecord

_MOST_BARS = 60
_TITLES = {HDC.name: "each source on its own", SHARE_HDC.name: "each source to its share"}
_SIZE = "The effective size is the number of equally weighted rows that would be as precise."
_NOTE = (
    f"{_SIZE} The last column "
    "has the constraints that hold exactly, and the multiple of the tolerance ω within which the soft ones "
    f"do. {CONSTRAINTS} A fit relaxes them no more than it must, and ω×1 means that it did not."
)


def weight_plot(document: FitDocument) -> Figure | None:
    fits = document.fits
    panels: dict[str, list[str]] = {}
    for name in fits:
        method, source = Label.parse(name)
        title = f"{method}: {_TITLES.get(method, 'by source')}" if source else "All sources' rows together"
        panels.setdefault(title, []).append(name)
    if not panels:
        return None
    charts = []
    for title, names in panels.items():
        narrowest = sorted(names, key=lambda name: fits[name].effective_size / document.rows_behind(name))
        shown = set(narrowest[:_MOST_BARS])
        charts.append(Chart(title, [_bar(name, fits[name]) for name in names if name in shown], percent=True))
    caption = (
        "Each bar divides a fit's rows into up to ten equal groups, from the lightest to the heaviest, and "
        "shows each group's share of the weight. Equal weights would give equal parts. The number is the "
        "heaviest group's share."
    )
    if any(len(fit.weight_shares) < 10 for fit in fits.values()):
        caption += " There are fewer groups where one would describe too few rows."
    if any(len(names) > _MOST_BARS for names in panels.values()):
        caption += f" Only the {_MOST_BARS} most concentrated are drawn."
    return Figure(charts, "Share of the weight, lightest rows first", caption)


def _bar(name: str, fit: FitRecord) -> Row:
    total = sum(fit.weight_shares)
    parts, label = [share / total for share in fit.weight_shares], Label.parse(name).source or name
    if len(parts) < 2:
        return Row(label, value="withheld", parts=[1.0])
    return Row(label, value=f"{parts[-1]:.0%}", detail=f"on {1 / len(parts):.0%} of rows", parts=parts)


def weight_evidence(document: FitDocument) -> list[Block]:
    rows = []
    for name, fit in document.fits.items():
        gap, size = largest_gap(document, document.balance.after, [name]), fit.effective_size
        gap_left = "" if gap is None else f"{abs(gap.difference):.2f}"
        rows.append(
            [name, f"{size:,.0f}", f"{size / document.rows_behind(name):.0%}", gap_left, fit.rung or "none"]
        )
    header = ["Fit", "Effective size", "Of its rows", "Gap left (SD)", "Constraints met"]
    table = Table(
        "Effective sizes and constraints",
        header,
        rows,
        words=[4],
        note=_SIZE if list(document.fits) == [ENTROPY.name] else _NOTE,
    )
    return [weight_plot(document), table] if rows else []
