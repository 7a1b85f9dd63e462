"""The guard's arrays in the site's ledger, where they change only with the log entry that they belong to.

The ledger's format is theirs too.
"""

import json
import secrets
from dataclasses import dataclass

import numpy as np

from mhdc_site.policy.ledger import Ledger, LedgerTransaction
from mhdc_site.policy.span.basis import Arrays

_STATE = "SELECT state FROM span_state"


class SpanChangedError(Exception):
    """Another process has added to the span since this task was judged, so it must be judged again."""


@dataclass
class Draft:
    """`arrays` began as `base`, which the ledger held in its `state`."""

    state: str | None
    base: Arrays
    arrays: Arrays
    saved: bool = False


class SpanStore:
    """It keeps the arrays in memory for as long as no other process changes them."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._known: tuple[str | None, Arrays] = (None, {})

    def draft(self) -> Draft:
        with self._ledger.transaction() as transaction:
            state = transaction.value(_STATE)
            if state != self._known[0]:
                self._known = (None, {})
                arrays = {
                    row["name"]: np.frombuffer(row["bytes"], row["type"]).reshape(json.loads(row["shape"]))
                    for row in transaction.rows("SELECT * FROM span_arrays")
                }
                self._known = state, arrays
        return Draft(state, self._known[1], dict(self._known[1]))

    def save(self, transaction: LedgerTransaction, draft: Draft) -> None:
        """Raises `SpanChangedError`. Should the transaction fail, the next draft is read from the ledger."""
        changed = {name: each for name, each in draft.arrays.items() if draft.base.get(name) is not each}
        if changed:
            if transaction.value(_STATE) != draft.state:
                raise SpanChangedError
            for name, values in changed.items():
                row = name, values.dtype.str, json.dumps(values.shape), values.tobytes()
                transaction.rows("REPLACE INTO span_arrays VALUES (?, ?, ?, ?)", *row)
            # Random, so that a ledger restored from a backup is never taken for the one in memory.
            state = secrets.token_hex(8)
            transaction.rows("DELETE FROM span_state")
            transaction.add("span_state", state=state)
            self._known = state, dict(draft.arrays)
        draft.saved = True
