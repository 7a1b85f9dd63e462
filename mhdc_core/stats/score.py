"""An estimating equation's value at a point."""

from dataclasses import dataclass

from mhdc_core.arrays import Floats


@dataclass(frozen=True)
class Point:
    """Where an estimating equation is evaluated: its parameters, and a quantile's bandwidth."""

    beta: Floats
    bandwidth: float


@dataclass(frozen=True)
class Score:
    """A site's part of an estimating equation (k), and its Jacobian (k × k).

    `smooth_jacobian` is a steadier estimate of it for the variance, where the equation has one.
    """

    value: Floats
    jacobian: Floats
    smooth_jacobian: Floats | None

    @property
    def jacobian_for_variance(self) -> Floats:
        return self.jacobian if self.smooth_jacobian is None else self.smooth_jacobian
