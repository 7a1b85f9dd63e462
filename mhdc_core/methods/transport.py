"""Transport: a calibrated estimate, corrected and widened by a model of how sites differ."""

from dataclasses import dataclass, replace

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.entropy import ENTROPY
from mhdc_core.methods.method import Comparison, Label, Method, MethodResult, SourceChoice
from mhdc_core.methods.site_likeness import SiteLikeness
from mhdc_core.methods.site_values import SiteValues, find_site_values
from mhdc_core.methods.transport_record import ByTerm, LabelledRows, TransportRecord, TransportSource
from mhdc_core.methods.transport_warnings import transport_warnings
from mhdc_core.protocol.rounds import Steps
from mhdc_core.reasons import Cause, NoEstimateError, Reason
from mhdc_core.stats.inference.agreement import homogeneity
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.stats.inference.site_kernels import adjustment_kernel
from mhdc_core.stats.inference.site_model import (
    FEWEST_SOURCES,
    Posterior,
    between_variance,
    chance_of_agreement,
    fit_site_model,
    tau_prior,
)

# The first of these that has an estimate is the one that is corrected.
ANCHORS = ("mhdc", "share-hdc", "lc-hdc")
LABEL_COUNTS = (10, 25, 100)
_PRIOR_OF_AGREEMENT = 0.25
_NO_VALUE = Reason(Cause.UNDETERMINED, "its weighted rows give no estimate of their own")


class TooFewSourcesError(NoEstimateError):
    """`with_labels` still says what labelled rows would give."""

    def __init__(self, sources: int, with_labels: dict[int, ByTerm] | None, can_label: bool = True) -> None:
        super().__init__(
            f"it takes {FEWEST_SOURCES} usable sources to see how sites differ, and there "
            f"{'is only one' if sources == 1 else 'are only two'}; add sources"
            + (", or label some of the target's rows" if can_label else ""),
            Cause.FEW_SOURCES,
        )
        self.with_labels = with_labels


@dataclass(frozen=True)
class _Anchor:
    """Whitened. `shares` are the sources' parts in it, and `residual` the variance from their rows."""

    value: Floats
    covariance: Floats
    residual: Floats
    shares: Floats


@dataclass(frozen=True)
class _Sources:
    """What the sources alone say of one whitened coefficient.

    `chance` is that they truly differ in it. `common` is the variance of the anchor's error beyond that of
    the values behind it, and `correlation` that of two sites' errors.
    """

    posterior: Posterior
    kernels: list[str]
    chance: float
    common: float
    correlation: float


@dataclass(frozen=True)
class _Term:
    """One whitened coefficient. `covariates` is the variance that the target's own sampling adds."""

    posterior: Posterior
    kernels: list[str]
    covariates: float
    labelled_p_value: float


def _estimate(context: StudyContext, sources: SourceChoice) -> Steps[MethodResult]:
    anchors = (ENTROPY.name,) if context.analysis.published else ANCHORS
    name = next((name for name in anchors if name in context.results), None)
    possible = context.plan.labelled or len(sources.used) >= FEWEST_SOURCES
    if name is None and not possible:
        raise TooFewSourcesError(len(sources.used), None)
    if name is None:
        raise NoEstimateError(
            f"it corrects {', '.join(anchors[:-1])} or {anchors[-1]}, and none has an estimate"
            if anchors[1:]
            else f"it corrects {anchors[0]}, which has no estimate"
        )
    result, scale = context.results[name], context.equation.to_formula_scale
    start, inverse = result.estimates[Label(name)], np.linalg.inv(scale)
    comparison = next((each.comparison for each in context.results.values() if each.comparison), None)
    single, usable = comparison.single if comparison else {}, len(sources.used)
    if result.target_moments is not None:
        context = replace(context, target_moments=result.target_moments)
        sources.left_out.update({source: _NO_VALUE for source in sources.used if source not in single})
        if len(sources.used) < FEWEST_SOURCES:
            raise TooFewSourcesError(len(sources.used), None, can_label=False)
    if not possible:
        # The anchor stands for one source, to say what labelled rows would bring.
        single, sources = {sources.used[0]: start}, SourceChoice((sources.used[0],), {})
    found = yield from find_site_values(context, sources, result, single, possible)

    assert start.residual is not None
    shares = np.array([result.shares.get(source, 0.0) for source in found.sources]) + 1e-12
    residual = np.diag(inverse @ start.residual.vcov @ inverse.T)
    anchor = _Anchor(inverse @ start.coef, inverse @ start.vcov @ inverse.T, residual, shares / shares.sum())
    likeness = SiteLikeness(context, list(found.sources))
    models = [_fit_sources(context, j, found, anchor, likeness, comparison) for j in range(len(scale))]
    if result.grams and context.equation.whitened and len(scale) > 1:
        chances = np.array([model.chance for model in models])
        anchor = replace(anchor, value=anchor.value - _confounding(result, found, chances))
    terms = [_finish_term(context, j, found, anchor, model) for j, model in enumerate(models)]
    estimate, correlation = _combine(scale, terms, found, anchor)
    with_labels = _with_labels(context, estimate, terms, found, anchor)
    if len(found.sources) < FEWEST_SOURCES and found.labelled is None:
        raise TooFewSourcesError(len(found.sources) if possible else usable, with_labels)
    record = _record(context, name, terms, found, likeness, correlation, comparison)
    notes, caveats = transport_warnings(context, record)
    estimates, widths = {Label(TRANSPORT.name): estimate}, None if context.analysis.published else with_labels
    return MethodResult(estimates, notes=notes, caveats=caveats, transport=record, with_labels=widths)


def _confounding(anchor: MethodResult, found: SiteValues, chances: Floats) -> Floats:
    """What the anchor owes to the sources' standing in for different parts of the target.

    If the sources with high levels supply the large values of a term, it takes their levels for a slope.
    """
    names = [name for name in found.sources if name in anchor.grams]
    if not names:
        return np.zeros(len(chances))
    shares, grams = (np.array([each[name] for name in names]) for each in (anchor.shares, anchor.grams))
    values = np.array([found.sources[name].value for name in names])
    departures = (values - np.average(values, axis=0, weights=shares)) * chances
    return np.asarray(np.einsum("s,sjk,sk->j", shares, grams, departures))


def _fit_sources(
    context: StudyContext,
    j: int,
    found: SiteValues,
    anchor: _Anchor,
    likeness: SiteLikeness,
    comparison: Comparison | None,
) -> _Sources:
    sites = list(found.sources.values())
    values, variances, adjustments = np.array(
        [[s.value[j], s.covariance[j, j], s.adjustment[j]] for s in sites]
    ).T
    # An exact fit has no sampling error, and the floor keeps its covariance invertible.
    variances = np.maximum(variances, 1e-12 * np.mean(adjustments**2))
    shared = comparison.correlation if comparison and found.correlation is None else found.correlation
    rho, sds = (0.0 if shared is None else float(shared[j])), np.sqrt(variances)
    covariance = rho * np.outer(sds, sds) + (1 - rho) * np.diag(variances)
    common = max(anchor.residual[j] - anchor.shares @ covariance @ anchor.shares, 0.0)
    if context.analysis.finite:
        # The part of the target's residuals that it shares with the sources.
        own, overlap = found.target_variance[j], comparison.overlap if comparison else 0.0
        covariance += rho * own - rho * overlap * np.sqrt(own) * np.add.outer(sds, sds)
    kernels = dict(likeness.kernels)
    if len(sites) >= FEWEST_SOURCES and (kernel := adjustment_kernel(adjustments)):
        kernels["adjustment"] = kernel
    grid = tau_prior(values, (1 - rho) * variances, float(np.sqrt(found.per_row[j, j])))
    posterior = fit_site_model(values, covariance, list(kernels.values()), *grid)
    # A wrong outcome model also makes the values differ, but not the doubly robust estimates.
    chance = 1.0
    if comparison and len(comparison.single) > 1 and len(sites) >= FEWEST_SOURCES:
        robust, noise = _robust_values(context, comparison, j)
        spread = max(between_variance(values, variances), float(posterior.average(posterior.tau**2)))
        chance -= chance_of_agreement(robust, (1 - rho) * noise, spread, _PRIOR_OF_AGREEMENT)
    return _Sources(posterior, list(kernels), chance, common, rho)


def _finish_term(
    context: StudyContext, j: int, found: SiteValues, anchor: _Anchor, sources: _Sources
) -> _Term:
    """The anchor is corrected by the posterior mean less the mean that its own weights would give."""
    centre, values = sources.posterior.centres[0], np.array([s.value[j] for s in found.sources.values()])
    correction = (centre - anchor.shares @ values) * sources.chance
    posterior, p_value = sources.posterior.shifted(anchor.value[j] + correction - centre, sources.common), 1.0
    covariates = max(anchor.covariance[j, j] - anchor.residual[j], 0.0)
    if found.labelled is not None:
        value, variance = found.labelled.value[j], found.labelled.covariance[j, j]
        p_value = posterior.tail(value, variance)
        unrelated = max(found.per_row[j, j] / 4, 9 * float(posterior.average(posterior.variance[:, 0])))
        posterior = posterior.observed(value, variance, unrelated)
    if context.analysis.finite:
        # The target's residuals count in place of its covariates.
        known = covariates = 0.0
        if found.labelled and found.labelled_part is not None:
            known = min(float(found.labelled_part[j]), 1 - 1e-12)
            posterior = posterior.mixed(found.labelled.value[j], known)
        posterior = posterior.shifted(0.0, (1 - sources.correlation) * found.target_variance[j] * (1 - known))
    return _Term(posterior, sources.kernels, covariates, p_value)


def _robust_values(context: StudyContext, comparison: Comparison, j: int) -> tuple[Floats, Floats]:
    """The `hdc` estimates of one whitened coefficient, and their variances given the target's rows."""
    row, single = np.linalg.inv(context.equation.to_formula_scale)[j], comparison.single.values()
    values = np.array([row @ each.coef for each in single])
    variances = np.array([row @ (each.residual or each).vcov @ row for each in single])
    return values, variances + (1e-10 * np.abs(values).max()) ** 2 + 1e-150


def _combine(
    scale: Floats, terms: list[_Term], found: SiteValues, anchor: _Anchor
) -> tuple[Estimate, Floats]:
    """The estimate on the formula's scale, and the correlation of the sites' whitened departures."""
    centre = np.array([term.posterior.centres[0] for term in terms])
    sds, dofs = np.array([t.posterior.as_t(c, t.covariates) for t, c in zip(terms, centre, strict=True)]).T
    values = np.array([site.value for site in found.sources.values()])
    noise = np.array([np.diag(site.covariance) for site in found.sources.values()])
    taus = np.array([term.posterior.average(term.posterior.tau**2) for term in terms])
    weights = 1 / (noise + taus)
    departures = (values - np.average(values, axis=0, weights=weights)) * np.sqrt(weights)
    # Few sites cannot show a correlation, so it is drawn towards none.
    between = _correlation(departures.T @ departures + 3 * np.eye(len(terms)))
    sampling = np.minimum(np.maximum(np.diag(anchor.covariance), 0.0), sds**2)
    parts = ((_correlation(anchor.covariance), np.sqrt(sampling)), (between, np.sqrt(sds**2 - sampling)))
    covariance = np.sum([matrix * np.outer(sd, sd) for matrix, sd in parts], axis=0)
    return Estimate(
        scale @ centre, scale @ covariance @ scale.T, 1 / (_parts(scale, sds) @ (1 / dofs))
    ), between


def _correlation(covariance: Floats) -> Floats:
    sds = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlation = covariance / np.outer(sds, sds)
    np.fill_diagonal(correlation, 1.0)
    return np.asarray(correlation)


def _parts(scale: Floats, sds: Floats) -> Floats:
    """For each term, the part of its variance that each whitened coefficient would give it alone."""
    squares = (scale * sds) ** 2
    return np.asarray(squares / squares.sum(axis=1, keepdims=True))


def _with_labels(
    context: StudyContext, estimate: Estimate, terms: list[_Term], found: SiteValues, anchor: _Anchor
) -> dict[int, ByTerm]:
    """The half-width after that many more rows, drawn at random, if the interval is taken as normal."""
    scale, target, z = context.equation.to_formula_scale, context.target, 1.959964
    now = ((estimate.interval()[1] - estimate.coef) / z) ** 2
    fixed = np.minimum(scale**2 @ [term.covariates for term in terms], now)
    per_row, widths = np.diag(scale @ found.per_row @ scale.T), {}
    unlabelled = max(target.summary.size - (target.labelled.size if target.labelled else 0), 1.0)
    for count in LABEL_COUNTS:
        # Each coefficient of the labelled rows' own fit costs about one of them.
        variance = per_row / max(min(count, unlabelled) - len(terms) + 1, 1e-9)
        if context.analysis.finite:
            variance *= max(1 - count / unlabelled, 0.0)
        narrowed = (now - fixed) * variance / np.maximum(now - fixed + variance, 1e-300)
        widths[count] = _by_term(z * np.sqrt(narrowed + fixed))
    return widths


def _record(
    context: StudyContext,
    anchor: str,
    terms: list[_Term],
    found: SiteValues,
    likeness: SiteLikeness,
    between: Floats,
    comparison: Comparison | None,
) -> TransportRecord:
    scale, posteriors = context.equation.to_formula_scale, [term.posterior for term in terms]
    taus = np.array([each.average(each.tau) for each in posteriors])
    sds = np.sqrt([each.average(each.variance[:, 0]) for each in posteriors])
    weights = _parts(scale, sds) @ [each.average(each.source_weights) for each in posteriors]
    without = scale @ [each.centres[1:] for each in posteriors]
    values = np.array([scale @ site.value for site in found.sources.values()])
    variances = np.array([np.diag(scale @ site.covariance @ scale.T) for site in found.sources.values()])
    sources = {
        name: TransportSource(
            _by_term(values[s]),
            _by_term(np.sqrt(variances[s])),
            _by_term(weights[:, s]),
            _by_term(without[:, s]) if len(values) > 1 else None,
            likeness.covariate_distances[s],
            likeness.kilometres.get(name),
            site.from_hdc,
        )
        for s, (name, site) in enumerate(found.sources.items())
    }
    shared = 0.0 if found.correlation is None else _parts(scale, sds) @ found.correlation
    disagreement = homogeneity(values, (1 - shared) * variances) if len(values) > 1 else None
    # The values also differ if the outcome model is wrong, and the doubly robust estimates do not.
    if disagreement is not None and comparison and comparison.single.keys() == found.sources.keys():
        single = comparison.single.values()
        noise = np.array([np.diag((each.residual or each).vcov) for each in single])
        robust = homogeneity(np.array([each.coef for each in single]), (1 - shared) * noise)
        disagreement = np.maximum(disagreement, robust)
    chances: dict[str, list[float]] = {}
    for term in terms:
        for name, chance in zip(
            term.kernels, term.posterior.average(np.sign(term.posterior.sizes)), strict=True
        ):
            chances.setdefault(name, []).append(chance)
    labelled = None
    if found.labelled and (rows := context.target.labelled):
        errors = np.sqrt(np.diag(scale @ found.labelled.covariance @ scale.T))
        # A term draws on several whitened coefficients, so it gets the least of their p-values, corrected.
        drawn = _parts(scale, sds) > 0.05
        p_values = np.where(drawn, [term.labelled_p_value for term in terms], 1.0).min(axis=1) * drawn.sum(
            axis=1
        )
        columns = scale @ found.labelled.value, errors, 1 - weights.sum(axis=1), np.clip(p_values, 0.0, 1.0)
        units = rows.units if context.variance in ("cluster", "block") else rows.rows
        labelled = LabelledRows(rows.rows, units, *map(_by_term, columns))
    return TransportRecord(
        anchor,
        _by_term(np.sqrt(np.diag(scale @ (between * np.outer(taus, taus)) @ scale.T))),
        None if disagreement is None else _by_term(disagreement),
        {name: float(np.mean(each)) for name, each in chances.items()},
        sources,
        labelled,
        likeness.positions,
    )


def _by_term(values: Floats) -> ByTerm:
    return tuple(values.tolist())


TRANSPORT = Method(
    name="transport",
    description="a calibrated estimate, corrected by a model of how the sites differ",
    estimate=_estimate,
    needs_of_target="means",
    builds_on=(("hdc",), ANCHORS),
)
