"""How far the sources' means lie from the target's, before and after weighting."""

from dataclasses import dataclass

import numpy as np

from mhdc._report.blocks import Finding
from mhdc._report.charts import AFTER, BEFORE, GUIDE, Chart, Figure, Mark, Row, Style
from mhdc._report.wording import target_of
from mhdc._result.document import FitDocument, method_of
from mhdc_core.arrays import Floats
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.method import Label
from mhdc_core.wording import count

# In the target's SDs. The first two are the usual rules of thumb for balance.
_CLOSE, _ROUGH, _FAR = 0.1, 0.25, 0.5
_SHOWN, _SHOWN_WORST_AFTER = 24, 8
_MOST_POINTS = 40


@dataclass(frozen=True)
class Gap:
    weighting: str
    covariate: str
    difference: float

    def __str__(self) -> str:
        return f"{abs(self.difference):.2f} SD on {self.covariate}"


def differences(document: FitDocument, means: dict[str, Floats], weightings: list[str]) -> Floats:
    """Weightings × covariates, in the target's SDs. NaN is withheld, or constant at the target."""
    balance = document.balance
    stacked = np.reshape([means[name] for name in weightings], (len(weightings), len(balance.covariates)))
    return np.asarray((stacked - balance.target_mean) / balance.target_sd)


def largest_gap(document: FitDocument, means: dict[str, Floats], weightings: list[str]) -> Gap | None:
    known = [name for name in weightings if name in means]
    values = differences(document, means, known)
    if np.isnan(values).all():
        return None
    row, column = np.unravel_index(np.nanargmax(np.abs(values)), values.shape)
    return Gap(known[row], document.balance.covariates[column], float(values[row, column]))


def headline_weightings(document: FitDocument) -> list[str]:
    """Those behind the headline. If it has none, as the naive fit, those of the first method that has."""
    names = list(document.balance.after)
    if (weighted := document.weighted_by(document.headline)) in names:
        return [weighted]
    method = method_of(next(iter(document.headline_fits or names), ""))
    return [name for name in names if method_of(name) == method]


def comparability(document: FitDocument) -> Finding:
    singles = [name for name in document.balance.before if method_of(name) == HDC.name]
    weightings = singles or headline_weightings(document)
    gap, excluded = largest_gap(document, document.balance.before, weightings), len(document.excluded)
    answer, reason, size = "Not measured", _why_unmeasured(document), 0.0
    if gap is not None:
        size = abs(gap.difference)
        answer = (
            "Yes, in their means"
            if size <= _CLOSE
            else "They differed widely"
            if size > _FAR
            else "They differed"
        )
        whose = f"at {Label.parse(gap.weighting).source}" if singles else "over all sources' rows"
        reason = (
            f"{'Among the rest, before' if excluded and singles else 'Before'} weighting, the largest gap "
            f"was in {gap.covariate}, whose mean {whose} was {size:.2f} SD "
            f"{'above' if gap.difference > 0 else 'below'} that at {target_of(document)}."
        )
    if excluded:
        answer = "Not all of them"
        reason = f"Some or all methods left out {count(excluded, 'site')}. {reason}"
    return Finding("sites", "Were the sites comparable?", answer, reason, size > _FAR or bool(excluded))


def balancing(document: FitDocument) -> Finding:
    question, weightings = "Did the weights balance them?", headline_weightings(document)
    if not document.calibrates:
        reason = f"The headline is the {document.headline} fit, which is not weighted towards the target."
        return Finding("balance" if weightings else "methods", question, "None were used", reason, True)
    if not document.headline_fits:
        return Finding("methods", question, "Not measured", f"{document.headline} records no weights.")
    before, after = (
        largest_gap(document, means, weightings)
        for means in (document.balance.before, document.balance.after)
    )
    if before is None or after is None:
        return Finding("weights", question, "Not measured", _why_unmeasured(document))
    size, worst = abs(after.difference), _worst(differences(document, document.balance.after, weightings))
    whose = "any one source's" if len(weightings) > 1 else "the weighted rows'"
    within, measured = int((worst <= _CLOSE).sum()), int((worst >= 0).sum())
    reason = (
        f"The largest gap between {whose} means and the target's is {after}; without weights it was "
        f"{before}. Covariates within {_CLOSE} SD{' at every source' if weightings[1:] else ''}: "
        f"{within:,} of {measured:,}."
    )
    answer = "Yes" if size <= _CLOSE else "Roughly" if size <= _ROUGH else "Not fully"
    return Finding("balance", question, answer, reason, size > _ROUGH)


def _why_unmeasured(document: FitDocument) -> str:
    if not document.balance.covariates:
        return "The study has no covariates, so there was nothing to compare or to balance."
    if not document.balance.before:
        return "No calibration was fitted, so the result holds no means to compare."
    return "Every covariate is constant at the target, or had its mean withheld."


def _worst(values: Floats) -> Floats:
    """Each covariate's largest absolute difference, or NaN if it has none."""
    return np.asarray(np.fmax.reduce(np.abs(values), axis=0, initial=np.nan))


def love_plot(document: FitDocument) -> Figure | None:
    weightings, names = headline_weightings(document), document.balance.covariates
    before, after = (
        differences(document, means, weightings)
        for means in (document.balance.before, document.balance.after)
    )
    was, left = _worst(before), _worst(after)
    measured = np.flatnonzero(np.isfinite(was) & np.isfinite(left))
    if not len(measured):
        return None
    order = measured[np.argsort(-np.maximum(was, left)[measured], kind="stable")].tolist()
    most_left = measured[np.argsort(-left[measured], kind="stable")[:_SHOWN_WORST_AFTER]].tolist()
    shown = set(list(dict.fromkeys([*most_left, *order]))[:_SHOWN])
    several = len(weightings) > 1
    rows = [
        Row(
            names[j],
            [
                *([] if several else [Mark(GUIDE, [], (before[0, j], after[0, j]))]),
                _mark(BEFORE, before[:, j], 0.3 if several else 0.5),
                _mark(AFTER, after[:, j], 0.7 if several else 0.5),
            ],
            f"{was[j]:.2f} → {left[j]:.2f}",
        )
        for j in order
        if j in shown
    ]
    caption = f"Worst first. The band is ±{_CLOSE} SD, a common rule of thumb. "
    if several:
        points = "Each point is a source" if len(weightings) <= _MOST_POINTS else "Lines span the sources"
        caption += f"{points}, and the numbers are the largest gaps before and after weighting."
    else:
        caption += "The numbers are the gap's size before and after weighting."
    title = "Weights of " + (f"{method_of(weightings[0])}, source by source" if several else weightings[0])
    if len(rows) < len(measured):
        title += f": {len(rows)} of {len(measured):,} covariates"
        caption += (
            f" These are {len(rows)} of {len(measured):,} covariates, and include the "
            f"{_SHOWN_WORST_AFTER} with the most left after weighting; balance.csv has all."
        )
    if unmeasured := len(names) - len(measured):
        caption += f" Not shown, as withheld or constant at the target: {count(unmeasured, 'covariate')}."
    legend = {"Before weighting": BEFORE, "After weighting": AFTER}
    axis = "Gap from the target's mean, in its SDs"
    return Figure([Chart(title, rows, (-_CLOSE, _CLOSE), 0.0)], axis, caption, legend)


def _mark(style: Style, values: Floats, lane: float) -> Mark:
    points = values[np.isfinite(values)].tolist()
    ends = min(points), max(points)
    return Mark(style, points if len(values) <= _MOST_POINTS else ends, ends if points[1:] else None, lane)
