"""Which sources a fit would leave out: its own estimators, stopped at their first request to a site."""

from contextlib import suppress
from dataclasses import dataclass, field

from mhdc_core.errors import EstimationError
from mhdc_core.estimators.cautions import small_gaps
from mhdc_core.estimators.federated import Yield, naive, shared, single_sources
from mhdc_core.estimators.gathering import Pass, describe_exclusions, describe_failures
from mhdc_core.estimators.pooled import fit_stack
from mhdc_core.estimators.rounds import Asks, attempt, drive
from mhdc_core.estimators.study import open_for
from mhdc_core.methods import POOLED_DEFAULT, POOLED_ONLY, default_variance
from mhdc_core.plan import Plan, unguarded
from mhdc_core.sites.local import LocalNetwork

_ESTIMATORS = {"lc-hdc": single_sources, "share-hdc": shared, "naive": naive}


@dataclass(frozen=True)
class Forecast:
    """`unused` are the sources that no method would take. `obstacle` says why there would be no estimate."""

    excluded: dict[str, str] = field(default_factory=dict)
    unused: frozenset[str] = frozenset()
    warnings: tuple[str, ...] = ()
    obstacle: str = ""


class _FitBeginsError(Exception):
    pass


def _stop(_: Asks) -> None:
    raise _FitBeginsError


def forecast(network: LocalNetwork, plan: Plan, methods: tuple[str, ...], variance: str | None) -> Forecast:
    """Raises where a fit would before any of its methods begins."""
    methods, variance = methods or POOLED_DEFAULT, variance or default_variance(plan)
    wanted = {"lc-hdc" if method == "hdc" else method for method in methods}
    run = wanted | ({"lc-hdc"} if len(network.sources) > 1 else set())
    pooled = Pass(yields={method: Yield() for method in methods if method in POOLED_ONLY})
    federated = Pass(yields={method: Yield() for method in _ESTIMATORS if method in run})
    if pooled.yields:
        twin = network.twin()
        pooled.opening = drive(twin, open_for(unguarded(plan), network, variance), lambda _: None)
        with suppress(_FitBeginsError):
            pooled.failures = fit_stack(twin, pooled.opening, pooled.yields, variance, _stop)
    if federated.yields:
        opened = drive(network, attempt(open_for(plan, network, variance)), lambda _: None)
        if not isinstance(opened, EstimationError):
            federated.opening = opened
            for method, made in federated.yields.items():
                with suppress(_FitBeginsError):
                    if error := drive(network, attempt(_ESTIMATORS[method](opened, variance, made)), _stop):
                        federated.failures[method] = error
        elif pooled.opening is None:
            raise opened
        else:
            federated.failures = dict.fromkeys(federated.yields, opened)

    failures = pooled.failures | federated.failures
    lacking = {method: str(error) for method, error in failures.items() if method in wanted}
    failed = describe_failures(lacking)
    hopeless = bool(lacking) and wanted - set(lacking) <= {"naive"}
    openings = [part.opening for part in (pooled, federated) if part.opening is not None]
    used = {
        source
        for part in (pooled, federated)
        for method, made in part.yields.items()
        for source in (part.opening.sources if part.opening else ())
        if source not in made.left_out and method not in failures
    }
    notes = [note for opening in openings for note in opening.notes] + small_gaps(openings[-1])
    return Forecast(
        excluded=describe_exclusions(pooled, federated),
        unused=frozenset(network.sources) - used,
        warnings=(*([failed] if failed and not hopeless else []), *notes),
        obstacle=f"No valid estimate. {failed}" if hopeless else "",
    )
