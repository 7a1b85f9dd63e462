"""The one runner: open the study, let each method choose its sources, estimate, and assemble the findings."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

from mhdc_core.errors import EstimationError
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.method import Method, MethodResult
from mhdc_core.methods.registry import (
    FEDERATED_DEFAULT,
    METHODS,
    POOLED_DEFAULT,
    check_federated,
    computing,
    vectors_kept,
)
from mhdc_core.methods.stacked import check_stack
from mhdc_core.protocol.answer_validation import ValidatingNetwork
from mhdc_core.protocol.network import Network
from mhdc_core.protocol.rounds import TARGET, Asks, Steps, attempt, drive, together
from mhdc_core.run.assembly import assemble_forecast, assemble_results
from mhdc_core.run.context import open_study, require_units, settle_covariates
from mhdc_core.run.findings import Findings, Forecast
from mhdc_core.run.state import MethodRun, RunState
from mhdc_core.runtime import footprint, memory
from mhdc_core.runtime.blas import one_blas_thread
from mhdc_core.runtime.threads import parallel_map
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.sites.stack import Stack
from mhdc_core.study.analysis import Analysis
from mhdc_core.study.plan import Plan, default_variance, without_min_count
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
    """Empty `methods` are the network's default. Without `test`, only `hdc` and `lc-hdc` compare sources."""
    return assemble_results(_Runner(network, plan, methods, variance, progress, test, estimate=True).run())


def forecast_study(network: Network, plan: Plan, methods: tuple[str, ...], variance: str | None) -> Forecast:
    """The same run, stopped once each method has chosen its sources. It raises where a fit would by then."""
    return assemble_forecast(_Runner(network, plan, methods, variance, None, True, estimate=False).run())


class _Runner:
    """Methods run in two groups: those that move rows, with no minimum count, and those that do not."""

    def __init__(
        self,
        network: Network,
        plan: Plan,
        methods: tuple[str, ...],
        variance: str | None,
        progress: Callable[[str], None] | None,
        test: bool,
        estimate: bool,
    ) -> None:
        is_local = isinstance(network, LocalNetwork)
        methods = methods or (POOLED_DEFAULT if is_local else FEDERATED_DEFAULT)
        if not is_local:
            check_federated(methods)
        self._network = network if is_local else ValidatingNetwork(network)
        self._progress, self._estimating = progress, estimate
        wanted = {computing(name).name: computing(name) for name in methods}
        if test and len(network.sources) > 1:
            wanted[HDC.name] = HDC
        self._state = state = RunState(plan, methods, variance or default_variance(plan))
        self._pooled = [MethodRun(method) for method in wanted.values() if method.moves_rows]
        self._federated = [MethodRun(m) for m in METHODS.values() if m.name in wanted and not m.moves_rows]
        state.runs.update({run.method.name: run for run in (*self._pooled, *self._federated)})

    def run(self) -> RunState:
        state, network = self._state, self._network
        with one_blas_thread():
            state.plan, state.notes = self._drive(network, settle_covariates(state.plan, network.sources))
            groups, rows = [], 0
            if self._pooled:
                assert isinstance(network, LocalNetwork)
                twin = network.twin()
                context = self._open(twin, without_min_count(state.plan), self._pooled)
                groups.append(lambda: self._run_pooled(twin, context))
                rows = _source_rows(context)
            if self._federated:
                groups.append(self._run_federated)
            parallel_map(lambda group: group(), groups, worthwhile=rows <= _MODEST_ROWS)
        return state

    def _open(self, network: Network, plan: Plan, runs: list[MethodRun]) -> StudyContext:
        """The sites describe themselves, the methods choose among them, and their shared work is done."""
        context = self._drive(
            network, open_study(plan, self._state.variance, network.target, network.sources)
        )
        require_units(context)
        for run in runs:
            run.choose_sources(context)
        if self._estimating:
            if isinstance(network, LocalNetwork) and runs is (self._pooled or self._federated):
                _require_room(context, list(self._state.runs))
            for prepare in dict.fromkeys(run.method.prepare for run in runs if run.method.prepare):
                self._state.preparation_notes += self._drive(network, prepare(context))
        return context

    def _run_pooled(self, members: LocalNetwork, context: StudyContext) -> None:
        """One method at a time, since each keeps many vectors. The stack is freed when they are done."""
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
        try:
            context = self._open(self._network, self._state.plan, self._federated)
        except EstimationError as error:
            if not self._pooled:
                raise
            for run in self._federated:
                run.failure = error
        else:
            estimates = self._estimates(self._network, context, self._federated)
            self._drive(self._network, together(list(estimates)))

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
            # No request gives a row's weight, so this reaches into the sites, which only pooled mode can.
            if isinstance(network, LocalNetwork):
                for fit in outcome.fits.values():
                    run.weights |= network.source_sites[fit.source].input_weights(fit.setting.fit)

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


def _require_room(context: StudyContext, methods: list[str]) -> None:
    rows, terms = _source_rows(context), len(context.design.terms)
    memory.require(
        footprint.to_fit(rows, terms, vectors_kept(methods, len(context.sources), terms)),
        "Besides its data, the fit",
        f"{rows:,} source rows and {count(terms, 'term')}",
        "Use fewer terms, sources or rows, or give it more memory. With many sources, lc-hdc needs far "
        "less than mhdc.",
    )
