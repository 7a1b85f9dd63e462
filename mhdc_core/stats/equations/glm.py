"""Generalised linear models: S_a = YZ and S_b = −h(Z'β + offset)Z."""

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.errors import InputError
from mhdc_core.reasons import Cause, Reason
from mhdc_core.stats.equations.base import Equation
from mhdc_core.stats.links import LINKS
from mhdc_core.stats.score import Point
from mhdc_core.stats.summaries import least_squares


class Linear(Equation):
    affine = True

    def source(self, y: Floats, z: Floats, point: Point) -> Floats:
        return y[:, None] * z

    def target(self, z: Floats, point: Point) -> Floats:
        return -LINKS[self.link].mean(z @ point.beta + self.index_offset)[:, None] * z

    def target_jacobian(self, z: Floats, point: Point, weights: Floats) -> Floats:
        slopes = LINKS[self.link].slope(z @ point.beta + self.index_offset)
        return -(z.T * (weights * slopes)) @ z

    def start(self, y: Floats, z: Floats, weights: Floats) -> Floats:
        level = LINKS[self.link].index(float(weights @ y))
        return least_squares(z, np.full(len(z), level) - self.index_offset, weights)


class _Bounded(Linear):
    affine = False

    def _refuse(self, site: str, outside: Flags, allowed: str, way_out: str) -> None:
        if outside.any():
            problem = f"{site}: the response {self.response} must be {allowed}, and is not in"
            raise InputError(
                f"{problem} {outside.sum():,} of {len(outside):,} rows. {way_out}",
                shareable=f"{problem} one row or more. {way_out}",
            )


class Logistic(_Bounded):
    link = "logit"

    def check_response(self, site: str, y: Floats) -> None:
        self._refuse(
            site,
            (y < 0) | (y > 1),
            'between 0 and 1 for family = "logistic"',
            f"Write the event as a comparison, such as I({self.response} > 0), or choose another family.",
        )

    def explain_divergence(self, direction: Floats) -> Reason:
        return Reason(
            Cause.SEPARATION,
            f"{self.leading_term(direction)} separates the two values of {self.response} (separation), "
            "so its coefficient is infinite",
        )


class Poisson(_Bounded):
    link = "log"

    def start(self, y: Floats, z: Floats, weights: Floats) -> Floats:
        """From a constant, Newton's method would crawl after a few very large counts."""
        lifted = y + 0.1 * np.median(y[y > 0]) if y.any() else np.ones_like(y)
        return least_squares(z, np.log(lifted) - self.index_offset, weights * lifted)

    def check_response(self, site: str, y: Floats) -> None:
        self._refuse(
            site,
            y < 0,
            'zero or more for family = "poisson"',
            "If a negative value means missing, declare it so. Otherwise choose another family.",
        )

    def explain_divergence(self, direction: Floats) -> Reason:
        return Reason(
            Cause.SEPARATION,
            f"{self.leading_term(direction)} separates the zeros of {self.response} from the rest "
            "(separation), or a few counts dwarf all others, so its coefficient cannot be found",
        )
