"""The methods paragraph: what was run, in words that a paper can take over."""

from collections.abc import Iterator

from mhdc._report.wording import describe_method, target_of
from mhdc._result.document import FitDocument, method_of
from mhdc._result.sentences import describe_duration, describe_published, tested_sources
from mhdc._result.transport_text import describe_population
from mhdc_core.methods.aipw import AIPW
from mhdc_core.methods.entropy import ENTROPY
from mhdc_core.methods.hc import HC
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.lc_hdc import LC_HDC
from mhdc_core.methods.mhdc import MHDC
from mhdc_core.methods.share_hdc import SHARE_HDC
from mhdc_core.methods.transport import TRANSPORT
from mhdc_core.stats.calibration.relaxations import RELAXATION_NAMED
from mhdc_core.wording import count, listed

CITATION = (
    "Zhan, H., Kim, J. K. and Qiu, Y. (2025). Multi-source Learning for Target Population by "
    "High-dimensional Calibration. arXiv:2512.04412."
)
_PAPER = "Zhan, Kim and Qiu (2025)"
_ORIGINS = {
    **{each.name: f", by the high-dimensional debiased method of {_PAPER}" for each in (MHDC, HDC, LC_HDC)},
    ENTROPY.name: ", which is raking, or a matching-adjusted comparison",
    HC.name: f", a comparator to the method of {_PAPER}",
    SHARE_HDC.name: f", which extends the high-dimensional debiased calibration of {_PAPER}",
}
_TRENDS = {
    "covariates": "covariate means",
    "adjustment": "adjustments to the target",
    "position": "positions",
}


def describe_estimand(document: FitDocument) -> str:
    study, formula, family = document.study, document.formula, document.family
    if "equation" in study:
        return f"the solution of the estimating equation {study['equation']} for {formula}"
    response = formula.rpartition("~")[0].strip()
    if document.treatment:
        return f"the effect of {document.treatment} on the mean of {response}"
    if document.is_one_summary:
        if family == "quantile":
            return f"the {study['quantile']:g} quantile of {response}"
        summary = {"linear": "mean", "logistic": "log odds", "poisson": "logarithm of the mean"}[family]
        return f"the {summary} of {response}"
    name = f"{study['quantile']:g}-quantile" if family == "quantile" else family.replace("poisson", "Poisson")
    return f"the {name} regression {formula}"


def methods_paragraph(document: FitDocument) -> str:
    parts = (_data, _estimator, _effect, _working_models, _uncertainty, _test, _site_model, _software)
    return " ".join(sentence for part in parts for sentence in part(document))


def _data(document: FitDocument) -> Iterator[str]:
    study, sites, sources = document.study, document.sites, document.main.sources
    if document.simulated:
        yield "The data were simulated."
    response = "with no use of the response there"
    if document.labelled:
        response = f"{document.labelled.rows:,} of them labelled with the response"
    known = "known only from a published table"
    if not document.published:
        known = f"{count(sites[document.target].rows, 'row')}, {response}"
    yield (
        f"We estimated {describe_estimand(document)} at {target_of(document)} ({known}) from "
        f"{count(len(sources), 'source')} ({listed(sources, 8)}; "
        f"{count(document.rows_behind(document.headline), 'row')})."
    )
    clock, words = study.get("time", {}), {"from": "from", "to": "to the end of"}
    limits = [f"{word} {clock[key]}" for key, word in words.items() if key in clock]
    if study.get("where"):
        limits.append(f"where {' and '.join(study['where'])}")
    if limits:
        yield f"Rows were taken {' '.join(limits)}."
    by_condition: dict[str, list[str]] = {}
    for name, keys in document.site_keys.items():
        if keys.get("where"):
            by_condition.setdefault(" and ".join(keys["where"]), []).append(name)
    for condition, names in by_condition.items():
        yield f"At {listed(names, 8)}, rows were taken only where {condition}."
    keep = study.get("missing", {}).get("keep")
    if keep:
        yield "Missing covariates were filled from each site's other columns."
    if any(site.dropped_by_reason for site in sites.values()):
        yield f"Any rows that lacked {'another' if keep else 'a'} needed value were dropped."
    if weights := document.design_columns("weights"):
        yield f"Rows carried the design weights in {weights}."
    if counts := document.design_columns("counts"):
        yield f"Each row stood for the number of rows in {counts}."
    if document.sites_lacking:
        yield f"The estimate left out {listed(document.sites_lacking, 8)}."


def _estimator(document: FitDocument) -> Iterator[str]:
    headline, method = method_of(document.headline), method_of(document.weighted_by(document.headline))
    lead = "The estimator was"
    if headline != method:
        lead = f"The estimator was {headline}, in which a site-level model corrects"
    yield f"{lead} {method}: {describe_method(method)}{_ORIGINS.get(method, '')}."
    if headline != method:
        yield "The correction is not part of their method."
    elif not document.calibrates:
        yield (
            "It describes the target only if the equation has the same solution there as in the "
            "sources' rows."
        )
    else:
        yield (
            "It assumes that the response depends on the covariates in the same way at every site, and that "
            "the sources cover the target's range."
        )
    if others := [each for each in dict.fromkeys(map(method_of, document.estimates)) if each != headline]:
        yield f"For comparison we computed {listed(others)}."


def _effect(document: FitDocument) -> Iterator[str]:
    if not document.treatment:
        return
    yield (
        f"The arms were contrasted with {document.treatment} = {document.arms[0]} within each source, by "
        "doubly robust stand-ins for each row's response under each arm. "
        "Ratios follow by the delta method, with intervals on the log scale. Unless the treatment was "
        "randomised, the covariates are assumed to hold all confounders."
    )


def _working_models(document: FitDocument) -> Iterator[str]:
    own = document.fits.get(document.weighted_by(document.headline))
    fits = [own] if own else list(document.headline_fits.values())
    if not fits:
        return
    if not document.balance.covariates:
        yield "The study had no covariates, so the weights had nothing to adjust for."
        return
    if document.weighted_by(document.headline) == ENTROPY.name:
        matched = f"The weights match the means of {listed(document.balance.covariates, 60)}."
        yield describe_published(document) if document.published else matched
        yield (
            "The estimate is the weighted rows' own fit. It is consistent if the log density ratio, or the "
            "equation's conditional mean, is linear in what was matched."
        )
        return
    settings, models = document.study.get("covariates", {}), document.study.get("models", {})
    own_variables = (
        "" if document.terms == ("Intercept",) or document.treatment else "the formula's variables"
    )
    if variables := " together with ".join(filter(None, [own_variables, listed(document.covariates, 60)])):
        if lags := [str(lag) for lag in settings.get("lags", ())]:
            variables += f", also at {'lags' if lags[1:] else 'lag'} {listed(lags)}"
        yield f"The covariates were {variables}{', with squares' if settings.get('squares') else ''}."
    ratio = "an ℓ₁-penalised exponential tilt"
    outcome = f"a relaxed lasso, tuned on up to {document.tuning.folds} folds"
    if len(document.balance.covariates) == 1 and not settings.get("squares"):
        outcome = "least squares"
    if given := len(models.get("ratio", ())):
        ratio += f", in {count(given, 'specification')} given in the settings"
    if given := len(models.get("outcome", ())):
        outcome = f"{count(given, 'specification')} given in the settings"
    if document.learners:
        outcome += f", with {listed(list(document.learners.values()))} supplied from Python"
    yield f"The density ratio was modelled by {ratio}, and the outcome by {outcome}."
    outcomes = [model for fit in fits for model in fit.models if model.kind == "outcome"]
    if not document.learners and not all(model.coefficients for model in outcomes):
        yield "An outcome model that predicted no better than the mean was dropped."
    if document.headline == AIPW.name:
        yield "Only the first model of each kind was used."
    if met := [RELAXATION_NAMED[fit.rung] for fit in fits if fit.rung in RELAXATION_NAMED]:
        relaxed = sum(relaxation.multiple > 1 for relaxation in met)
        where = f" for {relaxed} of the {len(met)} sources" if met[1:] else ""
        how = f"had to be relaxed{where}" if relaxed else "were met without relaxation"
        yield f"The weights were found by empirical likelihood, and their constraints {how}."


def _uncertainty(document: FitDocument) -> Iterator[str]:
    tuning, how = document.tuning, "treat rows as independent"
    if document.variance == "block" and tuning.block_seconds:
        width = describe_duration(tuning.block_seconds)
        how = f"allow for dependence within and across sites in blocks of {width}"
    elif document.variance == "cluster":
        how = f"allow for clustering by {document.design_columns('cluster') or 'row'}"
    if tuning.bandwidth and document.family == "quantile":
        yield f"The quantile's equation was smoothed with a bandwidth of {tuning.bandwidth:.3g}."
    quantiles = "t" if any(document.main.df) else "normal"
    errors = "Sampling errors" if document.headline == TRANSPORT.name else "Standard errors"
    yield f"{errors} are of the sandwich kind and {how}, and 95% intervals use {quantiles} quantiles."
    if document.finite:
        yield describe_population(document)


def _test(document: FitDocument) -> Iterator[str]:
    test = document.test
    if test is None:
        if not document.compared:
            yield "Agreement between sources was not tested."
        return
    how = "term by term, with Holm's correction"
    if test.statistic is not None:
        reference = "χ²" if document.variance == "paper" else "F"
        how = f"in a joint test of {count(test.df, 'contrast')}, referred to the {reference} distribution"
    sources = count(len(tested_sources(test)), "source")
    yield f"The separately calibrated estimates of {sources} were compared {how}."
    if document.transport and not document.transport_model:
        yield (
            "The transport interval adds the variance between those estimates, to allow for a target that "
            "differs from the sources as they do from each other."
        )


def _site_model(document: FitDocument) -> Iterator[str]:
    model = document.transport_model
    if model is None:
        return
    if document.headline != TRANSPORT.name:
        yield f"The transport estimate corrects {model.anchor} by a site-level model, not in the paper."
    trends = [_TRENDS.get(name, name) for name in model.explanations]
    trend = f"a Gaussian process in the sites' {listed(trends)}, " if trends else ""
    yield (
        f"In the site-level model, each source's estimate for the target is a common mean plus {trend}a "
        "normal site effect with SD τ, and sampling error. The target has a site effect of its own, so it is "
        "assumed to differ from the sources as they do from each other. The estimate and its interval "
        "average over the posterior of the model's variances."
    )
    if model.labelled:
        yield "The labelled rows were taken as a random sample, and their estimate updated that posterior."


def _software(document: FitDocument) -> Iterator[str]:
    mode = "as a federation in which the sources sent only summaries"
    mode = mode if document.federation else "with all sites' rows in one place"
    yield f"The analysis was run in mhdc {document.version} with seed {document.seed}, {mode}."
