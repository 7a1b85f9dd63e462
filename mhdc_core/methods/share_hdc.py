"""Share-HDC: each source is calibrated to its own share of the target, and their scores are added."""

from dataclasses import replace

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.errors import EstimationError
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.covariance import estimate_of
from mhdc_core.methods.method import Label, Method, MethodResult, SourceChoice
from mhdc_core.methods.solutions import calibrated_solution, setting_for
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.rounds import TARGET, Steps, ask, attempt, together
from mhdc_core.reasons import reason_of
from mhdc_core.runtime.footprint import vectors_at_sources
from mhdc_core.stats.calibration.models import Share, SourceMeans
from mhdc_core.stats.overlap import gap_cells


def _estimate(context: StudyContext, sources: SourceChoice) -> Steps[MethodResult]:
    def fit_shares(names: list[str]) -> Steps[MethodResult]:
        parts = yield from _split_target(context, names, sources)
        context.require_overlap(list(parts))
        variances = context.target_moments.variances
        settings = {
            name: setting_for(context, "share", [name], replace(moments, variances=variances), share)
            for name, (share, moments) in parts.items()
        }
        solution = yield from calibrated_solution(context, settings)
        estimate, folded = yield from estimate_of(context, solution)
        fits = {Label(SHARE_HDC.name, fit.source): fit for fit in solution.fits}
        return MethodResult(
            {Label(SHARE_HDC.name): estimate},
            fits,
            folded=folded,
            shares={name: moments.mass for name, (_, moments) in parts.items()},
            grams={name: _gram(context, moments) for name, (_, moments) in parts.items()},
        )

    return sources.without_refusers(fit_shares)


def _gram(context: StudyContext, moments: m.TargetMoments) -> Floats:
    """The part that the terms' means give. The target does not release their products under a share."""
    means = np.concatenate([[1.0] * context.design.intercept, moments.means[-1, 1:]])
    return np.outer(means, means)


def _split_target(
    context: StudyContext, names: list[str], sources: SourceChoice
) -> Steps[dict[str, tuple[Share, m.TargetMoments]]]:
    """Each source's share and the target under it. A source whose share is too narrow gives it up."""
    described = tuple(
        SourceMeans(own.size, context.deff([name]), own.usable, own.means, gap_cells(context.gaps[name]))
        for name in names
        for own in [context.sources[name].summary]
    )
    split = yield from ask(TARGET, m.SplitTarget(described))
    components = dict(zip(names, split.components, strict=True))
    while True:
        shares = {name: Share(tuple(components.values()), own) for own, name in enumerate(components)}
        answers = yield from together([attempt(ask(TARGET, m.DescribeMoments(s))) for s in shares.values()])
        kept = {}
        for name, answer in zip(shares, answers, strict=True):
            if isinstance(answer, EstimationError):
                sources.left_out[name] = reason_of(answer)
            else:
                kept[name] = shares[name], answer
        if len(kept) == len(components):
            return kept
        if not kept:
            sources.require_some()
        components = {name: components[name] for name in kept}


SHARE_HDC = Method(
    name="share-hdc",
    description="calibration of each source to its share of the target",
    estimate=_estimate,
    objection=lambda context, name: context.cannot_be_calibrated(name) or context.too_few_units(name),
    vectors=vectors_at_sources,
)
