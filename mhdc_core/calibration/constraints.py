"""The columns that working models define. A source and the target build them alike."""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.calibration.product_columns import ProductColumns
from mhdc_core.messages import Models, Point
from mhdc_core.sample import Design
from mhdc_core.site_rows import SiteRows


def base_pairs(design: Design, usable: Flags, crossable: Flags) -> tuple[Ints, Ints]:
    """Features and multipliers of the soft columns that need no model: the basis, and features × Z̃."""
    constant = len(design.features)
    outcome = np.unique(np.concatenate([*design.outcome, np.zeros(0, dtype=np.int64)]))
    basis = np.union1d(design.basis, outcome) if design.intercept else design.basis
    basis = basis[usable[basis]]
    crossed = np.append(outcome[crossable[outcome]], constant)
    terms = np.arange(1, len(design.terms) + (not design.intercept))
    return (
        np.concatenate([basis, np.tile(crossed, len(terms))]),
        np.concatenate([np.zeros_like(basis), np.repeat(terms, len(crossed))]),
    )


@dataclass(frozen=True)
class Constraints:
    """`soft` is d(x), not yet centred or scaled; its first `base` columns are those of `base_pairs`.

    `inverse_ratios` (n × ratio models) have a goal mean of one. `offset` is n × k. `proxies` is
    outcome models × n × k: each model's stand-in for S_a, less the offset.
    """

    soft: ProductColumns
    base: int
    inverse_ratios: Floats
    offset: Floats
    proxies: Floats

    def free_part(self, free: Floats) -> Floats:
        """The unpenalised part of θ'U, n × k."""
        return np.asarray(free[0] + np.einsum("mnk,mk->nk", self.proxies, free[1:]))


def build_constraints(
    rows: SiteRows,
    models: Models,
    inverse_ratios: Floats,
    predictions: list[Floats],
    usable: Flags,
    crossable: Flags,
    point: Point,
) -> Constraints:
    feature, multiplier = base_pairs(rows.design, usable, crossable)
    features, multipliers = [feature], [multiplier]
    for k, model in enumerate(models.ratio):
        own = rows.design.ratio[model.model]
        features.append(np.append(own[crossable[own]], rows.features.shape[1]))
        multipliers.append(np.full(len(features[-1]), rows.multipliers.shape[1] + k))
    soft = ProductColumns.of(
        rows.features,
        np.asfortranarray(np.hstack([rows.multipliers, inverse_ratios])),
        np.concatenate(features),
        np.concatenate(multipliers),
    )
    offset = rows.equation.offset(models.centre, rows.z, point)
    proxies = np.empty((len(predictions), *offset.shape))
    for k, (outcome, mean) in enumerate(zip(models.outcome, predictions, strict=True)):
        proxies[k] = rows.equation.expected(mean, outcome.spread, rows.z, point) - offset
    return Constraints(soft, len(feature), inverse_ratios, offset, proxies)
