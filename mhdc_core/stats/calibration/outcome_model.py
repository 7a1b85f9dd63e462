"""Outcome models m(x), with out-of-fold predictions on the source's own rows."""

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.stats.calibration.learners import fit_learner
from mhdc_core.stats.calibration.models import LinearIndex, OutcomeModel
from mhdc_core.stats.calibration.predictions import predict
from mhdc_core.stats.links import LINKS
from mhdc_core.stats.newton import DivergenceError, find_root
from mhdc_core.stats.score import Score
from mhdc_core.stats.site_rows import SiteRows, sparse_index
from mhdc_core.stats.solver import relaxed_lasso
from mhdc_core.stats.summaries import root_mean_square, varies

_UNBOUNDED = 1e300
_REACH = 6.0


def assign_folds(rows: SiteRows) -> Ints:
    """Whole clusters, runs of time, or rows drawn by the seed from their canonical order."""
    folds = min(rows.tuning.folds, rows.count)
    generator = np.random.default_rng(rows.options.seed)
    cluster, time = rows.sample.cluster, rows.sample.time
    sample = rows.sample
    if sample.repeats is not None and time is None and (cluster is None or cluster.max() == rows.count - 1):
        # Every fold gets the same part of a large cell, as it would of the rows that the copies stand for.
        return np.arange(rows.count) % folds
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

    None if it predicts no better than the mean: out of fold, a constant only echoes each fold's own mean.
    """
    if not (arms := len(rows.design.arms)):
        return _fit(rows, model, index)
    inside = rows.in_arm(model % arms)
    if (fitted := _fit(rows.subset(inside), model, index)) is None:
        return None
    predictions = predict(rows, fitted[0])
    predictions[inside] = fitted[1]
    return fitted[0], predictions


def _fit(rows: SiteRows, model: int, index: Ints) -> tuple[OutcomeModel, Floats] | None:
    if not len(index) or rows.constant_response:
        return None
    learner = rows.options.learners.get(model // (len(rows.design.arms) or 1))
    if learner is not None:
        return fit_learner(rows, model, index, learner, assign_folds(rows))
    if len(rows.design.outcome[model]) == 1:
        return _fit_line(rows, model, index)
    folds = assign_folds(rows)
    best = _fit_lasso(rows, model, index, folds, rows.y, rows.weights, "identity")
    if not len(best[0].score.index) or best[0].spread >= _spread(rows, rows.weights @ rows.y):
        return None
    linked = _fit_through_link(rows, model, index, folds, best[1])
    return linked if linked is not None and linked[0].spread < best[0].spread else best


def _fit_lasso(
    rows: SiteRows, model: int, index: Ints, folds: Ints, response: Floats, weights: Floats, link: str
) -> tuple[OutcomeModel, Floats]:
    tuning = rows.tuning
    fit = relaxed_lasso(
        rows.features,
        index,
        response,
        weights=weights,
        folds=folds,
        penalty=tuning.outcome_penalty,
        relax=tuning.relax,
        backend=tuning.solver,
    )
    lowest, highest = -_UNBOUNDED, _UNBOUNDED
    if link != "identity":
        # An exponential must not be followed far beyond the rows that it was fitted on.
        middle, reach = float(fit.held_out.mean()), _REACH * float(fit.held_out.std())
        lowest, highest = middle - reach, middle + reach
    held_out = LINKS[link].mean(np.clip(fit.held_out, lowest, highest))
    score = sparse_index(fit.intercept, index, fit.coefficients)
    spread = _spread(rows, held_out)
    return OutcomeModel(model, score, link, lowest, highest, spread, fit.penalty, fit.relax), held_out


def _fit_through_link(
    rows: SiteRows, model: int, index: Ints, folds: Ints, linear: Floats
) -> tuple[OutcomeModel, Floats] | None:
    """The lasso on the family's link scale: one reweighted step from a GLM on the `linear` predictions."""
    if rows.equation.link == "identity":
        return None
    link, y, weights = LINKS[rows.equation.link], rows.y, rows.weights
    z = np.column_stack([np.ones(rows.count), (linear - linear.mean()) / linear.std()])

    def score(beta: Floats) -> Score:
        return Score(
            (weights * (y - link.mean(z @ beta))) @ z, -(z.T * (weights * link.slope(z @ beta))) @ z, None
        )

    try:
        at = z @ find_root(score, np.array([link.index(float(weights @ y)), 0.0]), affine=False)[0]
    except DivergenceError:
        return None
    slopes = link.slope(at)
    slopes = np.maximum(slopes, 1e-2 * (weights @ slopes))
    working = at + (y - link.mean(at)) / slopes
    fitted = _fit_lasso(
        rows, model, index, folds, working, weights * slopes / (weights @ slopes), rows.equation.link
    )
    return fitted if len(fitted[0].score.index) else None


def _fit_line(rows: SiteRows, model: int, index: Ints) -> tuple[OutcomeModel, Floats] | None:
    """Least squares on one column, such as someone's predictions. Two parameters need no folds."""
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
