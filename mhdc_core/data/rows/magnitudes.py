"""Numbers whose squares and fourth powers, which variances need, would overflow or vanish."""

from collections.abc import Sequence

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.errors import InputError

_LARGEST = 1e60


def check_magnitudes(site: str, names: Sequence[str], columns: Floats, small_too: bool) -> Floats:
    """Each column's largest absolute value. With `small_too`, one that is tiny but not zero is refused."""
    sizes: Floats = np.maximum(columns.max(axis=0, initial=0.0), -columns.min(axis=0, initial=0.0))
    for j in np.flatnonzero((sizes > _LARGEST) | (small_too & (sizes > 0) & (sizes < 1 / _LARGEST)))[:1]:
        fault = "has a value beyond ±1e60, too large" if sizes[j] > 1 else "lies within ±1e-60, too small"
        raise InputError(
            f"{site}: {names[j]} {fault} to compute with. Change its unit, or if such a value means missing, "
            "list it under [missing] codes."
        )
    return sizes
