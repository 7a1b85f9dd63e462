"""The one runner: open the study, let each method choose its sources, estimate, and assemble the findings."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

from mhdc_core.errors import EstimationError
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.entropy import ENTROPY
from mhdc_core.methods.method import Method, MethodResult
from mhdc_core.methods.registry import (
    computed_with,
    vectors_kept,
)
from mhdc_core.methods.site_values import require_labelled_units
from mhdc_core.methods.stacked import check_stack
from mhdc_core.protocol.answer_validation import ValidatingNetwork
from mhdc_core.protocol.network import Network
from mhdc_core.protocol.rounds import TARGET, Asks, Steps, attempt, drive, together
from mhdc_core.run.assembly import assemble_forecast, assemble_results
from mhdc_core.run.context import open_study, require_units, settle_covariates
from mhdc_core.run.effects import with_effect_terms
from mhdc_core.run.findings import Findings, Forecast
from mhdc_core.run.selection import start_run
from mhdc_core.run.state import MethodRun, RunState
from mhdc_core.runtime import footprint, memory
from mhdc_core.runtime.blas import one_blas_thread
from mhdc_core.runtime.threads import parallel_map
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.sites.stack import Stack
from mhdc_core.study.analysis import Analysis
from mhdc_core.study.plan import Plan, without_min_count
from mhdc_core.wording import count

_T = TypeVar("_T")
# Up to this many source rows, there is memory to spare for both groups of methods at once.
_MODEST_ROWS = 500_000


def run_study(
    network: Network,
    plan: Plan,
    *,
    methods: tuple[str, ...],
    variance: str | None,
    progress: Callable[[str], None],
    test: bool = True,
    analysis: Analysis | None = None,
) -> Findings:
    """Empty `methods` are the network's default. With `test`, the sources are compared even if none asks."""
    state = start_run(network, plan, methods, variance, test, analysis or Analysis())
    found = assemble_results(_Runner(network, state, progress).run())
    return with_effect_terms(found) if found.plan.arms else found


def forecast_study(
    network: Network,
    plan: Plan,
    methods: tuple[str, ...],
    variance: str | None,
    analysis: Analysis | None = None,
) -> Forecast:
    """The same run, stopped once each method has chosen its sources. It raises where a fit would by then."""
    state = start_run(network, plan, methods, variance, True, analysis or Analysis())
    # Only the weights show whether a published table can be matched, and they are quick to find.
    progress = (lambda _: None) if state.analysis.published else None
    return assemble_forecast(_Runner(network, state, progress).run())


class _Runner:
    """Methods run in two groups: those that move rows, with no minimum count, and those that do not.

    Any that build on others follow. Without `progress`, no method is estimated.
    """

    def __init__(self, network: Network, state: RunState, progress: Callable[[str], None] | None) -> None:
        self._network = network if isinstance(network, LocalNetwork) else ValidatingNetwork(network)
        self._state, self._progress, self._estimating = state, progress, progress is not None
        runs = [*state.runs.values(), *state.unasked.values()]
        self._pooled = [run for run in runs if run.method.moves_rows]
        self._federated = [run for run in runs if not run.method.moves_rows and not run.method.builds_on]
        self._last = [run for run in runs if run.method.builds_on]

    def run(self) -> RunState:
        state, network = self._state, self._network
        with one_blas_thread():
            state.plan, state.notes = self._drive(
                network, settle_covariates(state.plan, network.target, network.sources)
            )
            groups, rows = [], 0
            if self._pooled:
                assert isinstance(network, LocalNetwork)
                network = twin = network.twin()
                context = self._open(twin, without_min_count(state.plan), self._pooled)
                groups.append(lambda: self._run_pooled(twin, context))
                rows = _source_rows(context)
            if self._federated:
                groups.append(self._run_federated)
            parallel_map(lambda group: group(), groups, worthwhile=rows <= _MODEST_ROWS)
            self._run_last(network)
        return state

    def _open(self, network: Network, plan: Plan, runs: list[MethodRun]) -> StudyContext:
        """The sites describe themselves, the methods choose among them, and their shared work is done."""
        context = self._drive(
            network,
            open_study(plan, self._state.variance, network.target, network.sources, self._state.analysis),
        )
        require_units(context)
        if runs is (self._pooled or self._federated):
            require_labelled_units(context)
            runs = [*runs, *self._last]
            if self._estimating and isinstance(network, LocalNetwork):
                self._require_room(context, network)
        for run in runs:
            run.choose_sources(context)
        if self._estimating:
            for prepare in dict.fromkeys(
                r.method.prepare for r in runs if r.method.prepare and not r.failure
            ):
                notes = self._drive(network, prepare(context))
                if any(run.method.prepare is prepare for run in self._state.runs.values()):
                    self._state.preparation_notes += notes
        return context

    def _require_room(self, context: StudyContext, network: LocalNetwork) -> None:
        """A method that nobody asked for gives way if there is no memory for it."""
        state = self._state
        # A table of counts may hold far fewer rows than it stands for.
        shapes = [network.source_sites[name].rows.features.shape for name in context.sources]
        _require_room(context, shapes, list(state.runs))
        for name, run in state.unasked.items():
            try:
                _require_room(context, shapes, [*state.runs, name])
            except memory.TooLargeError as error:
                run.failure = EstimationError(str(error))

    def _run_last(self, network: Network) -> None:
        runs = [*self._pooled, *self._federated]
        results = {name: run.result for run in runs if run.result for name in computed_with(run.method.name)}
        for run in self._last:
            # With none of its last group's estimates, it fails for their reason.
            group = (ENTROPY.name,) if self._state.analysis.published else run.method.builds_on[-1]
            if run.method.name in self._state.runs and not any(name in results for name in group):
                run.failure = next((each.failure for each in runs if each.method.name in group), None)
            if run.context is not None:
                for steps in self._estimates(network, replace(run.context, results=results), [run]):
                    self._drive(network, steps)

    def _run_pooled(self, members: LocalNetwork, context: StudyContext) -> None:
        """One method at a time, since each keeps many vectors. The stack is freed when they are done."""
        if all(run.failure for run in self._pooled):
            return
        stack = Stack([members.source_sites[name] for name in context.sources])
        network = LocalNetwork(members.target_site, [*stack.members, stack])
        try:
            check_stack(context, stack)
        except EstimationError as error:
            for run in self._pooled:
                run.failure = error
        for steps in self._estimates(network, replace(context, stack=stack), self._pooled):
            self._drive(network, steps)

    def _run_federated(self) -> None:
        """All methods in step, so that they share their rounds."""
        plan = self._state.plan
        # No method that moves rows can take a published table, so in pooled mode these stand in for them.
        if self._state.analysis.published and isinstance(self._network, LocalNetwork):
            plan = without_min_count(plan)
        try:
            context = self._open(self._network, plan, self._federated)
        except EstimationError as error:
            if not any(run.method.moves_rows for run in self._state.runs.values()):
                raise
            for run in self._federated:
                run.failure = error
        else:
            for own_rounds in (False, True):
                runs = [run for run in self._federated if run.method.own_rounds == own_rounds]
                self._drive(self._network, together(list(self._estimates(self._network, context, runs))))

    def _estimates(
        self, network: Network, context: StudyContext, runs: list[MethodRun]
    ) -> Iterator[Steps[None]]:
        def estimate(run: MethodRun, method: Method) -> Steps[None]:
            assert method.estimate is not None
            outcome = yield from attempt(method.estimate(context, run.sources))
            if not isinstance(outcome, MethodResult):
                run.failure = outcome
                return
            run.result = outcome
            if outcome.target_moments is not None:
                run.context = replace(context, target_moments=outcome.target_moments)
            # No request gives a row's weight, so this reaches into the sites, which only pooled mode can.
            if isinstance(network, LocalNetwork):
                for fit in outcome.fits.values():
                    for name in [fit.source] if fit.source in network.source_sites else fit.borrowed or ():
                        run.weights |= network.source_sites[name].input_weights(fit.setting.fit)

        return (estimate(run, run.method) for run in runs if self._estimating and run.failure is None)

    def _drive(self, network: Network, steps: Steps[_T]) -> _T:
        return drive(network, steps, self._announce)

    def _announce(self, asks: Asks) -> None:
        stage = next(iter(asks.values()))[0].stage
        if stage and self._progress:
            sources = [site for site in asks if site is not TARGET]
            whom = sources[0] if len(sources) == 1 else f"{len(sources)} sources"
            self._progress(f"{stage}: {whom}" if sources else stage)


def _source_rows(context: StudyContext) -> int:
    return sum(profile.summary.rows for profile in context.sources.values())


def _require_room(context: StudyContext, shapes: list[tuple[int, int]], methods: list[str]) -> None:
    """`shapes` are those of the sources' features."""
    rows, columns = [shape[0] for shape in shapes], max((shape[1] for shape in shapes), default=0)
    terms = len(context.design.terms)
    vectors = vectors_kept(methods, len(rows), terms)
    memory.require(
        footprint.to_fit(rows, columns, terms, vectors, context.plan.tuning.folds),
        "Besides its data, the fit",
        f"{sum(rows):,} source rows, {count(columns, 'column')} and {count(terms, 'term')}",
        "Use fewer covariates, terms or rows, or give it more memory. lc-hdc needs less than mhdc.",
    )
