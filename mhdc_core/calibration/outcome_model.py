"""Outcome models m(x), with out-of-fold predictions on the source's own rows."""

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.links import LINKS
from mhdc_core.messages import LinearIndex, OutcomeModel
from mhdc_core.site_rows import SiteRows, sparse_index
from mhdc_core.solver import relaxed_lasso
from mhdc_core.summaries import root_mean_square, varies

_UNBOUNDED = 1e300


def assign_folds(rows: SiteRows) -> Ints:
    """Whole clusters, runs of time, or rows drawn by the seed from their canonical order."""
    folds = min(rows.plan.tuning.folds, rows.count)
    generator = np.random.default_rng(rows.plan.seed)
    cluster, time = rows.sample.cluster, rows.sample.time
    if cluster is not None and cluster.max() >= 2:
        sizes = np.bincount(cluster)
        loads, fold_of = np.zeros(min(folds, len(sizes))), np.empty(len(sizes), dtype=np.int64)
        shuffled = generator.permutation(len(sizes))
        for member in shuffled[np.argsort(-sizes[shuffled], kind="stable")]:
            fold_of[member] = np.argmin(loads)
            loads[fold_of[member]] += sizes[member]
        return fold_of[cluster]
    if time is not None:
        return np.argsort(np.argsort(time, kind="stable")) * folds // rows.count
    return generator.permutation(rows.count) % folds


def fit_outcome_model(rows: SiteRows, model: int, index: Ints) -> tuple[OutcomeModel, Floats] | None:
    """The model on the features at `index`, and its predictions for these rows.

    None if it predicts a constant: out of fold, that would only echo each fold's own mean.
    """
    if len(rows.design.outcome[model]) == 1:
        return _fit_line(rows, model, index)
    if not len(index):
        return None
    tuning = rows.plan.tuning
    fit = relaxed_lasso(
        rows.features,
        index,
        rows.y,
        weights=rows.weights,
        folds=assign_folds(rows),
        penalty=tuning.outcome_penalty,
        relax=tuning.relax,
        backend=tuning.solver,
    )
    score = sparse_index(fit.intercept, index, fit.coefficients)
    spread = _spread(rows, fit.held_out)
    if not len(score.index) or spread >= _spread(rows, rows.weights @ rows.y):
        return None
    fitted = OutcomeModel(model, score, "identity", -_UNBOUNDED, _UNBOUNDED, spread, fit.penalty, fit.relax)
    return fitted, fit.held_out


def predict(rows: SiteRows, model: OutcomeModel) -> Floats:
    return LINKS[model.link].mean(np.clip(rows.evaluate(model.score), model.lowest, model.highest))


def _fit_line(rows: SiteRows, model: int, index: Ints) -> tuple[OutcomeModel, Floats] | None:
    """Least squares on one column, such as someone's predictions. Two parameters need no folds."""
    if not len(index):
        return None
    column = rows.features.take(index)[:, 0]
    mean = rows.weights @ column
    variance = rows.weights @ (column - mean) ** 2
    if not varies(mean, variance):
        return None
    slope = rows.weights @ ((column - mean) * rows.y) / variance
    score = LinearIndex(float(rows.weights @ rows.y - slope * mean), index, np.array([slope]))
    predictions = rows.evaluate(score)
    spread = _spread(rows, predictions)
    return OutcomeModel(model, score, "identity", -_UNBOUNDED, _UNBOUNDED, spread, 0.0, 1.0), predictions


def _spread(rows: SiteRows, predictions: Floats) -> float:
    return float(root_mean_square(rows.y - predictions, rows.weights))
