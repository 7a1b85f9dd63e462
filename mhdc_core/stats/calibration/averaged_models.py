"""Many sources' working models as one of each number, for their stacked rows. Pooled mode only."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.stats.calibration.density_ratio import log_ratio
from mhdc_core.stats.calibration.fit import WorkingModels
from mhdc_core.stats.calibration.models import LinearIndex, OutcomeModel, RatioModel
from mhdc_core.stats.calibration.predictions import predict
from mhdc_core.stats.site_rows import LocalModel, SiteRows
from mhdc_core.stats.summaries import root_mean_square

_NO_SCORE = LinearIndex(0.0, np.zeros(0, dtype=np.int64), np.zeros(0))


@dataclass(frozen=True)
class MixedRatio(RatioModel, LocalModel):
    """1/w = Σ part_s / w_s, which is the stack's density over the target's if each w_s is right.

    The parts of sources that have no model count with w_s = 1.
    """

    members: tuple[tuple[float, RatioModel], ...]

    def evaluate(self, rows: SiteRows) -> Floats:
        inverse = np.full(rows.count, max(1 - sum(part for part, _ in self.members), 0.0))
        for part, member in self.members:
            inverse += part * np.exp(-log_ratio(rows, member, None))
        return np.asarray(-np.log(inverse))


@dataclass(frozen=True)
class AveragedOutcome(OutcomeModel, LocalModel):
    """m = Σ part_s m_s, over the sources that have a model."""

    members: tuple[tuple[float, OutcomeModel], ...]

    def evaluate(self, rows: SiteRows) -> Floats:
        return np.asarray(sum(part * predict(rows, member) for part, member in self.members))


def mixed_ratios(stack: SiteRows, owned: Sequence[WorkingModels]) -> list[RatioModel]:
    """`owned` are the sources' models, in the order of the stack's strata."""
    mixed: list[RatioModel] = []
    for number in range(len(stack.design.ratio)):
        members = tuple(
            (float(stack.weights[stratum].sum()), model)
            for working, stratum in zip(owned, stack.strata, strict=True)
            for model in working.models.ratio
            if model.model == number
        )
        if members:
            penalty = float(np.median([model.penalty for _, model in members]))
            mixed.append(MixedRatio(number, _NO_SCORE, 0.0, penalty, members))
    return mixed


def borrowed_outcomes(
    stack: SiteRows, owned: Sequence[WorkingModels], number: int | None = None
) -> Iterator[tuple[float, OutcomeModel, Floats]]:
    """Each source's part of the weight, model, and predictions for the stack: out of fold on its own rows."""
    for working, stratum in zip(owned, stack.strata, strict=True):
        for model, held_out in zip(working.models.outcome, working.predictions, strict=True):
            if number in (None, model.model):
                predictions = predict(stack, model)
                predictions[stratum] = held_out
                yield float(stack.weights[stratum].sum()), model, predictions


def averaged_outcomes(stack: SiteRows, owned: Sequence[WorkingModels]) -> list[tuple[OutcomeModel, Floats]]:
    """Each average, with its predictions for the stack."""
    averaged: list[tuple[OutcomeModel, Floats]] = []
    for number in range(len(stack.design.outcome)):
        found, mean = [], np.zeros(stack.count)
        for part, model, predictions in borrowed_outcomes(stack, owned, number):
            found.append((part, model))
            mean += part * predictions
        if found:
            total = sum(part for part, _ in found)
            mean /= total
            spread = float(root_mean_square(stack.y - mean, stack.weights))
            penalty, relax = np.median([(model.penalty, model.relax) for _, model in found], axis=0).tolist()
            members = tuple((part / total, model) for part, model in found)
            average = AveragedOutcome(
                number, _NO_SCORE, "identity", 0.0, 0.0, spread, penalty, relax, members
            )
            averaged.append((average, mean))
    return averaged
