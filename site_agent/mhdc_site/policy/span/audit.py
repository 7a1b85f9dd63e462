"""One task's additions to the span, and what a steward must be told of them."""

from dataclasses import dataclass, replace

import numpy as np

from mhdc_core.arrays import Flags
from mhdc_core.data.tables import Table
from mhdc_core.stats.sample import Layout
from mhdc_core.study.plan import Plan
from mhdc_core.wording import count
from mhdc_site.policy.ledger import Ledger
from mhdc_site.policy.span.basis import Arrays, Span, Vector
from mhdc_site.policy.span.earlier import uncounted
from mhdc_site.policy.span.identity import columns_of_study, places_of, row_numbers
from mhdc_site.policy.span.store import Draft
from mhdc_site.policy.span.vectors import StudyRows

RULE = "max_leverage"
MOST_VECTORS = 5_000
MOST_BYTES = 300 * 10**6
_FULL = "span/full"


@dataclass(frozen=True)
class Finding:
    """Why a study is held. `clause` is for the analyst and tells of no row. `text` is for the steward."""

    clause: str
    text: str


SINGLES_OUT = "its sums, alone or with earlier studies', could single out a row"
MIXED = Finding(
    "its response is made from more than one cell, which could single out a row",
    "Its response mixes columns, or reads a lag or the calendar. Such a formula can pick one row's value out "
    "of a sum, so approve it only if you understand it.",
)
FULL = Finding(
    "its record of earlier studies is full, so its steward approves each new one",
    f"The record of earlier sums has reached its limit of {MOST_VECTORS:,} sums or {MOST_BYTES // 10**6} MB, "
    "so this study cannot be checked against them. Nothing has been forgotten.",
)


@dataclass(frozen=True)
class Trial:
    """The span as it would be with some more vectors. If it is `full`, they are not in it."""

    arrays: Arrays
    before: Span
    after: Span
    full: bool

    def exposed(self, limit: float, share: float = 1.0) -> Flags:
        return self.after.leverage > self.before.ceiling(limit, share)


class Audit:
    """Nothing that it does lasts unless its `draft` is saved."""

    def __init__(self, ledger: Ledger, draft: Draft, table: Table, version: str, limit: float) -> None:
        self.draft, self.limit, self._table, self._version = draft, limit, table, version
        self.findings: list[Finding] = []
        arrays = draft.arrays
        for vectors in uncounted(ledger, arrays, table, version):
            # These have left already, so there is nothing to decide.
            self.keep(self.trial(dict(arrays), vectors))
        self.findings.clear()

    def copy(self) -> Arrays:
        """Arrays in which to make the vectors of a trial."""
        return dict(self.draft.arrays)

    def placed(self, rows: StudyRows, plan: Plan) -> StudyRows:
        table, arrays = self._table, self.draft.arrays
        names = columns_of_study(plan, table, rows.sample.response is None)
        numbers = row_numbers(arrays, table, self._version, names)
        return replace(rows, places=places_of(arrays, numbers[rows.sample.position]))

    def built(self, plan: Plan, layout: Layout, left_out: tuple[int, ...]) -> StudyRows:
        """A source's rows, less some."""
        return self.placed(StudyRows.build(self._table, plan, False, layout, left_out), plan)

    def trial(self, arrays: Arrays, vectors: list[Vector]) -> Trial:
        before, after = Span(dict(arrays)), Span(arrays)
        new = after.unseen(vectors)
        full = bool(new) and (
            _FULL in arrays
            or after.size + len(new) > MOST_VECTORS
            or sum(each.nbytes for each in arrays.values()) > MOST_BYTES
        )
        if not full:
            after.add(new)
        return Trial(arrays, before, after, full)

    def keep(self, trial: Trial, sums: str = "sums", where: str = "") -> None:
        """Take the trial's vectors as released. If they go too far, that needs the steward's approval."""
        if trial.full:
            # With one study unrecorded, no later one can be vouched for.
            self.draft.arrays[_FULL] = np.ones(1)
            self.findings.append(FULL)
            return
        if (exposed := trial.exposed(self.limit)).any():
            self.findings.append(self._finding(trial, exposed, sums, where))
            trial.after.accept(exposed)
        self.draft.arrays.update(trial.arrays)

    def _finding(self, trial: Trial, exposed: Flags, sums: str, where: str) -> Finding:
        most = float(trial.after.leverage[exposed].max())
        # A row's number lies in the upper half of its place's key.
        numbers = trial.arrays["rows/places"][exposed] >> 32
        present = np.flatnonzero(np.isin(trial.arrays["rows/numbers"], numbers))
        first = f" The first is row {present[0] + 1:,} of the data." if len(present) else ""
        others = ", with all that this site has sent before," if trial.before.size else ""
        shown = (
            "can be worked out exactly" if most > 1 - 1e-6 else "makes up most of some combination of sums"
        )
        return Finding(
            SINGLES_OUT,
            f"Its {sums}{where}{others} would take {count(int(exposed.sum()), 'row')} past a leverage of "
            f"{self.limit:g}, to as much as {most:.2f}. A value of such a row {shown}.{first}",
        )
