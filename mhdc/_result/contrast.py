"""Wald tests of linear combinations of the coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.errors import InputError
from mhdc_core.stats.inference.distributions import f_tail
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.wording import suggestion


@dataclass(frozen=True)
class Contrast:
    """Each combination's estimate and interval, and the joint test: F on `df` and `denominator_df`."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    statistic: float
    df: int
    p_value: float
    denominator_df: float


def combine(numbers: Estimate, matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's estimate, standard error, and degrees of freedom: the fewest among the terms in it."""
    variances = np.einsum("ij,ij->i", matrix @ numbers.vcov, matrix)
    dof = np.where(matrix != 0, numbers.dof, np.inf).min(axis=1)
    return matrix @ numbers.coef, np.sqrt(np.maximum(variances, 0.0)), dof


def wald_test(terms: tuple[str, ...], numbers: Estimate, weights: Any, value: Any, level: float) -> Contrast:
    matrix = _matrix(terms, weights)
    estimate, se, dof = combine(numbers, matrix)
    try:
        gap = estimate - np.broadcast_to(np.asarray(value, dtype=np.float64), estimate.shape)
    except (TypeError, ValueError):
        raise InputError(f"`value` must be one number, or {len(matrix)}: one for each combination.") from None
    vcov = matrix @ numbers.vcov @ matrix.T
    if not se.all() or np.linalg.matrix_rank(vcov / np.outer(se, se), tol=1e-12) < len(matrix):
        raise InputError("A combination is empty, has no variance, or repeats the others. Leave it out.")
    statistic = float((gap / se) @ np.linalg.solve(vcov / np.outer(se, se), gap / se)) / len(matrix)
    lower, upper = Estimate(estimate, vcov, dof).interval(level)
    df, fewest = len(matrix), float(dof.min())
    return Contrast(estimate, se, lower, upper, statistic, df, f_tail(df, fewest, statistic), fewest)


def find_term(terms: tuple[str, ...], name: object) -> int:
    """A term's place, with its spaces written in any way."""
    if name in terms:
        return terms.index(name)
    alike = [j for j, term in enumerate(terms) if term.replace(" ", "") == str(name).replace(" ", "")]
    if len(alike) != 1:
        hint = suggestion(str(name), terms)
        raise InputError(f"There is no term {name!r}.{hint} The terms are {', '.join(terms)}.")
    return alike[0]


def _matrix(terms: tuple[str, ...], weights: Any) -> Floats:
    def row(entry: Any) -> Any:
        if not isinstance(entry, Mapping):
            return entry
        found = [0.0] * len(terms)
        for name, weight in entry.items():
            found[find_term(terms, name)] += weight
        return found

    problem = (
        f'A combination is a dict such as {{"{terms[-1]}": 1}}, or {len(terms)} numbers, one for each term.'
    )
    try:
        rows = [row(entry) for entry in weights] if isinstance(weights, list | tuple) else row(weights)
        matrix = np.atleast_2d(np.asarray(rows, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(problem) from None
    if matrix.ndim != 2 or matrix.shape[1] != len(terms) or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(problem)
    return matrix
