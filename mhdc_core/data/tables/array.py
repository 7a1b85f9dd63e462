"""A table of numbers that is already a matrix."""

from collections.abc import Collection, Sequence

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.data.tables.cells import Cells
from mhdc_core.data.tables.header import absent
from mhdc_core.data.tables.options import SiteFile
from mhdc_core.errors import InputError


def place_by_position(row: int) -> str:
    return f"row {row} (counting from 0)"


class ArrayTable:
    """Names must match exactly, since no user typed them."""

    options = SiteFile("")

    def __init__(self, site: str, names: Sequence[str], matrix: Floats) -> None:
        if matrix.ndim != 2 or matrix.shape[1] != len(names):
            raise InputError(f"{site} has {len(names)} names for a matrix of shape {matrix.shape}.")
        self.site = site
        self._names = tuple(names)
        self._matrix = matrix

    def headers(self) -> tuple[str, ...]:
        return self._names

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        places = {name: place for place, name in enumerate(self._names)}
        if lacking := [name for name in names if name not in places]:
            raise absent(self.site, self._names, lacking)
        index = {name: places[name] for name in names}
        return Cells(self.site, np.asarray(self._matrix, dtype=np.float64), index, place_by_position)
