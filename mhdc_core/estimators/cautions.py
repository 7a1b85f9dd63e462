"""Warnings about sources that stand in poorly for the target."""

import numpy as np

from mhdc_core.calibration.ladder import LADDER
from mhdc_core.estimators.opening import Opening
from mhdc_core.estimators.overlap import describe_gaps
from mhdc_core.estimators.roots import Fit
from mhdc_core.summaries import varies

_NARROW = 0.1
_NARROW_IF_RELAXED = 0.25


def small_gaps(opening: Opening) -> list[str]:
    return [
        f"{name} has {describe_gaps(gaps)}. Its estimate extrapolates there."
        for name, gaps in opening.gaps.items()
        if gaps and not gaps[0].large
    ]


def strained_weights(opening: Opening, fit: Fit) -> list[str]:
    """A warning if the fit's weights gave up an exact constraint, or rest on few of the rows."""
    members = [fit.source] if fit.source in opening.sources else list(opening.sources)
    censuses = [opening.sources[name].census for name in members]
    sizes = [census.size for census in censuses]
    part, rung = fit.calibration.effective_size / sum(sizes), fit.calibration.rung
    relaxed = rung not in (LADDER[0].name, "IBC+PMC, ω×1", "")
    gave_up = relaxed and "PMC" not in rung
    if not gave_up and part >= (_NARROW_IF_RELAXED if relaxed else _NARROW):
        return []
    subject, own = (
        (fit.source, "its") if len(members) == 1 and fit.source in members else ("The sources", "their")
    )
    weights = f"{own.capitalize()} weights {'were relaxed and ' * relaxed}rest on {part:.0%} of {own} rows."
    assert opening.goal.variances is not None
    means, variances = opening.goal.means[:-1, 0], opening.goal.variances[:-1, 0]
    shown = fit.setting.usable & varies(means, variances)
    shown[len(opening.target.frame.layout.centre) :] = False
    if not shown.any():
        return [f"{subject} can hardly stand in for {opening.target_name}. {weights}"]
    distance = np.average([census.means for census in censuses], axis=0, weights=sizes) - means
    distance = np.where(shown, distance, 0.0) / np.sqrt(np.where(shown, variances, 1.0))
    worst = int(np.argmax(np.abs(distance)))
    name = opening.design.features[worst]
    return [
        f"{subject} can hardly stand in for {opening.target_name}, least of all on {name}: {own} mean is "
        f"{abs(distance[worst]):.1f} SD {'above' if distance[worst] > 0 else 'below'} the target's. "
        f"{weights} If {name} only marks the site, drop it from [covariates]."
    ]
