"""What a source keeps of a fit: its weights, and the sums under them."""

from dataclasses import dataclass

from mhdc_core.arrays import Floats
from mhdc_core.stats.score import Point, Score
from mhdc_core.stats.site_rows import SiteRows


@dataclass(frozen=True)
class Weighting:
    """A source's part of an equation: mass · Σ weights_i (S_a − fitted)_i.

    `fitted` and `leverage`, each row's in the regression behind `fitted`, are n × k.

    `gram_correction` is G^(−½) for G = Σ weights_i Z̃_i Z̃_i', which is the identity on the target. Where
    soft constraints leave G short of that, the outcome model carries the rows' errors on to the target:
    by G⁻¹ if it refits the terms in full, and by 1 if it leaves them out. This is their geometric mean.

    A quantile's Jacobian is summed at the source, so its variance is already as G⁻¹. With an outcome model
    it is as the target's. The factor max(G, 1)^(+½) takes the larger of the two.
    """

    weights: Floats
    mass: float
    fitted: Floats
    leverage: Floats
    gram_correction: Floats | None

    def residuals(self, rows: SiteRows, point: Point) -> Floats:
        return rows.equation.source(rows.responses, rows.z, point) - self.fitted

    def score(self, rows: SiteRows, point: Point) -> Score:
        weights = self.mass * self.weights
        return Score(
            weights @ self.residuals(rows, point),
            rows.equation.source_jacobian(rows.responses, rows.z, point, weights),
            rows.equation.smooth_jacobian(rows.responses, rows.z, point, weights),
        )
