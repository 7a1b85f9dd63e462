"""Which of a site's columns would give away a sum over fewer rows than the minimum count."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.protocol.profiles import SiteSummary
from mhdc_core.reasons import DropReason
from mhdc_core.stats.sample import Design, Layout, Sample


def fewest_events(min_count: int) -> int:
    """The least count of events in a cell that is not empty. Chance seldom takes `min_count` below it."""
    return min(min_count, max(3, -(-3 * min_count // 10)))


def small_term(sample: Sample, design: Design, min_count: int) -> tuple[str, bool] | None:
    """A term, the response or a product of two that has a small cell, and whether the response is in it."""
    if min_count <= 1:
        return None
    names, columns = _formula_columns(sample, design)
    has_response = sample.response is not None
    if sample.response is not None:
        names, columns = [design.response, *names], np.column_stack([sample.response, columns])
    for j in np.flatnonzero(_is_small(_minority(columns, min_count), min_count))[:1]:
        return names[int(j)], has_response and j == 0
    binary, sides = _binary_sides(columns)
    for i, j in np.argwhere(_small_products(sides, sides, min_count))[:1]:
        return f"{names[binary[i]]} by {names[binary[j]]}", has_response and binary[i] == 0
    return None


def releasable_features(sample: Sample, design: Design, min_count: int) -> tuple[Flags, Flags]:
    """The features that have no small cell, and those whose products with Z have none either."""
    count = sample.features.shape[1]
    usable, crossable = np.ones(count, dtype=bool), np.ones(count, dtype=bool)
    if min_count <= 1:
        return usable, crossable
    _, head = next(sample.features.blocks())
    _, term_sides = _binary_sides(_formula_columns(sample, design)[1])
    # Only a column that repeats one value in its first rows can be binary or nearly constant.
    ordered = np.sort(head[: 2 * min_count + 1], axis=0)
    suspects = np.flatnonzero(np.count_nonzero(np.diff(ordered, axis=0), axis=0) <= min_count)
    for hole in sample.filled.holes if sample.filled else ():
        suspects = np.union1d(suspects, hole.features)
    totals = np.zeros(count)
    for start in range(0, len(suspects), 32):
        index = suspects[start : start + 32]
        columns = _as_observed(sample, index)
        totals[index] = columns.sum(axis=0)
        usable[index] = ~_is_small(_minority(columns, min_count), min_count)
        binary, sides = _binary_sides(columns)
        crossable[index[binary]] = ~_small_products(sides, term_sides, min_count).any(axis=1)
    _hide_complements(usable, design, totals)
    crossable &= usable
    _hide_complements(crossable, design, totals)
    return usable, crossable


def small_pair(sample: Sample, design: Design, index: Ints, min_count: int) -> str | None:
    """Two of these features whose 2 × 2 table has a small cell."""
    binary, sides = _binary_sides(_as_observed(sample, index))
    for i, j in index[binary][np.argwhere(_small_products(sides, sides, min_count))[:1]]:
        return f"{design.features[i]} by {design.features[j]}"
    return None


def features_to_cross(sample: Sample, design: Design, usable: Flags, min_count: int, most: int) -> Ints:
    """Up to `most` of the first `usable` features, of which no two have a small cell between them.

    A category's levels add up to one, so they are taken together or not at all.
    """
    groups = [covariate.features for covariate in design.covariates]
    others = np.setdiff1d(np.arange(len(usable)), np.concatenate([np.zeros(0, dtype=np.int64), *groups]))
    chosen, sides = np.zeros(0, dtype=np.int64), np.zeros((len(sample.weights), 0))
    for index in (*groups, *others[:, None]):
        if len(chosen) + len(index) <= most and usable[index].all():
            own = _binary_sides(_as_observed(sample, index))[1]
            if not _small_products(own, sides, min_count).any():
                chosen, sides = np.union1d(chosen, index), np.hstack([sides, own])
    return chosen


def _as_observed(sample: Sample, index: Ints) -> Floats:
    """The features with their median for each filled value, so that fills cannot hide a small cell."""
    columns = sample.features.take(index)
    for hole in sample.filled.holes if sample.filled else ():
        for place in np.flatnonzero(np.isin(index, hole.features)):
            observed = np.delete(columns[:, place], hole.rows)
            columns[hole.rows, place] = np.quantile(observed, 0.5, method="lower")
    return columns


def blur_small_levels(sample: Sample, design: Design, layout: Layout, min_count: int) -> tuple[Sample, Flags]:
    """The target's sample with each small level spread evenly over all rows, and the features changed.

    Such a level then seems to hold half the minimum count, and no sum can tell which rows or how many.
    Unlike leaving it out, this lets a source in which the level is common still be weighted away from it.
    """
    features, rows = sample.features, len(sample.weights)
    changed: dict[int, Floats] = {}
    even = min_count / 2 / sample.rows
    for covariate in design.covariates if min_count > 1 else ():
        if not layout.indicator[covariate.features].any():
            continue
        columns = features.take(covariate.features)
        counts = _as_observed(sample, covariate.features).sum(axis=0)
        if len(counts) == 1 and _is_small(np.minimum(counts, rows - counts), min_count)[0]:
            changed[int(covariate.features[0])] = np.full(rows, even if 2 * counts[0] < rows else 1 - even)
        small = _is_small(counts, min_count) & (np.arange(len(counts)) != np.argmax(counts))
        if len(counts) > 1 and small.any():
            changed |= {int(feature): np.full(rows, even) for feature in covariate.features[small]}
            # The levels add up to one, so the largest takes in the rows of the small ones.
            merged = columns[:, np.argmax(counts)] + columns[:, small].sum(axis=1) - even * small.sum()
            changed[int(covariate.features[np.argmax(counts)])] = merged
    blurred = np.isin(np.arange(features.shape[1]), list(changed))
    if changed:
        features = features.replacing(np.array(list(changed)), np.column_stack(list(changed.values())))
    return replace(sample, features=features), blurred


def is_blurred(summary: SiteSummary, layout: Layout, min_count: int) -> Flags:
    """The small levels in a target's summary. No true level has such a mean and also cannot be crossed."""
    even, stored = min_count / 2 / summary.rows, len(layout.indicator)
    blurred = summary.usable & ~summary.crossable
    blurred[stored:] = False
    blurred[:stored] &= layout.indicator
    return blurred & np.isclose(np.minimum(summary.means, 1 - summary.means), even, rtol=1e-9, atol=0)


def blur_dropped(drops: dict[DropReason, int], min_count: int) -> dict[str, int]:
    """A few rows that were dropped for their values are named, but counted as none. Gaps are no secret."""
    blurred = {}
    for reason, count in drops.items():
        if reason.by_value and count < min_count:
            blurred[f"{reason.text} (fewer than {min_count} rows, not counted)"] = 0
        else:
            blurred[reason.text] = count
    return blurred


def _hide_complements(shown: Flags, design: Design, totals: Floats) -> None:
    """A category's levels add up to one, so a hidden level takes the largest level with it."""
    for covariate in design.covariates:
        if len(covariate.levels) > 2 and not shown[covariate.features].all():
            shown[covariate.features[np.argmax(totals[covariate.features])]] = False


def _formula_columns(sample: Sample, design: Design) -> tuple[list[str], Floats]:
    """Z, any arms, and the reference level of each category that has several columns in it."""
    names, columns = list(design.terms), [sample.terms]
    for arm, name in enumerate(design.arms if sample.arm is not None else ()):
        names.append(f"the arm {name}")
        columns.append(np.asarray(sample.arm == arm, dtype=np.float64)[:, None])
    for category, members in groupby(enumerate(design.term_categories), lambda term: term[1]):
        index = [j for j, _ in members]
        if category is not None and len(index) > 1:
            names.append(f"the reference level of {category}")
            columns.append(1 - sample.terms[:, index].sum(axis=1, keepdims=True))
    return names, np.hstack(columns)


def _minority(columns: Floats, min_count: int) -> Ints:
    """How many rows differ from each column's commonest value; exact wherever it is under `min_count`."""
    head = np.sort(columns[: 2 * min_count + 1], axis=0)
    return np.asarray(np.count_nonzero(columns != head[len(head) // 2], axis=0))


def _is_small(counts: Ints | Floats, min_count: int) -> Flags:
    return (counts > 0) & (counts < min_count)


def _binary_sides(columns: Floats) -> tuple[Ints, Floats]:
    """The columns with two values, and each row's side of them as 0 or 1."""
    low, high = columns.min(axis=0), columns.max(axis=0)
    upper = columns == high
    binary = np.flatnonzero((low < high) & (upper | (columns == low)).all(axis=0))
    return binary, upper[:, binary].astype(np.float64)


def _small_products(left: Floats, right: Floats, min_count: int) -> Flags:
    """Whether the 2 × 2 table of each left column by each right column has a small cell."""
    both = left.T @ right
    left_only = left.sum(axis=0)[:, None] - both
    right_only = right.sum(axis=0) - both
    neither = len(left) - both - left_only - right_only
    return np.asarray(_is_small(np.stack([both, left_only, right_only, neither]), min_count).any(axis=0))
