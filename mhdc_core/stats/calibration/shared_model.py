"""One outcome model for all sites: a weighted average of the sources' own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.stats.calibration.learners import LearnedModel
from mhdc_core.stats.calibration.models import LinearIndex, OutcomeModel
from mhdc_core.stats.calibration.predictions import predict
from mhdc_core.stats.sample import Design
from mhdc_core.stats.site_rows import SiteRows, sparse_index

_UNBOUNDED = 1e300


@dataclass(frozen=True)
class SharedModel:
    """m(x) = Σ weights_k models_k(x). The weights add up to one, for each arm if there are arms."""

    models: tuple[OutcomeModel, ...]
    weights: Floats

    @staticmethod
    def of(models: Sequence[OutcomeModel], sizes: Sequence[float], design: Design) -> "SharedModel":
        """Lassos with one link become one model, so that no source's own coefficients are passed on."""
        groups: dict[object, list[int]] = {}
        features, arm = (
            len(design.features),
            np.array([each.model for each in models]) % (len(design.arms) or 1),
        )
        for k, model in enumerate(models):
            groups.setdefault(k if isinstance(model, LearnedModel) else (arm[k], model.link), []).append(k)
        weights = np.divide(sizes, np.bincount(arm, weights=sizes)[arm])
        merged = tuple(_merge([models[k] for k in ks], weights[ks], features) for ks in groups.values())
        return SharedModel(merged, np.array([weights[ks].sum() for ks in groups.values()]))

    @staticmethod
    def constant(mean: float, spread: float) -> "SharedModel":
        score = LinearIndex(mean, np.zeros(0, dtype=np.int64), np.zeros(0))
        model = OutcomeModel(0, score, "identity", -_UNBOUNDED, _UNBOUNDED, spread, 0.0, 0.0)
        return SharedModel((model,), np.ones(1))

    @property
    def spread(self) -> float:
        return float(np.sqrt(np.average([model.spread**2 for model in self.models], weights=self.weights)))

    def restricted(self, usable: Flags, means: Floats) -> "SharedModel":
        """With each feature that is not `usable` held at its entry in `means`."""

        def restrict(model: OutcomeModel) -> OutcomeModel:
            score, kept = model.score, usable[model.score.index]
            held = float(score.values[~kept] @ means[score.index[~kept]])
            return replace(
                model, score=LinearIndex(score.intercept + held, score.index[kept], score.values[kept])
            )

        return replace(
            self, models=tuple(m if isinstance(m, LearnedModel) else restrict(m) for m in self.models)
        )

    def predict(self, rows: SiteRows) -> Floats:
        """Within the range that the equation's link can reach. With arms, there is a column for each."""
        arms = len(rows.design.arms)
        columns = np.zeros((rows.count, arms or 1), order="F")
        mean = columns if arms else columns[:, 0]
        for weight, model in zip(self.weights, self.models, strict=True):
            columns[:, model.model % (arms or 1)] += weight * predict(rows, model)
        if rows.equation.link == "identity":
            return mean
        least = 1e-3 * float(np.abs(mean).mean()) or 1e-9
        return np.clip(mean, least, 1 - 1e-4 if rows.equation.link == "logit" else None)


def _merge(models: list[OutcomeModel], weights: Floats, features: int) -> OutcomeModel:
    if len(models) == 1:
        return models[0]
    weights, values = weights / weights.sum(), np.zeros(features)
    for weight, model in zip(weights, models, strict=True):
        values[model.score.index] += weight * model.score.values
    return replace(
        models[0],
        score=sparse_index(weights @ [m.score.intercept for m in models], np.arange(features), values),
        lowest=min(model.lowest for model in models),
        highest=max(model.highest for model in models),
        spread=float(np.sqrt(weights @ [model.spread**2 for model in models])),
    )
