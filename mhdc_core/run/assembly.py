"""The methods' results, put together as a study's findings."""

from collections.abc import Iterable, Mapping

import numpy as np

from mhdc_core.errors import EstimationError
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.method import Comparison, Label
from mhdc_core.methods.registry import METHODS, computed_with
from mhdc_core.methods.solutions import Fit
from mhdc_core.methods.transport import TRANSPORT, TooFewSourcesError
from mhdc_core.reasons import Note, Reason, reason_of
from mhdc_core.run import cautions
from mhdc_core.run.diagnostics import record_balance, record_fit
from mhdc_core.run.findings import Findings, Forecast, NoValidEstimateError, SiteRecord
from mhdc_core.run.missing import filled_counts, lacking_notes, missing_caveats
from mhdc_core.run.notes import Message, sort_messages
from mhdc_core.run.site_markers import SiteMarkers
from mhdc_core.run.state import MethodRun, RunState
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.stats.inference.finite import for_finite_population
from mhdc_core.stats.summaries import effective_size
from mhdc_core.study.plan import for_site
from mhdc_core.wording import listed

_Fits = dict[Label, tuple[StudyContext, Fit]]


def assemble_results(state: RunState) -> Findings:
    context, estimates = state.contexts[0], _estimates(state)
    failures = {method: reason_of(error) for method, error in state.failures.items()}
    if _is_hopeless(state):
        raise NoValidEstimateError(failures, describe_failures(failures))
    headline = next(e for e in estimates if METHODS[e.method].calibrates or e.method == state.methods[0])
    compared = state.runs[HDC.name].result if HDC.name in state.runs else None
    comparison = compared.comparison if compared else None
    fits = {
        label: (run.context, fit)
        for run in state.runs.values()
        if run.result and run.context
        for label, fit in run.result.fits.items()
    }
    if state.analysis.finite:
        estimates = {label: _finite(state, label, each, comparison) for label, each in estimates.items()}
    transport = (state.runs | state.unasked).get(TRANSPORT.name, MethodRun(TRANSPORT))
    site_level, lacking = transport.result, transport.failure
    weights = {m: run.weights for name, run in state.runs.items() if run.weights for m in computed_with(name)}
    if site_level and site_level.transport and TRANSPORT.name in state.runs and weights:
        weights[TRANSPORT.name] = weights[site_level.transport.anchor]
    markers = SiteMarkers(context, (fit for _, fit in fits.values()))
    caveats = [*missing_caveats(context), *_caveats(state, headline, markers)]
    messages: list[Message] = [*caveats, *state.notes, *filter(None, [describe_failures(failures)])]
    messages += [*site_level.caveats, *site_level.notes] if site_level else []
    messages += _messages(state, fits)
    if comparison and comparison.test and comparison.test.rejects:
        messages += markers.cause_of_disagreement()
    messages += _about_weights(state, _anchor(state, headline), markers)
    warnings, notes = sort_messages(messages, _notes(state, fits, markers))
    return Findings(
        plan=state.plan,
        layout=context.target.coordinates.layout,
        target=context.target_name,
        terms=context.equation.names,
        methods=state.methods,
        variance=state.variance,
        headline=str(headline),
        estimates={str(label): estimate for label, estimate in estimates.items()},
        behind={
            str(label): (label.source,) if label.source else tuple(state.run_of(label.method).sources.used)
            for label in estimates
        },
        failures=failures,
        transport=site_level.estimates[Label(TRANSPORT.name)] if site_level else None,
        transport_model=site_level.transport if site_level else None,
        transport_failure=reason_of(lacking) if lacking else None,
        with_labels=site_level.with_labels
        if site_level
        else lacking.with_labels
        if isinstance(lacking, TooFewSourcesError)
        else None,
        test=comparison.test if comparison else None,
        sites=_sites(context, fits),
        excluded=_describe_exclusions(state),
        warnings=warnings,
        notes=notes,
        caveats=tuple(caveats),
        fits={str(label): record_fit(*pair) for label, pair in fits.items()},
        balance=record_balance(context, _weightings(fits)),
        weights=weights,
        binary_response=_is_binary(context),
        target_size=_target_size(context),
        block_width=context.target.coordinates.block_width,
        bandwidth=context.start.bandwidth,
        filled=filled_counts(context),
        ranges=context.target.ranges,
    )


def assemble_forecast(state: RunState) -> Forecast:
    failed = describe_failures({method: reason_of(error) for method, error in state.failures.items()})
    hopeless = _is_hopeless(state)
    first, last = state.contexts[0], state.contexts[-1]
    messages = [*missing_caveats(first), *lacking_notes(first)]
    messages += [failed] if failed and not hopeless else []
    messages += [str(note) for context in state.contexts for note in context.notes]
    of_sources = cautions.about_each_source(last)
    able = [METHODS[name] for name in state.methods if name not in state.failures]
    if (leading := next((method for method in able if method.calibrates), None)) and leading.moves_rows:
        messages += cautions.gaps_in_all(first, list(state.run_of(leading.name).sources.used))
    else:
        messages += of_sources
    warnings, notes = sort_messages(messages, of_sources)
    return Forecast(
        excluded=_describe_exclusions(state),
        used=frozenset(name for run in state.runs.values() if not run.failure for name in run.sources.used),
        warnings=warnings,
        notes=notes,
        obstacle=f"No valid estimate. {failed}" if hopeless else "",
    )


def _is_hopeless(state: RunState) -> bool:
    """Whether some method failed, and none that calibrates is left."""
    failures = state.failures
    return bool(failures) and not any(METHODS[m].calibrates for m in state.methods if m not in failures)


def _estimates(state: RunState) -> dict[Label, Estimate]:
    """Those that were asked for, in that order."""
    estimates: dict[Label, Estimate] = {}
    for method in state.methods:
        if result := state.run_of(method).result:
            estimates |= {label: e for label, e in result.estimates.items() if label.method == method}
    for label, estimate in estimates.items():
        if not (np.isfinite(estimate.coef).all() and np.isfinite(estimate.vcov).all()):
            raise EstimationError(
                f"{label} is not finite. Look for extreme values in the response or the terms."
            )
    return estimates


def _finite(state: RunState, label: Label, estimate: Estimate, comparison: Comparison | None) -> Estimate:
    """The estimate with its variance for the target's rows as they are."""
    run = state.run_of(label.method)
    context = run.context
    if context is None or estimate.residual is None:
        return estimate
    summaries = [
        context.sources[name].summary for name in ([label.source] if label.source else run.sources.used)
    ]
    target, scale = context.target.summary, context.equation.to_formula_scale
    ratio = estimate.residual.size / target.size
    if state.variance in ("cluster", "block"):
        ratio = max(ratio, sum(summary.units for summary in summaries) / target.units)
    sources = effective_size(np.array([summary.size for summary in summaries]))
    if comparison is None or comparison.correlation is None:
        return for_finite_population(estimate, scale, ratio, sources, np.zeros(len(scale)), 0.0)
    return for_finite_population(estimate, scale, ratio, sources, comparison.correlation, comparison.overlap)


def _anchor(state: RunState, headline: Label) -> Label:
    """The estimate whose weights stand behind the headline."""
    result = state.run_of(headline.method).result
    return Label(result.transport.anchor) if result and result.transport else headline


def _caveats(state: RunState, headline: Label, markers: SiteMarkers) -> list[str]:
    """The warnings that put the headline itself in doubt."""
    run = state.run_of(headline.method)
    if run.result and run.result.transport:
        return [*run.result.caveats, *_caveats(state, _anchor(state, headline), markers)]
    context, method = run.context, METHODS[headline.method]
    assert context is not None and run.result is not None
    caveats = [*run.result.caveats, *cautions.chosen_by_response(context, run.left_out, method)]
    if headline in run.result.fits:
        caveats += cautions.strained_weights(context, run.result.fits[headline], markers)
    blurred, material = cautions.blurred_levels(context)
    return caveats + blurred if material and method.calibrates else caveats


def _messages(state: RunState, fits: _Fits) -> list[Message]:
    """What the sites and the methods had to say."""
    messages: list[Message] = []
    comparing = state.runs.get(HDC.name)
    if comparing and comparing.failure and not set(computed_with(HDC.name)) & set(state.methods):
        messages.append(f"The sources could not be compared: {comparing.failure}.")
    messages += [note for context in state.contexts for note in context.notes]
    messages += lacking_notes(state.contexts[0])
    messages += [Note.sent_by(fit.source, note) for _, fit in fits.values() for note in fit.models.notes]
    results = [run.result for run in state.runs.values() if run.result]
    return [*messages, *state.preparation_notes, *(note for result in results for note in result.notes)]


def _about_weights(state: RunState, anchor: Label, markers: SiteMarkers) -> list[str]:
    """What strains the weights behind the headline. The same about any other estimate is only a note."""
    run = state.run_of(anchor.method)
    if run.context is None or run.result is None:
        return []
    if run.method.moves_rows:
        return cautions.gaps_in_all(run.context, list(run.sources.used))
    own = [fit for label, fit in run.result.fits.items() if not anchor.source or label == anchor]
    strained = _strained(((run.context, fit) for fit in own), markers)
    return [*cautions.about_each_source(run.context), *strained]


def _notes(state: RunState, fits: _Fits, markers: SiteMarkers) -> list[str]:
    last = state.contexts[-1]
    notes = [*cautions.about_each_source(last), *cautions.blurred_levels(last)[0]]
    notes += _strained(fits.values(), markers)
    results = [run.result for run in state.runs.values() if run.result]
    if folded := sorted({site or last.target_name for result in results for site in result.folded}):
        notes.append(
            f"At {listed(folded)}, time blocks whose sums would rest on a few rows were joined to their "
            "neighbours, to keep them private. This affects only the standard errors."
        )
    return notes


def _strained(fits: Iterable[tuple[StudyContext, Fit]], markers: SiteMarkers) -> list[str]:
    whole = [(context, fit) for context, fit in fits if fit.setting.share is None]
    return [text for context, fit in whole for text in cautions.strained_weights(context, fit, markers)]


def describe_failures(failures: Mapping[str, Reason]) -> str:
    by_text: dict[str, list[str]] = {}
    for method, reason in failures.items():
        by_text.setdefault(reason.text.rstrip("."), []).append(method)
    return " ".join(f"{listed(names)} could not be fitted: {text}." for text, names in by_text.items())


def _describe_exclusions(state: RunState) -> dict[str, str]:
    """For each source that some method lacks: why, and which methods lack it unless all do."""
    reasons: dict[str, dict[Reason, list[str]]] = {}
    for method, run in state.runs.items():
        for name, reason in run.left_out.items():
            reasons.setdefault(name, {}).setdefault(reason, []).append(method)

    def sentence(reason: Reason, methods: list[str]) -> str:
        lacking = listed([each for method in methods for each in computed_with(method)])
        return (
            f"Left out of {lacking}: {reason}." if len(methods) < len(state.runs) else f"Left out: {reason}."
        )

    return {name: " ".join(sentence(*pair) for pair in reasons[name].items()) for name in sorted(reasons)}


def _is_binary(context: StudyContext) -> bool:
    """A released agent lists no abilities, and does not say."""
    flags = [profile.binary for profile in context.sources.values() if profile.abilities]
    return bool(flags) and all(flags)


def _target_size(context: StudyContext) -> float | None:
    if for_site(context.plan, context.target_name).weights is None:
        return context.target.summary.rows
    return context.target.weight_total


def _sites(context: StudyContext, fits: _Fits) -> dict[str, SiteRecord]:
    sites = {}
    summaries = {name: profile.summary for name, profile in context.sources.items()}
    for name, summary in {context.target_name: context.target.summary, **summaries}.items():
        own = fits.get(Label(HDC.name, name))
        size = own[1].calibration.effective_size if own else summary.size
        sites[name] = SiteRecord(summary.rows, sum(summary.dropped.values()), size, summary.dropped)
    return sites


def _weightings(fits: _Fits) -> dict[str, tuple[StudyContext, list[Fit]]]:
    """Each fit to the whole target, and each method's fits to shares of it together."""
    grouped: dict[str, tuple[StudyContext, list[Fit]]] = {}
    for label, (context, fit) in fits.items():
        name = str(label) if fit.setting.share is None else label.method
        grouped.setdefault(name, (context, []))[1].append(fit)
    return grouped
