"""A whole study: run the methods asked for, and gather what they found."""

from collections.abc import Callable

from threadpoolctl import threadpool_limits

from mhdc_core import footprint, memory
from mhdc_core import messages as m
from mhdc_core.errors import EstimationError
from mhdc_core.estimators.covariance import FEWEST_UNITS
from mhdc_core.estimators.federated import Yield, naive, name_units, shared, single_sources
from mhdc_core.estimators.gathering import Pass, gather
from mhdc_core.estimators.opening import Opening, open_study, settle_covariates
from mhdc_core.estimators.pooled import fit_members, fit_stack
from mhdc_core.estimators.rounds import TARGET, Asks, Steps, attempt, drive, together
from mhdc_core.estimators.vetting import VettedNetwork
from mhdc_core.findings import Findings
from mhdc_core.methods import (
    FEDERATED_DEFAULT,
    POOLED_DEFAULT,
    POOLED_ONLY,
    check_federated,
    default_variance,
)
from mhdc_core.network import Network
from mhdc_core.parallel import each
from mhdc_core.plan import Plan, unguarded
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.wording import count

_MODEST_ROWS = 500_000
_STAGES: dict[type, str] = {
    m.ListColumns: "Listing columns",
    m.DescribeTarget: "Reading the target",
    m.Survey: "Reading the sources",
    m.FitModels: "Fitting working models",
    m.Calibrate: "Calibrating",
    m.SumInfluence: "Estimating variances",
}


def run_study(
    network: Network,
    plan: Plan,
    *,
    methods: tuple[str, ...],
    variance: str | None,
    progress: Callable[[str], None],
    test: bool = True,
) -> Findings:
    """Empty `methods` are the network's default. Without `test`, only `hdc` and `lc-hdc` compare sources."""
    local = network if isinstance(network, LocalNetwork) else None
    methods = methods or (POOLED_DEFAULT if local else FEDERATED_DEFAULT)
    if local is None:
        check_federated(methods)
        network = VettedNetwork(network)
    variance = variance or default_variance(plan)

    def announce(asks: Asks) -> None:
        stage = _STAGES.get(type(next(iter(asks.values()))[0]))
        sources = [site for site in asks if site is not TARGET]
        if stage:
            progress(
                f"{stage}: {sources[0] if len(sources) == 1 else f'{len(sources)} sources'}"
                if sources
                else stage
            )

    # One BLAS thread, as at an agent: sites run side by side, and both modes give the same bits.
    with threadpool_limits(limits=1, user_api="blas"):
        plan, notes = drive(network, settle_covariates(plan, network.sources), announce)
        pooled, federated = Pass(), Pass()
        pooled.yields = {method: Yield() for method in methods if method in POOLED_ONLY}
        compared = (test and len(network.sources) > 1) or "hdc" in methods or "lc-hdc" in methods
        wanted = {"lc-hdc": compared, "share-hdc": "share-hdc" in methods, "naive": "naive" in methods}
        federated.yields = {method: Yield() for method, is_wanted in wanted.items() if is_wanted}

        def move_no_rows() -> None:
            alone = local is not None and not pooled.yields
            error = drive(
                network, attempt(_run_federated(plan, network, variance, federated, alone)), announce
            )
            if error is not None and pooled.opening is None:
                raise error
            federated.failures.update(dict.fromkeys(federated.yields, error) if error else {})

        passes = [move_no_rows] if federated.yields else []
        if local and pooled.yields:
            twin = local.twin()
            opening = pooled.opening = drive(twin, open_for(unguarded(plan), network, variance), announce)
            _require_room(opening, [*pooled.yields, *federated.yields])
            fit_members(twin, opening, pooled.yields, announce)
            passes.insert(
                0, lambda: pooled.failures.update(fit_stack(twin, opening, pooled.yields, variance, announce))
            )
        each(lambda run: run(), passes, worthwhile=pooled.opening is None or _is_modest(pooled.opening))
    if local:
        _collect_weights(local, federated)
    return gather(plan, methods, variance, list(notes), pooled, federated)


def _collect_weights(network: LocalNetwork, federated: Pass) -> None:
    """No request gives a row's weight, so this reaches into the sites, which only pooled mode can."""
    for made in federated.yields.values():
        for fit in made.fits.values():
            site = network.source_sites[fit.source]
            weighting = site.weightings[fit.setting.fit]
            made.weights[fit.source] = site.rows.by_input_row(weighting.mass * weighting.weights)


def _require_room(opening: Opening, methods: list[str]) -> None:
    rows = sum(profile.census.rows for profile in opening.sources.values())
    sources, terms = len(opening.sources), len(opening.design.terms)
    memory.require(
        footprint.to_fit(rows, sources, terms, methods),
        "Besides its data, the fit",
        f"{rows:,} source rows and {count(terms, 'term')}",
        "Use fewer terms, sources or rows, or give it more memory. With many sources, lc-hdc needs far "
        "less than mhdc.",
    )


def _is_modest(opening: Opening) -> bool:
    """Whether there is memory to spare for two passes at once."""
    return sum(profile.census.rows for profile in opening.sources.values()) <= _MODEST_ROWS


def open_for(plan: Plan, network: Network, variance: str) -> Steps[Opening]:
    opening = yield from open_study(plan, network.target, network.sources)
    if variance in ("cluster", "block") and opening.target.census.units < FEWEST_UNITS:
        way_out = (
            "Widen the period, or shorten [time] block." if variance == "block" else "Use finer clusters."
        )
        raise EstimationError(
            f"{network.target} has {opening.target.census.units} {name_units(opening, variance)}, and the "
            f"{variance} variance needs {FEWEST_UNITS}. {way_out} If the rows are independent, use the "
            "robust variance."
        )
    return opening


def _run_federated(plan: Plan, network: Network, variance: str, out: Pass, alone: bool) -> Steps[None]:
    """`alone`: the sites are in this process, and no pooled pass has judged its memory."""
    opening = out.opening = yield from open_for(plan, network, variance)
    if alone:
        _require_room(opening, list(out.yields))
    estimators = {"lc-hdc": single_sources, "share-hdc": shared, "naive": naive}
    results = yield from together(
        [attempt(estimators[method](opening, variance, made)) for method, made in out.yields.items()]
    )
    out.failures = {method: error for method, error in zip(out.yields, results, strict=True) if error}
