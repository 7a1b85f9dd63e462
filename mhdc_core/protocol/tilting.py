"""The requests behind entropy balancing: sums under trial weights, and then the weights that were found."""

from dataclasses import dataclass

from mhdc_core.protocol.calibration import Done
from mhdc_core.protocol.checker import Checker, check_index, check_shape, require
from mhdc_core.protocol.request import BaseRequest, Role
from mhdc_core.stats.calibration.entropy import BalanceRegression, Tilt, TiltedSums
from mhdc_core.stats.score import Point

# The name under which a site keeps the weights.
TILTED_FIT = "entropy"
MOST_TILTED = 1_000


def _check_tilt(tilt: Tilt, checker: Checker) -> None:
    check_index("the tilt", tilt.index, len(checker.design.features))
    check_shape("the tilt", tilt.values, len(tilt.index))
    require(len(tilt.index) <= MOST_TILTED, "the count of columns")
    require(checker.usable[tilt.index].all(), "a tilt of a withheld column")


@dataclass(frozen=True)
class SumTilted(BaseRequest[TiltedSums]):
    tilt: Tilt
    point: Point | None

    answer = TiltedSums
    roles = Role.SOURCE
    releases = "weighted means and covariances of columns and residuals, and the weights by tenths"
    stage = "Balancing"

    def check(self, checker: Checker) -> None:
        _check_tilt(self.tilt, checker)
        if self.point is not None:
            checker.point(self.point)

    def check_answer(self, answer: TiltedSums, checker: Checker) -> None:
        width = len(self.tilt.index)
        for values in (answer.means, answer.negative, answer.positive):
            check_shape("the means", values, width)
        check_shape("the covariances", answer.covariance, width, width)
        require(answer.effective_size >= 1 - 1e-9, "the effective size")
        if self.point is not None:
            shares = answer.weight_shares
            require(shares is not None and shares.ndim == 1 and 1 <= shares.size <= 10, "the weights' shares")
            check_shape("the covariances", answer.cross, width, checker.equation.size)
            require(answer.score, "the score")
            assert answer.score is not None
            checker.score(answer.score)


@dataclass(frozen=True)
class SetTilt(BaseRequest[Done]):
    """Keep the fit `TILTED_FIT`. A source's weights add up to `mass`, and its terms are the residuals of the
    `regression`. The target's terms, at `point` only, are the regression's fitted values.
    """

    tilt: Tilt
    mass: float
    regression: BalanceRegression
    point: Point

    answer = Done
    roles = Role.ANY
    releases = "an acknowledgement"

    def check(self, checker: Checker) -> None:
        _check_tilt(self.tilt, checker)
        width = len(self.tilt.index)
        require(0 < self.mass <= 1 + 1e-9, "the mass")
        check_shape("the means", self.regression.means, width)
        check_shape("the slopes", self.regression.slopes, width, checker.equation.size)
        check_shape("the precision", self.regression.precision, width, width)
        checker.point(self.point)

    def record(self, answer: Done, checker: Checker) -> None:
        checker.fitted.add(TILTED_FIT)
