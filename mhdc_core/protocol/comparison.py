"""The request behind the transport method: how a site's rows depart from an outcome model that all share."""

from dataclasses import dataclass

import numpy as np

from mhdc_core.protocol.checker import Checker, check_shape, require
from mhdc_core.protocol.request import BaseRequest, Role
from mhdc_core.stats.calibration.models import Models
from mhdc_core.stats.calibration.shared_model import SharedModel
from mhdc_core.stats.inference.model_comparison import ModelComparison
from mhdc_core.stats.links import LINKS
from mhdc_core.stats.score import Point


@dataclass(frozen=True)
class CompareWithModel(BaseRequest[ModelComparison]):
    """With `labelled`, the target answers for its rows that have a response. Otherwise it has no own fit."""

    model: SharedModel
    start: Point
    variance: str
    labelled: bool

    answer = ModelComparison
    roles = Role.ANY
    releases = (
        "its own regression beside that of a model's predictions, with variances and any sums by time block"
    )
    stage = "Comparing the sites"

    def check(self, checker: Checker) -> None:
        models, weights = self.model.models, self.model.weights
        arms = len(checker.design.arms) or 1
        require(0 < len(models) <= arms * len(LINKS), "the count of models")
        check_shape("the models' weights", weights, len(models))
        require((weights > 0).all() and weights.sum() < arms + 1e-9, "the models' weights")
        for model in models:
            checker.models(Models((), (model,), 0.0, ()))
            require(checker.usable[model.score.index].all(), "a model of a withheld column")
        checker.point(self.start)
        checker.variance(self.variance)
        require(not self.labelled or (checker.is_target and checker.plan.labelled), "labelled rows")

    def check_answer(self, answer: ModelComparison, checker: Checker) -> None:
        width, own = len(checker.equation.names), answer.own
        check_shape("the modelled fit", answer.modelled, width)
        check_shape("the design", answer.design, width, width)
        require((np.diag(answer.design) > 0).all() and answer.unit_size >= 1 - 1e-9, "the design")
        require((own is None) == (checker.is_target and not self.labelled), "the own fit")
        if own is not None:
            for values in (own.value, own.row_variance, own.unit_variance):
                check_shape("the own fit", values, width)
            require((own.row_variance >= 0).all() and (own.unit_variance >= 0).all(), "the variances")
            require(
                (own.blocks is None) == (own.block_sums is None) == (self.variance != "block"), "the blocks"
            )
            if own.blocks is not None:
                check_shape("the blocks", own.blocks, own.blocks.size)
                check_shape("the blocks' sums", own.block_sums, own.blocks.size, width)
