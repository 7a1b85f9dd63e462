"""What an estimator needs from an estimating equation S = S_a(Y, Z; β) + S_b(Z; β)."""

import math
from abc import ABC, abstractmethod
from copy import copy
from typing import Self

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.reasons import Cause, Reason
from mhdc_core.stats.sample import Design, TargetCoordinates
from mhdc_core.stats.score import Point
from mhdc_core.stats.summaries import least_squares
from mhdc_core.stats.whitening import leading_term, unwhitening


class Equation(ABC):
    """Parts are n × k for n rows; a Jacobian is the k × k weighted sum of the rows' derivatives.

    Unless a subclass says otherwise, β holds the coefficients of the whitened terms.
    """

    # Whether S_a depends on β, so that sources take part in Newton steps and are refitted as β moves.
    moves = False
    # Whether the Jacobian is a kernel estimate of a density, from the source's rows.
    smoothed = False
    # Whether S is affine in β, so that one Newton step is exact.
    affine = False
    # Whether z is Z̃, which puts the parameters and the equations on one scale, or else Z.
    whitened = True
    # The link of the outcome models.
    link = "identity"
    # The formula's offset at each row, which a link adds to Z'β.
    index_offset: Floats | float = 0.0

    def __init__(self, design: Design, coordinates: TargetCoordinates) -> None:
        self._coordinates = coordinates
        self.response = design.response
        self.names = design.terms
        self.size = len(design.terms)
        self.to_formula_scale = unwhitening(coordinates)

    def with_index_offset(self, values: Floats | None) -> Self:
        """The equation for rows that have this offset."""
        if values is None:
            return self
        bound = copy(self)
        bound.index_offset = values
        return bound

    @abstractmethod
    def source(self, y: Floats, z: Floats, point: Point) -> Floats:
        """S_a."""

    @abstractmethod
    def target(self, z: Floats, point: Point) -> Floats:
        """S_b."""

    def source_jacobian(self, y: Floats, z: Floats, point: Point, weights: Floats) -> Floats:
        return np.zeros((self.size, self.size))

    def target_jacobian(self, z: Floats, point: Point, weights: Floats) -> Floats:
        return np.zeros((self.size, self.size))

    def smooth_jacobian(self, y: Floats, z: Floats, point: Point, weights: Floats) -> Floats | None:
        """A steadier `source_jacobian` for the variance, if there is one."""
        return None

    def expected(self, mean: Floats, spread: float, z: Floats, point: Point) -> Floats:
        """A stand-in for E(S_a | x), from a model's mean of Y and the spread about it."""
        return self.source(mean, z, point)

    def expected_jacobian(
        self, mean: Floats, spread: float, z: Floats, point: Point, weights: Floats
    ) -> Floats:
        return self.source_jacobian(mean, z, Point(point.beta, math.hypot(point.bandwidth, spread)), weights)

    def offset(self, centre: float, z: Floats, point: Point) -> Floats:
        """A function of Z that is moved from the sources' part to the target's, so that Y is centred."""
        return self.source(np.full(len(z), centre), z, point)

    @abstractmethod
    def start(self, y: Floats, z: Floats, weights: Floats) -> Floats:
        """Where Newton's method starts on one source's own rows."""

    def spread(self, y: Floats, z: Floats, weights: Floats) -> float:
        """The scale of the least-squares residuals: their SD, or less if their quartiles say so."""
        residuals = y - z @ least_squares(z, y, weights)
        sd = float(np.sqrt(weights @ residuals**2))
        low, high = np.quantile(residuals, [0.25, 0.75])
        return min(sd, float(high - low) / 1.349) if high - low > 1e-6 * sd else sd

    def bandwidth(self, spread: float, size: float) -> float:
        return 0.0

    def check_response(self, site: str, y: Floats) -> None:  # noqa: B027
        """Raise an `InputError` if y is outside the equation's range."""

    def report(self, beta: Floats) -> tuple[Floats, Floats]:
        """The values of interest, before `to_formula_scale`, and their derivative in β."""
        return beta, np.eye(self.size)

    def explain_divergence(self, direction: Floats) -> Reason:
        """Why Newton's method, last heading in `direction`, found no root."""
        return Reason(
            Cause.NOT_CONVERGED, f"Newton's method did not converge on {self.leading_term(direction)}"
        )

    def leading_term(self, direction: Floats) -> str:
        return leading_term(self.names, self._coordinates, direction)
