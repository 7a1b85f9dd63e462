"""The columns that working models define. A source and the target build them alike."""

from dataclasses import dataclass, replace

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.stats.calibration.models import Models
from mhdc_core.stats.calibration.product_columns import ProductColumns
from mhdc_core.stats.calibration.term_axes import ModelsOnAxes
from mhdc_core.stats.sample import base_pairs
from mhdc_core.stats.score import Point
from mhdc_core.stats.site_rows import SiteRows


@dataclass(frozen=True)
class Constraints:
    """`soft` is d(x), not yet centred or scaled; its first `base` columns are from `base_pairs`.

    Those use the first `base_multipliers` multipliers, and the target's moments of them are already known.

    `offset` is n × k. `exact` has room for the columns of PC and IBC, and then holds the proxies: each
    outcome model's stand-in for S_a, less the offset. They share one array, so that no solve copies them.
    """

    soft: ProductColumns
    base: int
    base_multipliers: int
    offset: Floats
    exact: Floats
    spans: dict[str, slice]
    axes: Floats | None

    def to_axes(self, values: Floats) -> Floats:
        """`values`, with a column for each equation, as the proxies and the projection have them."""
        return values if self.axes is None else values @ self.axes

    def from_axes(self, values: Floats) -> Floats:
        return values if self.axes is None else values @ self.axes.T

    @property
    def proxies(self) -> Floats:
        """Outcome models × n × k."""
        rows, equations = self.offset.shape
        return self.exact[:, self.spans["PMC"]].T.reshape(-1, equations, rows).transpose(0, 2, 1)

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
    crossed: list[Ints] = []
    if isinstance(models, ModelsOnAxes):
        design = replace(rows.design, intercept=models.constant)
        feature, multiplier = base_pairs(
            design, usable & ~models.spanned, crossable & ~models.spanned_products
        )
        known, turned = rows.multipliers[:, :1], rows.whitened @ models.axes[:, int(models.constant) :]
        crossed = [feature[multiplier == 1]] * turned.shape[1]
        feature, multiplier = feature[multiplier == 0], multiplier[multiplier == 0]
        axes = models.axes if rows.equation.whitened else None
    else:
        feature, multiplier = base_pairs(rows.design, usable, crossable)
        known, turned, axes = rows.multipliers, np.zeros((rows.count, 0)), None
    for model in models.ratio:
        own = rows.design.ratio[model.model]
        crossed.append(np.append(own[crossable[own]], rows.features.shape[1]))
    first = known.shape[1]
    factors = np.empty((rows.count, first + len(crossed)), order="F")
    np.concatenate([known, turned, inverse_ratios], axis=1, out=factors)
    del turned
    soft = ProductColumns.of(
        rows.features,
        factors,
        np.concatenate([feature, *crossed]),
        np.concatenate([multiplier, *(np.full(len(each), first + k) for k, each in enumerate(crossed))]),
    )
    offset = rows.equation.offset(models.centre, rows.z, point)
    ends = np.cumsum([0, offset.shape[1], len(models.ratio), len(predictions) * offset.shape[1]]).tolist()
    spans = {kind: slice(*ends[k : k + 2]) for k, kind in enumerate(("PC", "IBC", "PMC"))}
    exact = np.empty((rows.count, ends[-1]), order="F")
    built = Constraints(soft, len(feature), first, offset, exact, spans, axes)
    for proxy, outcome, mean in zip(built.proxies, models.outcome, predictions, strict=True):
        np.subtract(rows.equation.expected(mean, outcome.spread, rows.z, point), offset, out=proxy)
        if axes is not None:
            proxy[:] = proxy @ axes
    return built
