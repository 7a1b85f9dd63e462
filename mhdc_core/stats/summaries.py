"""Weighted summaries of columns."""

import numpy as np

from mhdc_core.arrays import Flags, Floats

# A variance taken as E x² − (E x)² is rounding noise below this part of E x².
_FLAT = 1e-12


def effective_size(weights: Floats, repeats: Floats | None = None) -> float:
    """Kish's (Σw)² / Σw²: how many equally weighted rows would be as precise.

    With `repeats`, each weight is shared by that many rows.
    """
    return float(weights.sum() ** 2 / (weights @ (weights if repeats is None else weights / repeats)))


def varies(means: Floats, variances: Floats) -> Flags:
    """Whether each column is more than constant, relative to its own size."""
    return variances > _FLAT * (variances + means**2)


def root_mean_square(values: Floats, weights: Floats) -> Floats:
    """Of each column, under weights that sum to one."""
    return np.asarray(np.sqrt(weights @ values**2))


def least_squares(columns: Floats, response: Floats, weights: Floats) -> Floats:
    """Minimum-norm coefficients, for a few columns on a common scale."""
    weighted = columns.T * weights
    return np.asarray(np.linalg.lstsq(weighted @ columns, weighted @ response, rcond=1e-10)[0])
