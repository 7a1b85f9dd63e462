"""Z̃, the formula's terms in coordinates where the target's second moments are the identity."""

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Design, Sample, TargetCoordinates
from mhdc_core.stats.summaries import root_mean_square

_CONSTANT = 1e-11
_COLLINEAR = 1e-7


def find_whitening(site: str, sample: Sample, design: Design) -> tuple[Floats, Floats]:
    """The centre and the matrix W of Z̃ = (Z − centre) W.

    W is triangular, so a change of a variable's unit or origin leaves Z̃ as it is.
    """
    terms, weights = sample.terms, sample.weights
    centre = weights @ terms if design.intercept else np.zeros(terms.shape[1])
    centre[0] = 0.0
    centred = terms - centre
    scale = root_mean_square(centred, weights)
    for name, spread, size in zip(design.terms, scale, root_mean_square(terms, weights), strict=True):
        if spread <= _CONSTANT * size:
            raise InputError(
                f"{site}: the term {name} is constant, so it has no coefficient. Take it out of the formula."
            )
    triangle = np.asarray(np.linalg.qr(centred / scale * np.sqrt(weights)[:, None], mode="r"))
    diagonal = np.diag(triangle)
    for last in np.flatnonzero(np.abs(diagonal) < _COLLINEAR)[:1]:
        loadings = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
        others = ", ".join(design.terms[j] for j in np.flatnonzero(np.abs(loadings) > 1e-6))
        raise InputError(
            f"{site}: the term {design.terms[last]} is collinear with {others}, so their coefficients "
            "cannot be told apart. Take one of them out of the formula."
        )
    return centre, np.linalg.inv(triangle * np.sign(diagonal)[:, None]) / scale[:, None]


def whiten(terms: Floats, coordinates: TargetCoordinates) -> Floats:
    return (terms - coordinates.term_centre) @ coordinates.whitening


def unwhitening(coordinates: TargetCoordinates) -> Floats:
    """The matrix that turns coefficients of Z̃ into coefficients of Z."""
    matrix = coordinates.whitening.copy()
    matrix[0] -= coordinates.term_centre @ coordinates.whitening
    return matrix


def leading_term(terms: tuple[str, ...], coordinates: TargetCoordinates, direction: Floats) -> str:
    """The term that moves most, for its spread, when the coefficients of Z̃ move in `direction`."""
    moved = np.abs(coordinates.whitening @ direction) * np.linalg.norm(
        np.linalg.inv(coordinates.whitening), axis=0
    )
    # A slope that runs away drags the intercept with it.
    if terms[0] == "Intercept" and moved[1:].max(initial=0.0) > 1e-3 * moved[0]:
        moved[0] = 0.0
    return terms[int(np.flatnonzero(moved >= 0.7 * moved.max())[-1])]
