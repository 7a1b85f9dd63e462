"""Sums of the rows' terms in an estimate's error, over rows, clusters or calendar blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.stats.inference.time_blocks import fold_blocks
from mhdc_core.stats.site_rows import SiteRows

_LEAST_ROOM = 0.05
# Most hourly studies join a few blocks, which is not worth a warning while this part of them is left.
_FEW_JOINED = 0.75


@dataclass(frozen=True)
class RowTerms:
    """An equation's sum at one site is Σ weights_i values_i. `leverage` broadcasts against `values`.

    `gram_correction`, if any, is the k × k factor on the terms that `Weighting.gram_correction` describes.
    """

    weights: Floats
    values: Floats
    leverage: Floats
    gram_correction: Floats | None = None


@dataclass(frozen=True)
class InfluenceSums:
    """`rows` is Σ ψ_i ψ_i'. The rest depends on the kind of variance.

    `adjusted` is the same sum over the site's `units`, rows or clusters, after the small-sample
    adjustment. For calendar blocks, `block_sums` has one row for each of `blocks` instead, and
    `folded` says whether a block of few effective rows, or many others, were joined to their neighbours.
    """

    rows: Floats
    units: int
    adjusted: Floats | None
    blocks: Ints | None
    block_sums: Floats | None
    folded: bool


@dataclass(frozen=True)
class PowerSums:
    linear: Floats
    quadratic: float


def sum_influence(
    rows: SiteRows, equations: Sequence[RowTerms], variance: str, min_count: int
) -> InfluenceSums:
    repeats = rows.sample.repeats
    terms = _centred(equations, rows.strata, repeats)
    by_row = _per_root(terms, repeats)
    plain = by_row.T @ by_row
    if variance == "paper":
        return InfluenceSums(plain, rows.sample.rows, None, None, None, False)
    if variance != "block":
        units = _units(rows, equations, variance)
        shared = _unit_repeats(rows, variance)
        count = len(units) if shared is None else round(float(shared.sum()))
        return InfluenceSums(plain, count, units.T @ units, None, None, False)
    assert rows.block is not None
    joined = rows.block if rows.joined_block is None else rows.joined_block
    labels, block = np.unique(joined, return_inverse=True)
    weights = np.column_stack([equation.weights for equation in equations])
    owner = fold_blocks(_sum_by(block, weights), _sum_by(block, _per_root(weights, repeats) ** 2), min_count)
    kept, group = np.unique(owner, return_inverse=True)
    sums = _sum_by(group[block], terms)
    folded = len(kept) < max(len(labels), _FEW_JOINED * len(np.unique(rows.block)))
    return InfluenceSums(plain, len(kept), None, labels[kept], sums, folded)


def sum_powers(
    rows: SiteRows, equations: Sequence[RowTerms], variance: str, linear: Floats, form: Floats | None
) -> PowerSums:
    units = _units(rows, equations, variance)
    if (shared := _unit_repeats(rows, variance)) is not None:
        # Fourth powers are to be divided by the cube of the repeats, and `units` brings only the square.
        units = _per_root(units, np.sqrt(shared))
    quadratic = 0.0
    if form is not None:
        leverages = np.einsum("ij,ij->i", units @ form, units)
        quadratic = float(leverages @ leverages)
    squares = (units @ linear.T) ** 2
    return PowerSums(np.einsum("ij,ij->j", squares, squares), quadratic)


def _unit_repeats(rows: SiteRows, variance: str) -> Floats | None:
    return rows.sample.cluster_repeats if variance == "cluster" else rows.sample.repeats


def _per_root(terms: Floats, repeats: Floats | None) -> Floats:
    """Of terms that each add up several equal rows: those whose squares add up the rows' squares."""
    return terms if repeats is None else terms / np.sqrt(repeats)[:, None]


def _centred(equations: Sequence[RowTerms], strata: Sequence[slice], repeats: Floats | None = None) -> Floats:
    terms = np.hstack(
        [e.weights[:, None] * (e.values - e.weights @ e.values / e.weights.sum()) for e in equations]
    )
    for stratum in strata:
        if repeats is None:
            terms[stratum] -= terms[stratum].mean(axis=0)
        else:
            terms[stratum] -= np.outer(repeats[stratum] / repeats[stratum].sum(), terms[stratum].sum(axis=0))
    return terms


def _units(rows: SiteRows, equations: Sequence[RowTerms], variance: str) -> Floats:
    """Each independent unit's terms, enlarged for the part of them that the fit has absorbed."""
    repeats = _unit_repeats(rows, variance)
    if variance == "paper":
        return _per_root(_centred(equations, rows.strata, repeats), repeats)
    if variance == "robust":
        return np.hstack([_enlarged(equation, rows.strata, repeats) for equation in equations])
    cluster = rows.sample.cluster
    assert cluster is not None
    # Stacked sources are centred together: centring a source of one cluster would erase it.
    sums = _sum_by(cluster, _centred(equations, ()))
    parts = _sum_by(cluster, np.column_stack([e.weights / e.weights.sum() for e in equations]))
    if repeats is not None:
        sums, parts = _per_root(sums, repeats), parts / repeats[:, None]
    return sums / np.sqrt(np.maximum(1 - np.repeat(parts, rows.equation.size, axis=1), _LEAST_ROOM))


def _enlarged(equation: RowTerms, strata: Sequence[slice], repeats: Floats | None) -> Floats:
    leverage = equation.leverage if repeats is None else equation.leverage / repeats[:, None]
    terms = _per_root(_centred([equation], strata, repeats), repeats)
    terms = terms / np.sqrt(np.maximum(1 - leverage, _LEAST_ROOM))
    return terms if equation.gram_correction is None else terms @ equation.gram_correction


def _sum_by(group: Ints, values: Floats) -> Floats:
    return np.column_stack([np.bincount(group, weights=column) for column in values.T])
