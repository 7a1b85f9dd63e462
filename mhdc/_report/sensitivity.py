"""The report's section on sensitivity."""

from mhdc._report.blocks import Block, Table
from mhdc._report.charts import SINGLE, Chart, Figure, Mark, Row
from mhdc._report.wording import amount, change
from mhdc._result.document import FitDocument
from mhdc._result.sensitivity import moves_without, sensitivity_table

_MOST_SOURCES = 12


def sensitivity_evidence(document: FitDocument) -> list[Block]:
    estimate = document.transport or document.main
    rows = [
        [
            row["term"],
            amount(row["estimate"], se),
            _shift(row["shift"], row["shift_in_tau"], se),
            _shift(row["interval_shift"], row["interval_shift_in_tau"], se)
            if row["interval_shift"]
            else f"it holds {'one' if row['value'] else 'zero'}",
        ]
        for row, se in zip(sensitivity_table(document, None).iter_rows(named=True), estimate.se, strict=True)
    ]
    kind = "transport" if document.transport else document.headline
    lead = (
        "The target may differ from the sources in a way that no covariate records. The table says how large "
        f"that difference would have to be, beyond what the {kind} estimate allows for, to bring it to zero."
    )
    if any(estimate.no_effect):
        lead += " For a ratio, read one in place of zero."
    if document.transport_model:
        lead += " A site usually departs by about τ, and seldom by more than 2τ."
    header = ["Term", "Estimate", "To bring the estimate to zero", "To bring its 95% interval to zero"]
    note = "In Python, result.sensitivity(value) gives the same for any value in place of zero."
    return [lead, Table("The difference that would reach zero", header, rows, note=note), _moves(document)]


def _shift(shift: float, in_tau: float | None, se: float) -> str:
    return change(shift, se) if in_tau is None else f"{change(shift, se)} ({abs(in_tau):,.1f} τ)"


def _moves(document: FitDocument) -> Figure | None:
    moves, estimate = moves_without(document), document.transport
    if not moves or estimate is None:
        return None
    charts = []
    for j, term in enumerate(document.terms):
        centre, se = estimate.coef[j], estimate.se[j]
        ranked = sorted(((name, float(move[j])) for name, move in moves.items()), key=lambda x: -abs(x[1]))
        rows = [
            Row(name, [Mark(SINGLE, [centre + move])], amount(centre + move, se), change(move, se))
            for name, move in ranked[:_MOST_SOURCES]
        ]
        charts.append(Chart(term, rows, (estimate.lower[j], estimate.upper[j]), centre))
    caption = "The dashed line is the estimate from all sources, and the band is its 95% interval."
    if len(moves) > _MOST_SOURCES:
        caption += f" These {_MOST_SOURCES} of {len(moves):,} move it most; result.sensitivity() has all."
    return Figure(charts, "The transport estimate without each source", caption)
