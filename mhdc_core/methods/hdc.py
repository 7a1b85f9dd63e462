"""HDC: each source on its own, calibrated to the whole target."""

from dataclasses import replace

from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.lc_hdc import combine
from mhdc_core.methods.method import Label, Method, MethodResult, SourceChoice
from mhdc_core.methods.solutions import Solution, calibrated_solution, setting_for
from mhdc_core.protocol.rounds import RefusedError, Steps, attempt, together
from mhdc_core.reasons import Cause, Reason, reason_of
from mhdc_core.runtime.footprint import vectors_at_sources
from mhdc_core.stats.overlap import describe_gaps


def _objection(context: StudyContext, source: str) -> Reason | None:
    if large := [gap for gap in context.gaps[source] if gap.large]:
        return Reason(Cause.NO_OVERLAP, f"it has {describe_gaps(large)}")
    return context.cannot_be_calibrated(source) or context.too_few_units(source)


def _estimate(context: StudyContext, sources: SourceChoice) -> Steps[MethodResult]:
    """The sources' variances come from their joint covariance, which gives `lc-hdc` and the test too."""
    settings = {name: setting_for(context, "hdc", [name], context.target_moments) for name in sources.used}
    results = yield from together(
        [attempt(calibrated_solution(context, {name: setting})) for name, setting in settings.items()]
    )
    solutions = {}
    for name, result in zip(settings, results, strict=True):
        if isinstance(result, Solution):
            solutions[name] = result
        elif isinstance(result, RefusedError) and name in result.refusals:
            sources.left_out[name] = result.refusals[name].as_reason()
        else:
            sources.left_out[name] = reason_of(result)
    sources.require_some()
    combined = yield from sources.without_refusers(
        lambda kept: combine(context, {name: solutions[name] for name in kept})
    )
    assert combined.comparison is not None
    single = {Label(HDC.name, name): each for name, each in combined.comparison.single.items()}
    fits = {label: solutions[label.source].fits[0] for label in single}
    return replace(combined, estimates=combined.estimates | single, fits=fits)


HDC = Method(
    name="hdc",
    description="calibration of one source on its own",
    estimate=_estimate,
    objection=_objection,
    vectors=vectors_at_sources,
)
