"""The estimators' yields, put together as a study's findings."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mhdc_core.errors import EstimationError
from mhdc_core.estimators.cautions import (
    blurred_levels,
    chosen_by_response,
    site_marker,
    small_gaps,
    strained_weights,
)
from mhdc_core.estimators.federated import Yield
from mhdc_core.estimators.opening import Opening
from mhdc_core.estimators.records import record_balance, record_fit
from mhdc_core.estimators.roots import Fit
from mhdc_core.estimators.transport import transport
from mhdc_core.findings import Estimate, Findings, SiteRecord
from mhdc_core.plan import Plan
from mhdc_core.wording import listed


@dataclass
class Pass:
    """The methods that share one opening: those that move rows, or those that do not."""

    opening: Opening | None = None
    yields: dict[str, Yield] = field(default_factory=dict)
    failures: dict[str, EstimationError] = field(default_factory=dict)


def gather(
    plan: Plan, methods: tuple[str, ...], variance: str, notes: list[str], pooled: Pass, federated: Pass
) -> Findings:
    yields, failures = pooled.yields | federated.yields, pooled.failures | federated.failures
    openings = [part.opening for part in (pooled, federated) if part.opening is not None]
    opening = openings[0]
    estimates: dict[str, Estimate] = {}
    for method in methods:
        made = yields["lc-hdc" if method == "hdc" else method].estimates
        estimates |= {name: e for name, e in made.items() if name.partition(":")[0] == method}
    for name, estimate in estimates.items():
        if not (np.isfinite(estimate.coef).all() and np.isfinite(estimate.vcov).all()):
            raise EstimationError(
                f"{name} is not finite. Look for extreme values in the response or the terms."
            )
    lacking = {
        method: str(failures[key])
        for method in methods
        if (key := "lc-hdc" if method == "hdc" else method) in failures
    }
    if not estimates or (set(estimates) == {"naive"} and lacking):
        raise EstimationError(f"No valid estimate. {describe_failures(lacking)} {_WAY_OUT}")
    headline = next(name for name in estimates if name != "naive" or methods[0] == "naive")

    comparison = yields["lc-hdc"].comparison if "lc-hdc" in yields else None
    fits = {name: fit for made in yields.values() for name, fit in made.fits.items()}

    def owner(fit: str) -> Opening:
        return opening if fit in pooled.yields else openings[-1]

    excluded = describe_exclusions(pooled, federated)
    caveats = _caveats(headline, pooled, federated)
    warnings = [*caveats, *notes, *([describe_failures(lacking)] if lacking else [])]
    if "lc-hdc" in failures and not {"hdc", "lc-hdc"} & set(methods):
        warnings.append(f"The sources could not be compared: {failures['lc-hdc']}.")
    warnings += [note for each in openings for note in each.notes] + small_gaps(openings[-1])
    warnings += blurred_levels(openings[-1])[0]
    if comparison and comparison.test and comparison.test.rejects and len(comparison.single) > 2:
        warnings += site_marker(openings[-1])
    for name, fit in fits.items():
        if not name.startswith("share-hdc:"):
            warnings += strained_weights(owner(name), fit)
    warnings += [note for fit in fits.values() for note in fit.models.notes]
    warnings += [note for made in yields.values() for note in made.notes]
    if folded := sorted({site or opening.target_name for made in yields.values() for site in made.folded}):
        warnings.append(
            f"At {listed(folded)}, time blocks of under {plan.tuning.min_count} effective rows were joined "
            "to their neighbours, to keep them private. This affects only the standard errors, and slightly."
        )
    return Findings(
        plan=plan,
        layout=opening.target.frame.layout,
        target=opening.target_name,
        terms=opening.equation.names,
        methods=methods,
        variance=variance,
        headline=headline,
        estimates=estimates,
        behind={name: _behind(name, pooled, federated) for name in estimates},
        transport=transport(estimates[headline], list(comparison.single.values()), comparison.noise)
        if comparison
        else None,
        test=comparison.test if comparison else None,
        sites=_sites(opening, fits),
        excluded=excluded,
        warnings=tuple(_merged(opening, warnings)),
        caveats=tuple(caveats),
        fits={name: record_fit(owner(name), fit) for name, fit in fits.items()},
        balance=record_balance(opening, _weightings(fits, owner)),
        weights={name: made.weights for name, made in yields.items() if made.weights},
        block_width=opening.target.frame.block_width,
        bandwidth=opening.start.bandwidth,
    )


_WAY_OUT = "Simplify the formula, or add sources that are more like the target."


def _caveats(headline: str, pooled: Pass, federated: Pass) -> list[str]:
    """The warnings that put the headline itself in doubt."""
    method = "lc-hdc" if headline.startswith("hdc:") else headline
    part = pooled if method in pooled.yields else federated
    opening, made = part.opening, part.yields[method]
    assert opening is not None
    caveats = chosen_by_response(opening, opening.left_out | made.left_out, headline.partition(":")[0])
    if headline in made.fits:
        caveats += strained_weights(opening, made.fits[headline])
    blurred, material = blurred_levels(opening)
    return caveats + blurred * (material and headline != "naive")


def _merged(opening: Opening, notes: list[str]) -> list[str]:
    """The sites' notes, with those that several sites share said once."""
    names = sorted((opening.target_name, *opening.sources), key=len, reverse=True)
    sites: dict[tuple[bool, str], list[str]] = {}
    for note in dict.fromkeys(notes):
        site = next((name for name in names if note.startswith(f"{name}: ")), "")
        sites.setdefault((bool(site), note[len(site) :]), []).append(site)
    return [listed(found, len(found)) + rest for (_, rest), found in sites.items()]


def _behind(name: str, pooled: Pass, federated: Pass) -> tuple[str, ...]:
    if name.startswith("hdc:"):
        return (name.removeprefix("hdc:"),)
    part = pooled if name in pooled.yields else federated
    assert part.opening is not None
    return tuple(source for source in part.opening.sources if source not in part.yields[name].left_out)


def describe_failures(lacking: dict[str, str]) -> str:
    by_reason: dict[str, list[str]] = {}
    for method, reason in lacking.items():
        by_reason.setdefault(reason.rstrip("."), []).append(method)
    return " ".join(f"{listed(names)} could not be fitted: {reason}." for reason, names in by_reason.items())


def describe_exclusions(pooled: Pass, federated: Pass) -> dict[str, str]:
    """For each source that some method lacks: why, and which methods lack it unless all do."""
    reasons: dict[str, dict[str, list[str]]] = {}
    every = 0
    for part in (pooled, federated):
        for method, made in part.yields.items():
            every += 1
            for name, reason in ((part.opening.left_out if part.opening else {}) | made.left_out).items():
                reasons.setdefault(name, {}).setdefault(reason, []).append(method)
    excluded = {}
    for name, by_reason in sorted(reasons.items()):
        sentences = []
        for reason, names in by_reason.items():
            lacking = [
                each for method in names for each in (["hdc", method] if method == "lc-hdc" else [method])
            ]
            sentences.append(f"Left out{f' of {listed(lacking)}' if len(names) < every else ''}: {reason}.")
        excluded[name] = " ".join(sentences)
    return excluded


def _sites(opening: Opening, fits: dict[str, Fit]) -> dict[str, SiteRecord]:
    census = opening.target.census
    sites = {opening.target_name: SiteRecord(census.rows, census.dropped, census.size)}
    for name, profile in opening.sources.items():
        fit, census = fits.get(f"hdc:{name}"), profile.census
        sites[name] = SiteRecord(
            census.rows, census.dropped, fit.calibration.effective_size if fit else census.size
        )
    return sites


def _weightings(
    fits: dict[str, Fit], owner: Callable[[str], Opening]
) -> dict[str, tuple[Opening, list[Fit]]]:
    grouped: dict[str, tuple[Opening, list[Fit]]] = {}
    for name, fit in fits.items():
        method = "share-hdc" if name.startswith("share-hdc:") else name
        grouped.setdefault(method, (owner(name), []))[1].append(fit)
    return grouped
