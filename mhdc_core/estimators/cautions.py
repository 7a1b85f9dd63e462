"""Warnings about sources that stand in poorly for the target."""

import re

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.calibration.ladder import LADDER
from mhdc_core.estimators.opening import Opening
from mhdc_core.estimators.overlap import describe_gaps
from mhdc_core.estimators.roots import Fit
from mhdc_core.summaries import varies

_FAR = 0.5
_NARROW = 0.1
_NARROW_IF_RELAXED = 0.25


def small_gaps(opening: Opening) -> list[str]:
    return [
        f"{name} has {describe_gaps(gaps)}. Its estimate extrapolates there."
        for name, gaps in opening.gaps.items()
        if gaps and not gaps[0].large and not opening.unfit(name)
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
    means = np.average([census.means for census in censuses], axis=0, weights=sizes)
    distance = _in_target_sds(opening, means) * fit.setting.usable
    if np.abs(distance).max(initial=0.0) < _FAR:
        return [f"{subject} could not be balanced fully against {opening.target_name}. {weights}"]
    worst = int(np.argmax(np.abs(distance)))
    name = opening.design.features[worst]
    column = _optional_column(opening, name)
    return [
        f"{subject} can hardly stand in for {opening.target_name} on {name}: {own} mean is "
        f"{abs(distance[worst]):.1f} SD {'above' if distance[worst] > 0 else 'below'} the target's. {weights}"
        + f" If {column} only marks the site, drop it from [covariates]."
        * bool(column)
    ]


def site_marker(opening: Opening) -> list[str]:
    """For sources that disagree: the covariate that differs most from site to site, if it differs much.

    Balancing on it puts the weight on a few sources, and so on whatever else is peculiar to them.
    """
    censuses = [opening.target.census, *(profile.census for profile in opening.sources.values())]
    spread = np.std([_in_target_sds(opening, census.means) for census in censuses], axis=0, ddof=1)
    spread *= np.logical_and.reduce([census.usable for census in censuses])
    for feature in np.argsort(-spread, kind="stable")[: np.count_nonzero(spread >= _FAR)]:
        if column := _optional_column(opening, opening.design.features[feature]):
            return [
                f"Of the covariates, {column} differs most between sites: their means vary by "
                f"{spread[feature]:.1f} of the target's SD. If it only marks the site, as pressure marks "
                "altitude, balancing on it adds error. `mhdc backtest` with and without it will tell."
            ]
    return []


def _in_target_sds(opening: Opening, means: Floats) -> Floats:
    """How far the stored features' `means` lie from the target's."""
    assert opening.goal.variances is not None
    centre, variances = opening.goal.means[:-1, 0], opening.goal.variances[:-1, 0]
    shown = varies(centre, variances)
    shown[len(opening.target.frame.layout.centre) :] = False
    return np.where(shown, means - centre, 0.0) / np.sqrt(np.where(shown, variances, 1.0))


def _optional_column(opening: Opening, feature: str) -> str:
    """The listed covariate behind a feature, unless the formula needs it."""
    column = re.sub(r"^lag\((.*), \d+\)$|^(.*)\[.*\]$", r"\1\2", feature)
    named = re.compile(rf"(?<!\w){re.escape(column)}(?!\w)")
    return (
        column
        if column in opening.plan.covariates and not any(map(named.search, opening.design.terms))
        else ""
    )
