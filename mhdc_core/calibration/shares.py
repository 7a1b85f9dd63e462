"""The split of the target among the sources: π_u(x) = n_u r_u(x) / Σ_v n_v r_v(x)."""

import math

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.calibration.product_columns import ProductColumns, chance_imbalance
from mhdc_core.calibration.tilt import tilt
from mhdc_core.errors import InfeasibleError
from mhdc_core.messages import Claim, Moments, Share, SourceMeans
from mhdc_core.site_rows import SiteRows

# Added to a claim inside its gaps. Finite, so that the shares of a row in everyone's gaps sum to one.
_VOID = -200.0


def stake_claim(target: SiteRows, usable: Flags, source: SourceMeans) -> Claim:
    """n_u r_u, where r_u tilts the target towards the source's means and has a target mean of one."""
    features = np.unique(np.concatenate(target.design.ratio))
    index = features[(usable & source.usable)[features]]
    base = target.weights * np.where(target.cells.inside(target.features, source.gaps), 1e-12, 1.0)
    mass = base.sum()
    plain = ProductColumns.plain(target.features, index)
    towards = Moments(source.means[index], plain.moments(target.weights).variances)
    columns = plain.against(base / mass, target.size, towards, source.size)
    penalty = chance_imbalance(len(index), source.size, target.size, source.deff) / 2
    while True:
        try:
            score = tilt(
                columns, base / mass, penalty, target.plan.tuning.solver, math.log(source.size / mass)
            )
        except InfeasibleError:
            # Any r_u is valid, and a large enough penalty leaves the flat one.
            penalty *= 2
        else:
            return Claim(score, source.gaps)


def log_share(rows: SiteRows, share: Share | None) -> Floats:
    """log π_u at each row."""
    if share is None:
        return np.zeros(rows.count)
    own, total = np.zeros(rows.count), np.full(rows.count, -np.inf)
    for position, claim in enumerate(share.claims):
        score = np.clip(rows.evaluate(claim.score), -60, 60)
        score[rows.cells.inside(rows.features, claim.gaps)] += _VOID
        total = np.logaddexp(total, score)
        if position == share.own:
            own = score
    return np.asarray(own - total)
