"""Warnings about sources that stand in poorly for the target, and about what small cells cost."""

import math
import re

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.calibration.ladder import LADDER
from mhdc_core.estimators.opening import Opening
from mhdc_core.estimators.overlap import describe_gaps
from mhdc_core.estimators.roots import Fit
from mhdc_core.methods import POOLED_ONLY
from mhdc_core.sites.own_fit import describe_constant
from mhdc_core.small_cells import is_blurred
from mhdc_core.summaries import varies
from mhdc_core.wording import listed, listing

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
    faults = [
        *["could not match the outcome models' means"] * gave_up,
        *[f"are worth only {part:.0%} of {own} rows"] * (part < _NARROW_IF_RELAXED),
    ]
    weights = f"{own.capitalize()} weights {' and '.join(faults)}, so the estimate leans on the models."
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


def chosen_by_response(opening: Opening, reasons: dict[str, str], method: str) -> list[str]:
    """A warning if some of the sources that a method lacks, for these `reasons`, went for their response."""
    response = opening.design.response
    marks = (f"{response} has a cell", f"{response} by ", describe_constant(opening.design))
    names = [name for name, why in reasons.items() if why.startswith(marks) or "(separation)" in why]
    if not names:
        return []
    return [
        f"{method} lacks {listed(names, 6)} because of {'its' if len(names) == 1 else 'their'} values of "
        f"{response}, such as too few events. Choosing sources by their response biases the estimate towards "
        "those that remain, and the intervals do not allow for it."
        + " mhdc, on rows in one place, keeps sources with few events."
        * (method not in POOLED_ONLY)
    ]


def blurred_levels(opening: Opening) -> tuple[list[str], bool]:
    """A warning if the target hid its small levels, and whether the bias could rival the standard error."""
    census, least = opening.target.census, opening.plan.tuning.min_count
    hidden = is_blurred(census, opening.target.frame.layout, least)
    if not hidden.any():
        return [], False
    names = [covariate.name for covariate in opening.design.covariates if hidden[covariate.features].any()]
    most = max(int(hidden[covariate.features].sum()) for covariate in opening.design.covariates)
    material = most * least > math.sqrt(census.rows)
    note = (
        f"{opening.target_name} has levels with fewer than {least} rows, in {listing(names, 5)}. To hide "
        f"them, the estimators that move no rows count each as {least / 2:g} rows."
    )
    if material:
        note += (
            f" That may misplace {most * least / 2 / census.rows:.0%} of the target, which biases them if "
            "those levels matter to the response. Merge rare levels, or use mhdc on rows in one place."
        )
    return [note], material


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
