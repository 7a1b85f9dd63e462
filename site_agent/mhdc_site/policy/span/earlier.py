"""Studies that were answered with no guard: by the first release, or under `max_leverage = 1`.

The log has each one's plan, and a flag for each row of the file as it then was. That gives its terms and
its response, but not the columns that its models chose nor its time blocks.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import msgspec
import numpy as np

from mhdc_core.arrays import Flags
from mhdc_core.data.tables import Table
from mhdc_core.errors import Error
from mhdc_core.study.plan import Plan
from mhdc_site.policy.ledger import Ledger
from mhdc_site.policy.selections import unpack_used
from mhdc_site.policy.span.basis import Arrays, Vector, keep_array, padded
from mhdc_site.policy.span.identity import columns_of_study, places_of, row_numbers
from mhdc_site.policy.span.vectors import StudyRows

_COUNTED = "earlier/counted"


def uncounted(ledger: Ledger, arrays: Arrays, table: Table, version: str) -> Iterator[list[Vector]]:
    """The vectors of each such study that `arrays` has not seen. It is then marked as seen."""
    last = int(arrays[_COUNTED].item()) if _COUNTED in arrays else 0
    for row in ledger.rows(f"SELECT rowid AS number, * FROM selections WHERE rowid > {last} ORDER BY rowid"):
        plan, used = msgspec.json.decode(row["plan"], type=Plan), unpack_used(row["rows"])
        arrays[_COUNTED] = np.array([row["number"]])
        yield _vectors(arrays, table, version, plan, bool(row["as_target"]), used)


def _vectors(
    arrays: Arrays, table: Table, version: str, plan: Plan, as_target: bool, used: Flags
) -> list[Vector]:
    numbers = row_numbers(arrays, table, version, columns_of_study(plan, table, as_target))
    with suppress(Error):
        rows = StudyRows.build(table, plan, as_target)
        position = rows.sample.position
        rows = replace(rows, places=places_of(arrays, numbers[position]))
        then = padded(used, len(numbers))[position]
        if not (then == (position < len(used))).all():
            # The file has not just grown, so the flags say nothing. The filter still does.
            then[:] = True
        if then.any():
            return [*rows.terms(arrays, [then]), *rows.response(arrays, [then])]
    # The study cannot be read from today's file, but its rows may be where they were.
    if not used.any() or len(used) > len(numbers):
        return []
    places = places_of(arrays, numbers[np.flatnonzero(used)])
    return [Vector(keep_array(arrays, np.sort(places).astype(np.int32)), "", "")]
