"""The reference arm's mean, and each other arm's difference from it."""

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.stats.equations.base import Equation
from mhdc_core.stats.sample import Design, TargetCoordinates
from mhdc_core.stats.score import Point


class Arms(Equation):
    """`y` is n × arms: each row's stand-in for its response under every arm.

    A row is contrasted with itself, so a source's baseline never enters a difference, however sources are
    weighted. The `family` checks the response, and gives the outcome models their link.
    """

    affine = True
    whitened = False

    def __init__(self, design: Design, coordinates: TargetCoordinates, family: Equation) -> None:
        super().__init__(design, coordinates)
        self._family, self.link, self.size = family, family.link, len(design.arms)
        self.names = (f"mean[{design.arms[0]}]", *(f"difference[{arm}]" for arm in design.arms[1:]))
        self.to_formula_scale = np.eye(self.size)
        # From the arms' values to the parameters.
        self.contrasts = np.eye(self.size)
        self.contrasts[0, 1:] = -1

    def source(self, y: Floats, z: Floats, point: Point) -> Floats:
        return y @ self.contrasts

    def target(self, z: Floats, point: Point) -> Floats:
        return np.tile(-point.beta, (len(z), 1))

    def target_jacobian(self, z: Floats, point: Point, weights: Floats) -> Floats:
        return np.asarray(-weights.sum() * np.eye(self.size))

    def expected(self, mean: Floats, spread: float, z: Floats, point: Point) -> Floats:
        """One arm's model is offered to every equation, and the projection finds its coefficient there."""
        return self.source(mean, z, point) if mean.ndim == 2 else np.tile(mean[:, None], self.size)

    def offset(self, centre: float, z: Floats, point: Point) -> Floats:
        return self.source(np.full((len(z), self.size), centre), z, point)

    def start(self, y: Floats, z: Floats, weights: Floats) -> Floats:
        return np.asarray(weights @ y @ self.contrasts)

    def check_response(self, site: str, y: Floats) -> None:
        self._family.check_response(site, y)

    def leading_term(self, direction: Floats) -> str:
        return self.names[int(np.argmax(np.abs(direction)))]
