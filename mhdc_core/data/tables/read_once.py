"""A table that several fits share."""

import threading
from collections.abc import Collection, Sequence

from mhdc_core.data.tables.cells import Cells, Table


class ReadOnceTable:
    """It keeps the cells that it has read, so it must not outlive its run."""

    def __init__(self, table: Table) -> None:
        self.site, self.options = table.site, table.options
        self._table, self._lock = table, threading.Lock()
        self._cells: dict[object, Cells] = {}

    def headers(self) -> tuple[str, ...]:
        return self._table.headers()

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        key = (tuple(names), tuple(as_text))
        with self._lock:
            if key not in self._cells:
                self._cells[key] = self._table.read(names, as_text)
            return self._cells[key]
