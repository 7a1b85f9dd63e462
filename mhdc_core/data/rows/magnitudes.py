"""Numbers whose squares and fourth powers, which variances need, would overflow or vanish."""

from collections.abc import Sequence

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.data.formula.coding import Product, product_name
from mhdc_core.errors import InputError

_LARGEST = 1e60


def check_magnitudes(site: str, names: Sequence[Product | str], columns: Floats, tiny_too: bool) -> None:
    """Refuse a huge value, and with `tiny_too` a column that is tiny throughout but not zero."""
    sizes = np.maximum(np.fmax.reduce(columns, initial=0.0), -np.fmin.reduce(columns, initial=0.0))
    for j in np.flatnonzero((sizes > _LARGEST) | (tiny_too & (sizes > 0) & (sizes < 1 / _LARGEST)))[:1]:
        name = names[int(j)]
        fault = "has a value beyond ±1e60, too large" if sizes[j] > 1 else "lies within ±1e-60, too small"
        raise InputError(
            f"{site}: {name if isinstance(name, str) else product_name(name)} {fault} to compute with. "
            "Change its unit, or if such a value means missing, list it under [missing] codes."
        )
