"""The requests for sums over a site's rows: an equation's score, and what its variance needs."""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.protocol.checker import Checker, check_shape, require
from mhdc_core.protocol.request import BaseRequest, Role
from mhdc_core.stats.inference.influence import InfluenceSums, PowerSums
from mhdc_core.stats.score import Point, Score

_MOST_INFLUENCE_COLUMNS = 5_000


@dataclass(frozen=True)
class Evaluate(BaseRequest[Score]):
    """A site's part of the equation that adds up `fits`.

    With no fits, a source gives the sum of the whole of S over its own unweighted rows.
    """

    fits: tuple[str, ...]
    point: Point

    answer = Score
    roles = Role.ANY
    releases = "sums for one step of the regression"

    def check(self, checker: Checker) -> None:
        distinct = set(self.fits)
        require(distinct <= checker.fitted and len(distinct) == len(self.fits), "a sum before its fit")
        require(checker.is_target or len(self.fits) < 2, "the count of fits")
        checker.point(self.point)

    def check_answer(self, answer: Score, checker: Checker) -> None:
        checker.score(answer)


@dataclass(frozen=True)
class SumInfluence(BaseRequest[InfluenceSums]):
    """Sums of ψ_i, a row's centred terms in each of `equations`, side by side."""

    equations: tuple[Evaluate, ...]
    variance: str

    answer = InfluenceSums
    roles = Role.ANY
    releases = "sums of products of residuals, and sums by time block if the study has a clock"
    stage = "Estimating variances"

    def check(self, checker: Checker) -> None:
        checker.variance(self.variance)
        distinct = len({equation.fits for equation in self.equations})
        require(0 < distinct == len(self.equations), "the equations")
        require(distinct * checker.equation.size <= _MOST_INFLUENCE_COLUMNS, "the count of equations")
        for equation in self.equations:
            equation.check(checker)

    def check_answer(self, answer: InfluenceSums, checker: Checker) -> None:
        width = len(self.equations) * checker.equation.size
        require(answer.units >= 1, "the count of units")
        require((answer.adjusted is None) == (self.variance in ("paper", "block")), "the cross-products")
        for matrix in (answer.rows, answer.adjusted):
            if matrix is not None:
                check_shape("the cross-products", matrix, width, width)
                least = np.linalg.eigvalsh((matrix + matrix.T) / 2)[0]
                require(least >= -1e-9 * np.abs(matrix).max(), "the cross-products")
        if self.variance == "block":
            check_shape("the blocks", answer.blocks, answer.units)
            check_shape("the blocks' sums", answer.block_sums, answer.units, width)


@dataclass(frozen=True)
class SumPowers(BaseRequest[PowerSums]):
    """Fourth-order sums over units: Σ (Lψ)⁴ for each row of L = `linear`, and Σ (ψ'Qψ)² for `quadratic`."""

    influence: SumInfluence
    linear: Floats
    quadratic: Floats | None

    answer = PowerSums
    roles = Role.ANY
    releases = "sums of fourth powers of residuals"

    def check(self, checker: Checker) -> None:
        require(self.influence.variance != "block", "the kind of variance")
        self.influence.check(checker)
        equation, equations = checker.equation, len(self.influence.equations)
        width = equations * equation.size
        require(self.linear.ndim == 2 and self.linear.shape[1] == width, "the shape of the combinations")
        # Each estimate's coefficients, and those of their combination.
        most = (equations + 1) * max(equation.size, len(equation.names))
        require(len(self.linear) <= most, "the count of combinations")
        if self.quadratic is not None:
            check_shape("the quadratic form", self.quadratic, width, width)

    def check_answer(self, answer: PowerSums, checker: Checker) -> None:
        check_shape("the sums", answer.linear, len(self.linear))
        require((answer.linear >= 0).all() and answer.quadratic >= 0, "the sums' signs")
