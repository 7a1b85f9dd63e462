"""Outcome models that are a user's object with `fit` and `predict`. Pooled mode only."""

import inspect
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.errors import InputError
from mhdc_core.stats.calibration.models import LinearIndex, OutcomeModel
from mhdc_core.stats.site_rows import LocalModel, SiteRows
from mhdc_core.stats.summaries import root_mean_square


@dataclass(frozen=True)
class LearnedModel(OutcomeModel, LocalModel):
    """One fitted copy of the learner for each fold, on the features at `score.index`."""

    copies: tuple[Any, ...]

    def evaluate(self, rows: SiteRows) -> Floats:
        features = rows.features.take(self.score.index)
        return np.asarray(np.mean([_predict(copy, features) for copy in self.copies], axis=0))


def fit_learner(
    rows: SiteRows, model: int, index: Ints, learner: Any, folds: Ints
) -> tuple[OutcomeModel, Floats]:
    """The user's own object is never fitted, only copies of it."""
    features, held_out, copies = rows.features.take(index), np.empty(rows.count), []
    for fold in np.unique(folds):
        kept = folds != fold
        options = {}
        try:
            if rows.options.weighted and "sample_weight" in inspect.signature(learner.fit).parameters:
                options["sample_weight"] = rows.weights[kept] * rows.count
            copies.append(deepcopy(learner))
            copies[-1].fit(features[kept], rows.y[kept], **options)
        except Exception as error:
            raise _fault(learner, f"raised {type(error).__name__} in `fit`: {error}") from error
        held_out[~kept] = _predict(copies[-1], features[~kept])
    spread = float(root_mean_square(rows.y - held_out, rows.weights))
    score = LinearIndex(0.0, index, np.zeros(len(index)))
    return LearnedModel(model, score, "identity", 0.0, 0.0, spread, 0.0, 0.0, tuple(copies)), held_out


def _predict(learner: Any, features: Floats) -> Floats:
    """A classifier gives the mean of its classes, which is E(Y | x), and not its likeliest class."""
    try:
        if hasattr(learner, "predict_proba") and hasattr(learner, "classes_"):
            values = np.asarray(learner.predict_proba(features)) @ np.asarray(learner.classes_, dtype=float)
        else:
            values = np.asarray(learner.predict(features), dtype=np.float64)
    except Exception as error:
        raise _fault(learner, f"raised {type(error).__name__} in `predict`: {error}") from error
    if values.shape not in ((len(features),), (len(features), 1)):
        raise _fault(learner, f"predicted shape {values.shape} for {len(features)} rows")
    if not np.isfinite(values).all():
        raise _fault(learner, "predicted NaN or infinity")
    return np.asarray(values.ravel())


def _fault(learner: Any, what: str) -> InputError:
    return InputError(
        f"The outcome model {type(learner).__name__} {what}. Mend it, or use the default lasso."
    )
