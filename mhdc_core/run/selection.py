"""Which methods a run needs: those that were asked for, and those that they or the result rest on."""

from mhdc_core.methods.entropy import ENTROPY
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.method import Method
from mhdc_core.methods.registry import METHODS, check_federated, check_published, computing, default_methods
from mhdc_core.methods.transport import TRANSPORT
from mhdc_core.protocol.network import Network
from mhdc_core.run.state import MethodRun, RunState
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.stats.inference.site_model import FEWEST_SOURCES
from mhdc_core.study.analysis import Analysis
from mhdc_core.study.plan import Plan, default_variance


def start_run(
    network: Network,
    plan: Plan,
    methods: tuple[str, ...],
    variance: str | None,
    test: bool,
    analysis: Analysis,
) -> RunState:
    pooled = isinstance(network, LocalNetwork)
    published = analysis.published is not None
    methods = methods or default_methods(pooled, plan.labelled, published)
    if published:
        check_published(methods)
    if not pooled:
        check_federated(methods)

    def needs(method: Method) -> list[Method]:
        if published:
            return [ENTROPY] if method.builds_on else []
        groups = [[computing(name) for name in group] for group in method.builds_on]
        return [next(each for each in group if pooled or not each.moves_rows) for group in groups]

    asked = [computing(name) for name in methods]
    wanted = [*asked, *(each for method in asked for each in needs(method))]
    # A finite population's intervals need the sources' correlation through time.
    if (test or analysis.finite) and len(network.sources) > 1 and not published:
        wanted.append(HDC)
    # Methods that move rows run in the order asked, and the others in the registry's.
    ordered = [*(m for m in wanted if m.moves_rows), *(m for m in METHODS.values() if m in wanted)]
    state = RunState(plan, methods, variance or default_variance(plan), analysis)
    state.runs.update({method.name: MethodRun(method) for method in ordered})
    if test or plan.labelled:
        # In a federation, a fit that nobody asked for would spend the sites' budgets.
        worthwhile = pooled and (plan.labelled or len(network.sources) >= FEWEST_SOURCES)
        unasked = [*(needs(TRANSPORT) if worthwhile else ()), TRANSPORT]
        state.unasked.update({m.name: MethodRun(m) for m in unasked if m.name not in state.runs})
    return state
