"""The solver by itself: empirical-likelihood weights for the user's own columns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mhdc_core.arrays import Floats
from mhdc_core.errors import InputError
from mhdc_core.stats.solver import DenseColumns, calibration_weights

# Sums of squares of larger numbers overflow.
_LARGEST = 1e150


@dataclass(frozen=True)
class Calibration:
    """Positive row weights p that sum to one, and Kish's effective size 1/Σp²."""

    weights: Floats
    effective_size: float


def calibrate(
    exact: ArrayLike | None = None,
    soft: ArrayLike | None = None,
    tolerance: ArrayLike | None = None,
    *,
    design_weights: ArrayLike | None = None,
    solver: str = "native",
) -> Calibration:
    """The weights p that maximise Σ d_i log p_i subject to Σp = 1, exact'p = 0 and |soft'p| ≤ tolerance.

    `exact` and `soft` have a row for each observation. Their columns come centred at the target's means,
    and are not rescaled. Exact columns may be redundant. `tolerance` is needed with `soft`: one number, or
    one for each column. `design_weights` are the d_i, equal by default. `solver` is "native" or "cvxpy".

    Raises `InputError` for unusable arguments, `InfeasibleError` if no positive weights meet the
    constraints, and `EstimationError` if the solver stops early.
    """
    given = {
        name: _matrix(name, values)
        for name, values in (("exact", exact), ("soft", soft))
        if values is not None
    }
    if not given:
        raise InputError("There is nothing to calibrate on. Pass `exact`, `soft` or both.")
    lengths = [len(matrix) for matrix in given.values()]
    if lengths[0] != lengths[-1]:
        raise InputError(
            f"`exact` has {lengths[0]} rows and `soft` has {lengths[1]}. Give both one row per observation."
        )
    empty = np.empty((lengths[0], 0))
    exact, soft = given.get("exact", empty), given.get("soft", empty)
    tolerances = _tolerances(tolerance, soft.shape[1])
    # A tolerance of zero is an exact constraint, and only exact columns may be redundant at no cost.
    if (strict := np.broadcast_to(tolerances == 0, soft.shape[1])).any():
        exact, tolerances = np.column_stack([exact, soft[:, strict]]), np.where(strict, np.inf, tolerances)
    solution = calibration_weights(
        exact,
        DenseColumns(soft),
        tolerances,
        base=None if design_weights is None else _base(design_weights, lengths[0]),
        backend=solver,
    )
    return Calibration(solution.weights, solution.effective_size)


def _numbers(name: str, values: ArrayLike) -> Floats:
    if np.ma.is_masked(values):  # type: ignore[no-untyped-call, unused-ignore]
        raise InputError(f"`{name}` has masked values. Drop those rows or fill them in.")
    problem = f"`{name}` must be a dense, rectangular array of real numbers. Convert or drop anything else."
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise InputError(problem)
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(problem) from error


def _matrix(name: str, values: ArrayLike) -> Floats:
    matrix = _numbers(name, values)
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or not len(matrix):
        raise InputError(
            f"`{name}` has shape {matrix.shape}. Give it a row per observation and a column per constraint."
        )
    if not matrix.flags.forc:
        matrix = np.asfortranarray(matrix)
    cells = matrix.ravel(order="K")
    # One quick pass clears nearly every matrix, since a bad cell spoils the sum of squares.
    with np.errstate(all="ignore"):
        suspect = not cells @ cells < _LARGEST**2
    if suspect and len(bad := np.argwhere(~(np.abs(matrix) < _LARGEST))):
        row, column = bad[0]
        raise InputError(
            f"`{name}` holds {matrix[row, column]} in row {row}, column {column} (counting from 0). Values "
            f"must be finite and under {_LARGEST:.0e} in size: drop the row, fill it in or rescale."
        )
    return matrix


def _tolerances(tolerance: ArrayLike | None, columns: int) -> Floats:
    if tolerance is None:
        if columns:
            raise InputError("`soft` needs a `tolerance`: how far from zero each weighted mean may lie.")
        return np.empty(0)
    values = _numbers("tolerance", tolerance)
    if values.shape not in ((), (columns,)):
        raise InputError(
            f"`tolerance` has shape {values.shape} and `soft` has {columns} columns. "
            "Give one number, or one for each column."
        )
    if not (values >= 0).all():
        raise InputError("`tolerance` is negative or missing. Give numbers that are zero or more.")
    return values


def _base(design_weights: ArrayLike, rows: int) -> Floats:
    values = _numbers("design_weights", design_weights)
    if values.shape != (rows,):
        raise InputError(f"`design_weights` has shape {values.shape}. Give one for each of the {rows} rows.")
    if len(bad := np.flatnonzero(~((values > 0) & np.isfinite(values)))):
        raise InputError(
            f"`design_weights` holds {values[bad[0]]} in row {bad[0]} (counting from 0). "
            "Weights must be positive and finite: correct it or drop the row."
        )
    base: Floats = values / values.max()
    base /= base.sum()
    return base
