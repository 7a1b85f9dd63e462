"""All sources' rows as one source. This moves rows, so it exists in pooled mode only."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mhdc_core.arrays import Floats
from mhdc_core.protocol import messages as m
from mhdc_core.runtime.footprint import MOST_SEPARATE
from mhdc_core.sites.source import Source
from mhdc_core.stats.calibration.averaged_models import averaged_outcomes, borrowed_outcomes, mixed_ratios
from mhdc_core.stats.calibration.fit import WorkingModels
from mhdc_core.stats.calibration.term_axes import on_axes
from mhdc_core.stats.calibration.weighting import Weighting
from mhdc_core.stats.score import Point
from mhdc_core.stats.site_rows import SiteRows, stack_rows

STACK = "the sources together"
# The name under which each source keeps the working models that a stack borrows.
MEMBER_FIT = "member"


@dataclass(frozen=True)
class StackedFit:
    """How a method weights the stacked rows.

    It `borrows_models` from every source, or else fits one ratio model and one outcome model to all rows.
    """

    borrows_models: bool
    calibrate: Callable[[SiteRows, WorkingModels, m.ModelMoments, Point], tuple[m.Calibration, Weighting]]


class Stack(Source):
    """A method enters its `StackedFit` in `kinds`, and then sends the requests that any source answers."""

    def __init__(self, members: Sequence[Source]) -> None:
        self.name, self.members, self._memo = STACK, members, {}
        self.plan, self.rows = members[0].plan, stack_rows([member.rows for member in members])
        self.summary = self._summarise_rows()
        self.kinds: dict[str, StackedFit] = {}
        self._forget_fits()

    def input_weights(self, fit: str) -> dict[str, Floats]:
        weights, pairs = self.weightings[fit].weights, zip(self.members, self.rows.strata, strict=True)
        return {member.name: member.rows.by_input_row(weights[stratum]) for member, stratum in pairs}

    def _own_rows(self) -> list[tuple[SiteRows, slice]]:
        return [(member.rows, span) for member, span in zip(self.members, self.rows.strata, strict=True)]

    def _fit_models(self, request: m.FitModels, models: int | None = None) -> m.Models:
        if not self.kinds[request.fit].borrows_models:
            return super()._fit_models(request, models=1)
        owned = [member.working[MEMBER_FIT] for member in self.members]
        rows, centre = self.rows, float(self.rows.weights @ self.rows.y)
        answer: m.Models
        if len(owned) > MOST_SEPARATE:
            outcome = averaged_outcomes(rows, owned)
            ratio = tuple(mixed_ratios(rows, owned))
            answer = on_axes(m.Models(ratio, tuple(pair[0] for pair in outcome), centre, ()), rows)
        else:
            outcome = [(model, predictions) for _, model, predictions in borrowed_outcomes(rows, owned)]
            ratio = tuple(model for working in owned for model in working.models.ratio)
            answer = m.Models(ratio, tuple(pair[0] for pair in outcome), centre, ())
        self.working[request.fit] = WorkingModels(request, answer, [pair[1] for pair in outcome])
        return answer

    def _calibrate(self, request: m.Calibrate) -> tuple[m.Calibration, Weighting]:
        calibrate = self.kinds[request.fit].calibrate
        return calibrate(self.rows, self.working[request.fit], request.moments, request.point)
