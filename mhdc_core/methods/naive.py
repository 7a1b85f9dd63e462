"""The naive fit: the sources' rows, not weighted towards the target."""

import numpy as np

from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.covariance import joint_covariance
from mhdc_core.methods.method import Label, Method, MethodResult, SourceChoice
from mhdc_core.methods.solutions import solve
from mhdc_core.protocol.rounds import Steps
from mhdc_core.stats.inference.estimates import Estimate


def _estimate(context: StudyContext, sources: SourceChoice) -> Steps[MethodResult]:
    def fit_rows(names: list[str]) -> Steps[MethodResult]:
        solution = yield from solve(context, dict.fromkeys(names, ()), context.start, {})
        joint = yield from joint_covariance([solution], context.variance)
        scale = context.equation.to_formula_scale
        dof = np.full(len(scale), max(joint.rough_degrees_of_freedom(), 1.0))
        residual = joint.residual(scale, sum(context.sources[name].summary.size for name in names))
        estimate = Estimate(scale @ solution.value, scale @ joint.chosen @ scale.T, dof, residual)
        return MethodResult({Label(NAIVE.name): estimate}, folded=joint.folded)

    return sources.without_refusers(fit_rows)


NAIVE = Method(
    name="naive",
    description="a fit to the sources' rows, not weighted towards the target",
    estimate=_estimate,
    needs_of_target="coordinates",
    objection=StudyContext.too_few_units,
)
