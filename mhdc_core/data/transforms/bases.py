"""The columns of ns() and poly(), and the numbers from the target that define them."""

import numpy as np

from mhdc_core.arrays import Floats

_BOUNDARY = 0.01
_DEGENERATE = 1e-7


class TooFewValuesError(ValueError):
    """The rows cannot support so many columns."""


def spline_knots(values: Floats, weights: Floats, df: int, least: int) -> Floats:
    """The df + 1 knots: the quantiles k/df, between those at 1% and 99%.

    `least` rows lie outside each boundary knot or on it, and as many from one knot to the next.
    """
    if len(values) <= 2 * least:
        raise TooFewValuesError
    order = np.argsort(values, kind="stable")
    ordered, below = values[order], np.cumsum(weights[order]) - weights[order]
    # With equal weights, these are R's default quantiles.
    knots = np.interp([_BOUNDARY, *np.arange(1, df) / df, 1 - _BOUNDARY], below / below[-1], ordered)
    knots[0], knots[-1] = max(knots[0], ordered[least]), min(knots[-1], ordered[-1 - least])
    if np.diff(np.searchsorted(ordered, knots, side="right")).min() < least:
        raise TooFewValuesError
    return np.asarray(knots)


def spline_columns(values: Floats, knots: Floats) -> Floats:
    """n × df. Column k is the natural cubic spline that is one at knots[k + 1], and zero at the others."""
    # Here, so that only a spline makes an agent import scipy.
    from scipy.interpolate import CubicSpline

    unit = knots[-1] - knots[0]
    spline = CubicSpline((knots - knots[0]) / unit, np.eye(len(knots))[:, 1:], bc_type="natural")
    scaled = (values - knots[0]) / unit
    inside = np.clip(scaled, 0, 1)
    return np.asarray(spline(inside) + (scaled - inside)[:, None] * spline(inside, 1))


def polynomial_recurrence(values: Floats, weights: Floats, degree: int, least: int) -> Floats:
    """a₁, b₁, a₂, b₂, ... of the polynomials b_k p_k = (x − a_k) p_{k−1} − b_{k−1} p_{k−2}, with p₀ = 1.

    They are orthonormal under the weights. Each degree needs `least` rows.
    """
    if len(values) < degree * least:
        raise TooFewValuesError
    earlier, current, length = np.zeros(len(values)), np.ones(len(values)), 0.0
    found = []
    for _ in range(degree):
        centre = float(weights @ (values * current**2))
        following = (values - centre) * current - length * earlier
        length = float(np.sqrt(weights @ following**2))
        if length <= _DEGENERATE * np.ptp(values) or not np.ptp(values):
            raise TooFewValuesError
        earlier, current = current, following / length
        found += [centre, length]
    return np.array(found)


def polynomial_columns(values: Floats, recurrence: Floats) -> Floats:
    """n × degree."""
    columns, last = [np.zeros(len(values)), np.ones(len(values))], 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for centre, length in recurrence.reshape(-1, 2):
            columns.append(((values - centre) * columns[-1] - last * columns[-2]) / length)
            last = length
    return np.column_stack(columns[2:])
