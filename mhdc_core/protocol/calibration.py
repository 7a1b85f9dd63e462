"""The four requests of one calibration fit, in their order. A site keeps the fit under the name `fit`."""

from dataclasses import dataclass

from mhdc_core.arrays import Flags
from mhdc_core.protocol.checker import Checker, ModelledFit, check_shape, require
from mhdc_core.protocol.request import BaseRequest, Role
from mhdc_core.stats.calibration.models import (
    Calibration,
    FitSetting,
    ModelMoments,
    Models,
    Projection,
    Share,
)
from mhdc_core.stats.calibration.relaxations import RELAXATION_NAMED
from mhdc_core.stats.score import Point

# A source keeps several vectors for each fit. The target takes part in every source's.
_MOST_SOURCE_FITS = 8
_MOST_TARGET_FITS = 4_000


@dataclass(frozen=True)
class FitModels(FitSetting, BaseRequest[Models]):
    """Fit the working models."""

    fit: str

    answer = Models
    roles = Role.SOURCE
    releases = "coefficients of models for the response and for the weights"
    stage = "Fitting working models"

    def check(self, checker: Checker) -> None:
        moments = self.target_moments
        require(len({*checker.modelled, self.fit}) <= _MOST_SOURCE_FITS, "the count of fits")
        checker.by_feature("the usable columns", self.usable, self.crossable)
        checker.share(self.share)
        checker.by_product("the target's means", moments.means)
        checker.by_product("the target's variances", moments.variances)
        require(moments.variances is not None and (moments.variances >= 0).all(), "the target's variances")
        require(
            0 < moments.mass <= 1 + 1e-9 and moments.size > 0 and self.deff >= 1 - 1e-9, "the target's size"
        )

    def check_answer(self, answer: Models, checker: Checker) -> None:
        checker.models(answer)

    def record(self, answer: Models, checker: Checker) -> None:
        checker.modelled[self.fit] = ModelledFit(answer, self.usable, self.crossable)


@dataclass(frozen=True)
class DescribeModels(BaseRequest[ModelMoments]):
    """Summarise the columns that a source's models define."""

    fit: str
    share: Share | None
    usable: Flags
    crossable: Flags
    models: Models
    point: Point

    answer = ModelMoments
    roles = Role.TARGET
    releases = "means and variances of columns under a source's models"

    def check(self, checker: Checker) -> None:
        require(len(checker.modelled) + len(checker.fitted) < _MOST_TARGET_FITS, "the count of fits")
        checker.by_feature("the usable columns", self.usable, self.crossable)
        checker.share(self.share)
        checker.models(self.models)
        checker.point(self.point)

    def check_answer(self, answer: ModelMoments, checker: Checker) -> None:
        checker.model_moments(answer, self._fit_at(checker))

    def record(self, answer: ModelMoments, checker: Checker) -> None:
        checker.modelled[self.fit] = self._fit_at(checker)

    def _fit_at(self, checker: Checker) -> ModelledFit:
        return ModelledFit(self.models, self.usable & checker.usable, self.crossable & checker.crossable)


@dataclass(frozen=True)
class Calibrate(BaseRequest[Calibration]):
    """Find the weights and the projection, and sum the score under them."""

    fit: str
    moments: ModelMoments
    point: Point

    answer = Calibration
    roles = Role.SOURCE
    releases = "weighted sums of residuals and columns, their coefficients, and the weights by tenths"
    stage = "Calibrating"

    def check(self, checker: Checker) -> None:
        require(self.fit in checker.modelled, "a calibration before its models")
        checker.model_moments(self.moments, checker.modelled[self.fit])
        checker.point(self.point)

    def check_answer(self, answer: Calibration, checker: Checker) -> None:
        checker.projection(answer.projection, checker.modelled[self.fit])
        checker.score(answer.score)
        require(answer.relaxation in RELAXATION_NAMED, "the relaxation")
        check_shape("the means", answer.means, checker.stored)
        require(
            answer.weight_shares.ndim == 1 and 1 <= answer.weight_shares.size <= 10, "the weights' shares"
        )

    def record(self, answer: Calibration, checker: Checker) -> None:
        checker.fitted.add(self.fit)


@dataclass(frozen=True)
class Done:
    pass


@dataclass(frozen=True)
class SetProjection(BaseRequest[Done]):
    """Take a source's projection as the target's part of the fit."""

    fit: str
    projection: Projection

    answer = Done
    roles = Role.TARGET
    releases = "an acknowledgement"

    def check(self, checker: Checker) -> None:
        require(self.fit in checker.modelled, "a projection before its models")
        checker.projection(self.projection, checker.modelled[self.fit])

    def record(self, answer: Done, checker: Checker) -> None:
        del checker.modelled[self.fit]
        checker.fitted.add(self.fit)
