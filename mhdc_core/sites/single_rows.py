"""The columns and time blocks that a site gives up so that one study's sums single out none of its rows.

It extends `small_cells` from counts to leverages, and likewise applies only under a minimum count.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.stats.calibration.models import OutcomeModel
from mhdc_core.stats.inference.time_blocks import join_blocks
from mhdc_core.stats.leverage import Span, ceiling, leverage_by_group
from mhdc_core.stats.site_rows import LocalModel, SiteRows

# Both leave room under `leverage.LIMIT` for later studies. The second counts columns and blocks together.
_COLUMNS_LIMIT = 0.4
_BLOCKS_LIMIT = 0.45
_MOST_TOGETHER = 100
_PENALTY_STEP = 1.3
_ROWS_PER_TERM = 10

Fitted = tuple[OutcomeModel, Floats] | None


def without_revealing(rows: SiteRows, usable: Flags, crossable: Flags) -> tuple[Flags, Flags]:
    """The flags, less the features that would single out a row. Those of an arm's models are `crossable`.

    Features that are too many to fit together are judged one by one. A lasso releases only those that it
    selects, and `sparse_enough` holds these to the limit.
    """
    if _crowded(rows):
        return usable, crossable
    usable = _fitting(rows, _terms(rows), usable)
    crossable = crossable & usable
    for arm in range(len(rows.design.arms) if rows.sample.arm is not None else 0):
        crossable = _fitting(rows, _terms(rows, arm), crossable)
    return usable, crossable


def all_fit_together(rows: SiteRows, usable: Flags) -> bool:
    """Whether `without_revealing` judged these features together, so that any model of them is releasable."""
    return not rows.design.arms and _few_enough(_terms(rows), int(usable.sum()))


def sparse_enough(
    rows: SiteRows, fitted: Fitted, index: Ints, earlier: Ints, refit: Callable[[SiteRows, Ints], Fitted]
) -> Fitted:
    """An outcome model on the features at `index`, refitted until those that it selects single out no row.

    `earlier` are the features that other models of the same rows have selected. A model with too many gets a
    higher penalty: refitting its best ones would let each row help to choose its own out-of-fold prediction.
    """
    if fitted is None or isinstance(fitted[0], LocalModel) or _crowded(rows):
        return fitted
    span = _terms(rows, fitted[0].model % len(rows.design.arms) if rows.design.arms else None)
    span = replace(span, columns=np.hstack([span.columns, rows.features.take(earlier)]))
    while fitted is not None:
        model, active = fitted[0], fitted[0].score.index
        importance = np.abs(model.score.values) * rows.features.take(active).std(axis=0)
        kept = span.fit_together(rows.features, active, -importance, _COLUMNS_LIMIT)
        if kept.all():
            break
        if _too_many(span, len(active)) and model.penalty > 0:
            tuning = replace(rows.tuning, outcome_penalty=_PENALTY_STEP * model.penalty)
            rows = SiteRows(tuning, rows.options, rows.design, rows.coordinates, rows.equation, rows.sample)
        else:
            index = np.setdiff1d(index, active[~kept])
        fitted = refit(rows, index)
    return fitted


def joined_blocks(rows: SiteRows, usable: Flags) -> Ints:
    """Each row's time block, once those whose sums of the terms would single out a row are joined."""
    assert rows.block is not None
    span, index, block = _terms(rows), np.flatnonzero(usable), rows.block
    if rows.sample.arm is not None:
        arms = [span.columns * rows.in_arm(arm)[:, None] for arm in range(len(rows.design.arms))]
        span = replace(span, columns=np.hstack(arms))
    if not _few_enough(span, len(index)):
        index = index[:0]
    most = ceiling(leverage_by_group(span, np.zeros_like(block), rows.features, index), _BLOCKS_LIMIT)
    # The terms alone settle most joins, and are quick.
    for features in (index[:0], index):
        while True:
            joined = join_blocks(block, leverage_by_group(span, block, rows.features, features) > most)
            if joined is None:
                break
            block = joined
    return block


def _terms(rows: SiteRows, arm: int | None = None) -> Span:
    weights = rows.weights if arm is None else rows.weights * rows.in_arm(arm)
    return Span(rows.multipliers, weights, rows.sample.stands_for)


def _crowded(rows: SiteRows) -> bool:
    """Whether the terms leave so little room that a model would lose the columns that matter.

    Such a site keeps them, and its steward decides.
    """
    return bool(rows.sample.rows < _ROWS_PER_TERM * rows.multipliers.shape[1])


def _too_many(span: Span, count: int) -> bool:
    """Whether so many features would bring the average row half-way to the limit."""
    return bool(count + span.columns.shape[1] > _COLUMNS_LIMIT / 2 * span.repeats[span.weights > 0].sum())


def _few_enough(span: Span, count: int) -> bool:
    """Whether so many features are judged together."""
    return count <= _MOST_TOGETHER and not _too_many(span, count)


def _fitting(rows: SiteRows, span: Span, allowed: Flags) -> Flags:
    allowed, index = allowed.copy(), np.flatnonzero(allowed)
    if not len(index) or not span.weights.any():
        return allowed
    if not _few_enough(span, len(index)):
        allowed[index] = span.fit_singly(rows.features, index, _COLUMNS_LIMIT)
        index = np.flatnonzero(allowed)
    if len(index) and _few_enough(span, len(index)):
        allowed[index] = span.fit_together(rows.features, index, np.zeros(len(index)), _COLUMNS_LIMIT)
    return allowed
