"""The split of the target among the sources: π_u(x) = n_u r_u(x) / Σ_v n_v r_v(x)."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.errors import InfeasibleError
from mhdc_core.stats.calibration.models import MixtureComponent, Moments, Share, SourceMeans
from mhdc_core.stats.calibration.product_columns import ProductColumns, chance_imbalance
from mhdc_core.stats.calibration.tilt import tilt
from mhdc_core.stats.site_rows import SiteRows

# Added to a log component inside its gaps. Finite, so that the shares of a row in everyone's gaps sum to one.
_IN_GAP = -200.0
# The components that some rows last saw, and the log of their sum.
_TOTALS: WeakKeyDictionary[SiteRows, tuple[object, Floats]] = WeakKeyDictionary()


def mixture_component(target: SiteRows, usable: Flags, source: SourceMeans) -> MixtureComponent:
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
            score = tilt(columns, base / mass, penalty, target.tuning.solver, math.log(source.size / mass))
        except InfeasibleError:
            # Any r_u is valid, and a large enough penalty leaves the flat one.
            penalty *= 2
        else:
            return MixtureComponent(score, source.gaps)


def log_share(rows: SiteRows, share: Share | None) -> Floats:
    """log π_u at each row."""
    if share is None:
        return np.zeros(rows.count)
    return _log_component(rows, share.components[share.own]) - _log_total(rows, share.components)


def _log_component(rows: SiteRows, component: MixtureComponent) -> Floats:
    score = np.clip(rows.evaluate(component.score), -60, 60)
    score[rows.cells.inside(rows.features, component.gaps)] += _IN_GAP
    return score


def _log_total(rows: SiteRows, components: tuple[MixtureComponent, ...]) -> Floats:
    """Every share of one split has the same total, and the target is asked about each several times."""
    key = [
        (c.score.intercept, c.score.index.tobytes(), c.score.values.tobytes(), c.gaps.tobytes())
        for c in components
    ]
    known = _TOTALS.get(rows)
    if known is None or known[0] != key:
        total = np.zeros(rows.count)
        # A component lies between e^−260 and e^60, so the plain sum neither overflows nor vanishes.
        for component in components:
            total += np.exp(_log_component(rows, component))
        known = _TOTALS[rows] = key, np.log(total)
    return known[1]
