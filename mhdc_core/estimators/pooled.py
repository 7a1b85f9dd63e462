"""The estimators that need all sources' rows in one place."""

from collections.abc import Callable
from dataclasses import replace

from mhdc_core import messages as m
from mhdc_core.errors import EstimationError
from mhdc_core.estimators.covariance import FEWEST_UNITS
from mhdc_core.estimators.federated import Yield, estimate_of, name_units
from mhdc_core.estimators.opening import Opening
from mhdc_core.estimators.roots import calibrated_root, setting_for
from mhdc_core.estimators.rounds import Asks, Steps, ask_all, attempt, drive
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.sites.own_fit import fit_own
from mhdc_core.sites.stack import STACK, Stack


def fit_members(
    network: LocalNetwork, opening: Opening, yields: dict[str, Yield], announce: Callable[[Asks], None]
) -> None:
    """Each source's working models, for the stack to take over."""
    if set(yields) - {"aipw"}:
        settings = {name: setting_for(opening, "mhdc", [name], opening.goal) for name in opening.sources}
        models = drive(network, ask_all(settings, m.Models), announce)
        next(iter(yields.values())).notes += [note for answer in models.values() for note in answer.notes]


def fit_stack(
    network: LocalNetwork,
    opening: Opening,
    yields: dict[str, Yield],
    variance: str,
    announce: Callable[[Asks], None],
) -> dict[str, EstimationError]:
    """Fill `yields` for each of its methods, and return the reason for each that has no estimate."""
    names = list(opening.sources)
    stack = Stack([network.source_sites[name] for name in names])
    failure = fit_own(stack.rows).failure if all(p.failure for p in opening.sources.values()) else ""
    if variance in ("cluster", "block") and stack.census.units < FEWEST_UNITS:
        failure = f"the sources have fewer than {FEWEST_UNITS} {name_units(opening, variance)}"
    if failure:
        return dict.fromkeys(yields, EstimationError(failure))

    def fit(method: str, out: Yield) -> Steps[None]:
        root = yield from calibrated_root(opening, {STACK: setting_for(opening, method, names, opening.goal)})
        out.estimates[method] = yield from estimate_of(opening, root, variance, out)
        borrowed = (
            None if method == "aipw" else {site.name: site.working["mhdc"].models for site in stack.members}
        )
        out.fits[method] = replace(root.fits[0], borrowed=borrowed)
        out.weights = stack.member_weights(method)

    stacked = LocalNetwork(network.target_site, [stack])
    results = {method: drive(stacked, attempt(fit(method, out)), announce) for method, out in yields.items()}
    return {method: error for method, error in results.items() if error is not None}
