"""The few new rows that a source leaves out of a study, so that a rerun on a longer file is not held.

Two runs differ by the sums over the new rows alone. Among a week's rows, one gust of wind can have a leverage
above the limit. Such a row is chosen by its terms, never by its response, and later studies may take it in.
"""

import numpy as np

from mhdc_core.arrays import Ints
from mhdc_core.study.plan import Plan
from mhdc_site.policy.span.audit import Audit
from mhdc_site.policy.span.basis import Span
from mhdc_site.policy.span.vectors import StudyRows

# Of the new rows. If more are exposed, the fault lies with the study and not with a row.
_MOST_LEFT_OUT = 0.05
# Of the limit. The response adds a little to the leverage of the terms.
_TERMS_SHARE = 0.8
_LEFT_OUT = "span/left out"


def rows_to_leave_out(audit: Audit, rows: StudyRows, plan: Plan) -> tuple[int, ...]:
    """The places in the file of a few rows without which the study exposes none. Empty if there are no such.

    Only rows that no sum has used are chosen, and only if most of the study's rows have been used.
    """
    assert rows.places is not None
    new = rows.places[Span(audit.draft.arrays).leverage[rows.places] == 0]
    # Those that were left out before are free, or the same study on the same file would be held.
    before = audit.draft.arrays.get(_LEFT_OUT, new[:0])
    if rows.sample.response is None or not 0 < 2 * len(new) <= len(rows.places):
        return ()
    chosen: Ints = new[:0]
    positions: tuple[int, ...] = ()
    while True:
        arrays = audit.copy()
        trial = audit.trial(arrays, [*rows.terms(arrays), *rows.response(arrays)])
        if not trial.exposed(audit.limit).any():
            if positions:
                audit.draft.arrays[_LEFT_OUT] = np.union1d(before, chosen)
            return positions
        arrays = audit.copy()
        high = audit.trial(arrays, rows.terms(arrays)).exposed(audit.limit, _TERMS_SHARE)
        assert rows.places is not None
        more = high[rows.places] & np.isin(rows.places, new)
        chosen = np.union1d(chosen, rows.places[more])
        if not more.any() or len(np.setdiff1d(chosen, before)) > _MOST_LEFT_OUT * len(new):
            return ()
        positions += tuple(rows.sample.position[more].tolist())
        rows = audit.built(plan, rows.layout, positions)
