"""What the methods that weight all sources' rows at once have in common."""

from dataclasses import replace

from mhdc_core.methods.context import FEWEST_UNITS, StudyContext
from mhdc_core.methods.covariance import estimate_of
from mhdc_core.methods.method import Label, Method, MethodResult, SourceChoice
from mhdc_core.methods.solutions import calibrated_solution, setting_for
from mhdc_core.protocol.rounds import Steps, ask_all
from mhdc_core.reasons import Cause, NoEstimateError, Note
from mhdc_core.runtime.footprint import vectors_on_stack
from mhdc_core.sites.stack import MEMBER_FIT, STACK, Stack, StackedFit
from mhdc_core.stats.own_fit import fit_own
from mhdc_core.stats.solver.columns import weighted_gram


def stacked_method(name: str, description: str, kind: StackedFit) -> Method:
    """The method that is one calibration fit of this `kind` on the stacked rows."""

    def estimate(context: StudyContext, sources: SourceChoice) -> Steps[MethodResult]:
        assert context.stack is not None
        context.stack.kinds[name] = kind
        setting = setting_for(context, name, sources.used, context.target_moments)
        solution = yield from calibrated_solution(context, {STACK: setting})
        found, folded = yield from estimate_of(context, solution)
        fit = solution.fits[0]
        if kind.borrows_models:
            fit = replace(fit, borrowed={s.name: s.working[MEMBER_FIT].models for s in context.stack.members})
        weights, rows = context.stack.weightings[name].weights, context.stack.rows
        spans = {s.name: span for s, span in zip(context.stack.members, rows.strata, strict=True)}
        shares = {source: float(weights[span].sum()) for source, span in spans.items()}
        grams = {
            source: weighted_gram(rows.whitened[span], weights[span] / shares[source])
            for source, span in spans.items()
        }
        label = Label(name)
        return MethodResult({label: found}, {label: fit}, folded=folded, shares=shares, grams=grams)

    method = Method(name=name, description=description, estimate=estimate, moves_rows=True)
    return replace(method, vectors=vectors_on_stack, prepare=_fit_members) if kind.borrows_models else method


def check_stack(context: StudyContext, stack: Stack) -> None:
    """Raise if no method can have an estimate on these rows."""
    if not context.has_enough_units(stack.summary.units):
        raise NoEstimateError(f"the sources have fewer than {FEWEST_UNITS} {context.units}", Cause.FEW_UNITS)
    if all(profile.failure for profile in context.sources.values()):
        failure = fit_own(stack.rows).failure
        if failure is not None:
            raise NoEstimateError(failure.text, failure.cause)


def _fit_members(context: StudyContext) -> Steps[list[Note]]:
    """Each source's working models, for the stack to borrow."""
    moments = context.target_moments
    answers = yield from ask_all({s: setting_for(context, MEMBER_FIT, [s], moments) for s in context.sources})
    return [Note.sent_by(name, note) for name, models in answers.items() for note in models.notes]
