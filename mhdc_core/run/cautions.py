"""Warnings about sources that stand in poorly for the target, and about what small cells cost."""

import math

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.method import Method
from mhdc_core.methods.solutions import Fit
from mhdc_core.reasons import Reason
from mhdc_core.run.site_markers import SiteMarkers
from mhdc_core.sites.small_cells import is_blurred
from mhdc_core.stats.calibration.relaxations import RELAXATION_NAMED
from mhdc_core.stats.overlap import describe_gaps
from mhdc_core.stats.summaries import varies
from mhdc_core.wording import listed, listing

_FAR = 0.5
_NARROW = 0.1
_NARROW_IF_RELAXED = 0.25


def about_each_source(context: StudyContext) -> list[str]:
    """The columns that sites withhold, and each source's small gaps."""
    return [*_withheld_columns(context), *_small_gaps(context, list(context.sources))]


def _small_gaps(context: StudyContext, sources: list[str]) -> list[str]:
    return [
        f"{name} has {describe_gaps(gaps)}. Its estimate extrapolates there."
        for name in sources
        if (gaps := context.gaps[name]) and not gaps[0].large and not context.cannot_be_calibrated(name)
    ]


def gaps_in_all(context: StudyContext, sources: list[str]) -> list[str]:
    """For a method that pools rows, to which one source's gap is no loss if another fills it."""
    if len(sources) == 1:
        return _small_gaps(context, sources)
    gaps = context.gaps_of(sources) if sources else []
    return [f"The sources have {describe_gaps(gaps)}. The estimate extrapolates there."] if gaps else []


def strained_weights(context: StudyContext, fit: Fit, markers: SiteMarkers) -> list[str]:
    """A warning if the fit's weights gave up an exact constraint, or rest on few of the rows."""
    members = [fit.source] if fit.source in context.sources else list(fit.borrowed or context.sources)
    summaries = [context.sources[name].summary for name in members]
    sizes = [summary.size for summary in summaries]
    part = fit.calibration.effective_size / sum(sizes)
    met = RELAXATION_NAMED.get(fit.calibration.relaxation)
    relaxed, gave_up = met is not None and met.multiple > 1, met is not None and "PMC" not in met.exact
    if not gave_up and part >= (_NARROW_IF_RELAXED if relaxed else _NARROW):
        return []
    subject, own = (
        (fit.source, "its") if len(members) == 1 and fit.source in members else ("The sources", "their")
    )
    faults = ["could not match the outcome models' means"] if gave_up else []
    if part < _NARROW_IF_RELAXED:
        faults.append(f"are worth only {part:.0%} of {own} rows")
    weights = f"{own.capitalize()} weights {' and '.join(faults)}, so the estimate leans on the models."
    means = np.average([summary.means for summary in summaries], axis=0, weights=sizes)
    distance = _in_target_sds(context, means) * fit.setting.usable
    if np.abs(distance).max(initial=0.0) < _FAR:
        return [f"{subject} could not be balanced fully against {context.target_name}. {weights}"]
    worst = int(np.argmax(np.abs(distance)))
    name = context.design.features[worst]
    advice = markers.advice_on(name)
    return [
        f"{subject} can hardly stand in for {context.target_name} on {name}: {own} mean is "
        f"{abs(distance[worst]):.1f} SD {'above' if distance[worst] > 0 else 'below'} the target's. {weights}"
        + (f" {advice}" if advice else "")
    ]


def _withheld_columns(context: StudyContext) -> list[str]:
    summaries = {context.target_name: context.target.summary}
    summaries |= {name: profile.summary for name, profile in context.sources.items()}
    sites = [name for name, summary in summaries.items() if not summary.usable.all()]
    if not sites or context.analysis.published:
        return []
    counts = np.sum([~summary.usable for summary in summaries.values()], axis=0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    return [
        f"{listed(sites, 6)} {'has' if len(sites) == 1 else 'have'} cells of fewer than "
        f"{context.plan.tuning.min_count} rows, or values that would single out a row, so the estimators "
        f"that move no rows leave out {listing([context.design.features[j] for j in order], 5)} there."
    ]


def chosen_by_response(context: StudyContext, reasons: dict[str, Reason], method: Method) -> list[str]:
    """A warning if some of the sources that a method lacks, for these `reasons`, went for their response."""
    response = context.design.response
    names = [name for name, reason in reasons.items() if reason.cause.depends_on_response]
    if not names:
        return []
    whose = "its" if len(names) == 1 else "their"
    return [
        f"{method.name} lacks {listed(names, 6)} because of {whose} values of "
        f"{response}, such as too few events. Choosing sources by their response biases the estimate towards "
        "those that remain, and the intervals do not allow for it."
        + ("" if method.moves_rows else " mhdc, on rows in one place, keeps sources with few events.")
    ]


def blurred_levels(context: StudyContext) -> tuple[list[str], bool]:
    """A warning if the target hid its small levels, and whether the bias could rival the standard error."""
    if context.analysis.published:
        return [], False
    summary, least = context.target.summary, context.plan.tuning.min_count
    hidden = is_blurred(summary, context.target.coordinates.layout, least)
    if not hidden.any():
        return [], False
    names = [covariate.name for covariate in context.design.covariates if hidden[covariate.features].any()]
    most = max(int(hidden[covariate.features].sum()) for covariate in context.design.covariates)
    material = most * least > math.sqrt(summary.rows)
    note = (
        f"{context.target_name} has levels with fewer than {least} rows, in {listing(names, 5)}. To hide "
        f"them, the estimators that move no rows count each as {least / 2:g} rows."
    )
    if material:
        note += (
            f" That may misplace {most * least / 2 / summary.rows:.0%} of the target, which biases them if "
            "those levels matter to the response. Merge rare levels, or use mhdc on rows in one place."
        )
    return [note], material


def _in_target_sds(context: StudyContext, means: Floats) -> Floats:
    """How far the stored features' `means` lie from the target's."""
    assert context.target_moments.variances is not None
    centre, variances = context.target_moments.means[:-1, 0], context.target_moments.variances[:-1, 0]
    shown = varies(centre, variances)
    shown[len(context.target.coordinates.layout.centre) :] = False
    return np.where(shown, means - centre, 0.0) / np.sqrt(np.where(shown, variances, 1.0))
