"""All sources' rows as one source. This moves rows, so it exists in pooled mode only."""

from collections.abc import Sequence

from mhdc_core import messages as m
from mhdc_core.arrays import Floats
from mhdc_core.calibration.aipw import augmented_weighting
from mhdc_core.calibration.fit import Weighting, WorkingModels, calibrate_source
from mhdc_core.calibration.ladder import LADDER_WITHOUT_PC
from mhdc_core.calibration.outcome_model import predict
from mhdc_core.site_rows import stack_rows
from mhdc_core.sites.source import Source

STACK = "the sources together"


class Stack(Source):
    """The fits "mhdc" and "hc" take the models that the members fitted for "mhdc". "aipw" fits its own."""

    def __init__(self, members: Sequence[Source]) -> None:
        self.name, self.members, self._memo = STACK, members, {}
        self.rows = stack_rows([member.rows for member in members])
        self.census = self._take_census()
        self._forget_fits()

    def member_weights(self, fit: str) -> dict[str, Floats]:
        weights, pairs = self.weightings[fit].weights, zip(self.members, self.rows.strata, strict=True)
        return {member.name: member.rows.by_input_row(weights[stratum]) for member, stratum in pairs}

    def _fit_models(self, request: m.FitModels, models: int | None = None) -> m.Models:
        if request.fit == "aipw":
            return super()._fit_models(request, models=1)
        owned = [member.working["mhdc"] for member in self.members]
        outcome, predictions = [], []
        for working, stratum in zip(owned, self.rows.strata, strict=True):
            for model, held_out in zip(working.models.outcome, working.predictions, strict=True):
                outcome.append(model)
                predictions.append(predict(self.rows, model))
                predictions[-1][stratum] = held_out
        ratio = tuple(model for working in owned for model in working.models.ratio)
        answer = m.Models(ratio, tuple(outcome), float(self.rows.weights @ self.rows.y), ())
        self.working[request.fit] = WorkingModels(request, answer, predictions)
        return answer

    def _calibrate(self, request: m.Calibrate) -> tuple[m.Calibration, Weighting]:
        if request.fit == "aipw":
            return augmented_weighting(self.rows, self.working["aipw"], request.point)
        if request.fit == "hc":
            return calibrate_source(self.rows, self.working["hc"], request, self.min_count, LADDER_WITHOUT_PC)
        return super()._calibrate(request)
