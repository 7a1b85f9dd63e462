"""The partial correlation of the response with each term, given the others.

It is a function of the second moments of (Y, Z), so those are the parameters. Only Y² and YZ need the
sources. This module uses nothing but the public `Equation`, and is the manual's worked example.
"""

from collections.abc import Sequence

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.stats.equations.definition import Equation


def _products(y: Floats, z: Floats) -> Floats:
    """Each row's products of pairs from (y, z), the upper triangle by rows."""
    joint = np.column_stack([y, z])
    first, second = np.triu_indices(joint.shape[1])
    return joint[:, first] * joint[:, second]


def _without_response(z: Floats) -> Floats:
    return _products(np.zeros(len(z)), z)


def _names(terms: Sequence[str]) -> list[str]:
    names = ["the response", *terms]
    return [f"the mean of {a} × {b}" for i, a in enumerate(names) for b in names[i:]]


def _correlations(moments: Floats, terms: Sequence[str]) -> dict[str, float]:
    matrix = np.zeros((len(terms) + 1, len(terms) + 1))
    matrix[np.triu_indices(len(matrix))] = moments
    matrix += np.triu(matrix, 1).T
    scale = np.sqrt(np.diag(matrix))
    precision = np.linalg.pinv(matrix / np.outer(scale, scale), rcond=1e-15)
    partial = -precision[0, 1:] / np.sqrt(precision[0, 0] * np.diag(precision)[1:])
    return {term: value for term, value in zip(terms, partial, strict=True) if term != "Intercept"}


PARTIAL_CORRELATION = Equation(
    name="partial-correlation",
    source=lambda y, z: _products(y, z) - _without_response(z),
    target=lambda z, moments: _without_response(z) - moments,
    parameters=_names,
    start=lambda y, z: _products(y, z).mean(axis=0),
    report=_correlations,
)
