"""The columns that working models define. A source and the target build them alike."""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.stats.calibration.models import Models
from mhdc_core.stats.calibration.product_columns import ProductColumns
from mhdc_core.stats.sample import base_pairs
from mhdc_core.stats.score import Point
from mhdc_core.stats.site_rows import SiteRows


@dataclass(frozen=True)
class Constraints:
    """`soft` is d(x), not yet centred or scaled; its first `base` columns are those of `base_pairs`.

    `offset` is n × k. `exact` has room for the columns of PC and IBC, and then holds the proxies: each
    outcome model's stand-in for S_a, less the offset. They share one array, so that no solve copies them.
    """

    soft: ProductColumns
    base: int
    offset: Floats
    exact: Floats
    spans: dict[str, slice]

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
    feature, multiplier = base_pairs(rows.design, usable, crossable)
    features, multipliers = [feature], [multiplier]
    for k, model in enumerate(models.ratio):
        own = rows.design.ratio[model.model]
        features.append(np.append(own[crossable[own]], rows.features.shape[1]))
        multipliers.append(np.full(len(features[-1]), rows.multipliers.shape[1] + k))
    first = rows.multipliers.shape[1]
    factors = np.empty((rows.count, first + len(models.ratio)), order="F")
    factors[:, :first], factors[:, first:] = rows.multipliers, inverse_ratios
    soft = ProductColumns.of(rows.features, factors, np.concatenate(features), np.concatenate(multipliers))
    offset = rows.equation.offset(models.centre, rows.z, point)
    ends = np.cumsum([0, offset.shape[1], len(models.ratio), len(predictions) * offset.shape[1]]).tolist()
    spans = {kind: slice(*ends[k : k + 2]) for k, kind in enumerate(("PC", "IBC", "PMC"))}
    built = Constraints(soft, len(feature), offset, np.empty((rows.count, ends[-1]), order="F"), spans)
    for proxy, outcome, mean in zip(built.proxies, models.outcome, predictions, strict=True):
        np.subtract(rows.equation.expected(mean, outcome.spread, rows.z, point), offset, out=proxy)
    return built
