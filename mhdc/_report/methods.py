"""The methods paragraph: what was run, in words that a paper can take over."""

from typing import Any

from mhdc._report.balance import headline_weightings
from mhdc._report.wording import describe_method, kind_of, target_of
from mhdc._result.sentences import describe_duration, sites_lacking, sources_behind
from mhdc_core.wording import count, listed

CITATION = (
    "Zhan, H., Kim, J. K. and Qiu, Y. (2025). Multi-source Learning for Target Population by "
    "High-dimensional Calibration. arXiv:2512.04412."
)


def describe_estimand(document: dict[str, Any]) -> str:
    study = document["study"]
    formula, family = study["formula"], study.get("family", "linear")
    if "equation" in study:
        return f"the solution of the estimating equation {study['equation']} for {formula}"
    if document["terms"] == ["Intercept"]:
        response = formula.rpartition("~")[0].strip()
        if family == "quantile":
            return f"the {study['quantile']:g} quantile of {response}"
        summary = {"linear": "mean", "logistic": "log odds", "poisson": "logarithm of the mean"}[family]
        return f"the {summary} of {response}"
    name = f"{study['quantile']:g}-quantile" if family == "quantile" else family.replace("poisson", "Poisson")
    return f"the {name} regression {formula}"


def methods_paragraph(document: dict[str, Any]) -> str:
    parts = (_data, _estimator, _working_models, _uncertainty, _test, _software)
    return " ".join(sentence for part in parts for sentence in part(document) if sentence)


def _data(document: dict[str, Any]) -> list[str]:
    study, sites = document["study"], document["sites"]
    sources, clock = sources_behind(document, document["headline"]), study.get("time", {})
    rows = sum(sites[name]["rows"] for name in sources)
    limits = [
        *(
            f"{word} {clock[key]}"
            for key, word in (("from", "from"), ("to", "to the end of"))
            if key in clock
        ),
        *([f"where {' and '.join(study['where'])}"] if study.get("where") else []),
    ]
    lacking = sites_lacking(document)
    weights = study.get("design", {}).get("weights")
    return [
        "The data were simulated." * bool(document.get("simulated")),
        f"We estimated {describe_estimand(document)} at {target_of(document)} "
        f"({count(sites[document['target']]['rows'], 'row')}, with no use of the response there) from "
        f"{count(len(sources), 'source')} ({listed(sources, 8)}; {count(rows, 'row')}).",
        f"Rows were taken {' '.join(limits)}." * bool(limits),
        "Rows that lacked a needed value were dropped."
        * any("missing" in reason for site in sites.values() for reason in site["dropped_by_reason"]),
        f"Rows carried the design weights in {weights}." * bool(weights),
        f"The estimate left out {listed(lacking, 8)}." * bool(lacking),
    ]


def _estimator(document: dict[str, Any]) -> list[str]:
    kind = kind_of(document["headline"])
    others = [each for each in dict.fromkeys(map(kind_of, document["estimates"])) if each != kind]
    origin = {
        "naive": "",
        "aipw": "",
        "hc": ", a comparator to the method of Zhan, Kim and Qiu (2025)",
        "share-hdc": ", which extends the high-dimensional debiased calibration of Zhan, Kim and Qiu (2025)",
    }.get(kind, ", by the high-dimensional debiased method of Zhan, Kim and Qiu (2025)")
    assumption = (
        "It describes the target only if the equation has the same solution there as in the sources' rows."
        if kind == "naive"
        else "It assumes that the response depends on the covariates in the same way at every site, and that "
        "the sources cover the target's range."
    )
    return [
        f"The estimator was {kind}: {describe_method(kind)}{origin}.",
        assumption,
        f"For comparison we computed {listed(others)}." * bool(others),
    ]


def _working_models(document: dict[str, Any]) -> list[str]:
    kind, study = kind_of(document["headline"]), document["study"]
    if kind == "naive":
        return []
    if not document["balance"]["covariates"]:
        return ["The study had no covariates, so the weights had nothing to adjust for."]
    settings, models, names = study.get("covariates", {}), study.get("models", {}), document["covariates"]
    own_variables = "the formula's variables" * (document["terms"] != ["Intercept"])
    variables = " together with ".join(filter(None, [own_variables, listed(names, 60)]))
    lags = [str(lag) for lag in settings.get("lags", ())]
    extras = f", also at lag{'s' * (len(lags) > 1)} {listed(lags)}" * bool(lags)
    extras += ", with squares" * bool(settings.get("squares"))
    folds = document["tuning"]["folds"]
    ratio, outcome = "an ℓ₁-penalised exponential tilt", f"a relaxed lasso, tuned on up to {folds} folds"
    if len(document["balance"]["covariates"]) == 1 and not settings.get("squares"):
        outcome = "least squares"
    if given := len(models.get("ratio", ())):
        ratio += f", in {count(given, 'specification')} given in the settings"
    if given := len(models.get("outcome", ())):
        outcome = f"{count(given, 'specification')} given in the settings"
    if document["learners"]:
        outcome += f", with {listed(list(document['learners'].values()))} supplied from Python"
    own = headline_weightings(document)
    fits = [fit for name, fit in document["fits"].items() if name in own or kind_of(name) in own]
    rungs = [fit["rung"] for fit in fits]
    outcomes = [model for fit in fits for model in fit["models"] if model["kind"] == "outcome"]
    relaxed = sum(not rung.endswith("ω×1") for rung in rungs)
    where = f" for {relaxed} of the {len(rungs)} sources" * (len(rungs) > 1)
    ladder = f"had to be relaxed{where}" if relaxed else "were met without relaxation"
    return [
        f"The covariates were {variables}{extras}." * bool(variables),
        f"The density ratio was modelled by {ratio}, and the outcome by {outcome}.",
        "An outcome model that predicted no better than the mean was dropped."
        * (not document["learners"] and any(not m["coefficients"] for m in outcomes)),
        "Only the first model of each kind was used."
        if kind == "aipw"
        else f"The weights were found by empirical likelihood, and their constraints {ladder}.",
    ]


def _uncertainty(document: dict[str, Any]) -> list[str]:
    variance, tuning = document["variance"], document["tuning"]
    if variance == "block":
        width = describe_duration(tuning["block_seconds"])
        how = f"allow for dependence within and across sites in blocks of {width}"
    elif variance == "cluster":
        how = f"allow for clustering by {document['study']['design']['cluster']}"
    else:
        how = "treat rows as independent"
    degrees = document["estimates"][document["headline"]]["df"]
    quantiles = "normal" if all(each is None for each in degrees) else "t"
    return [
        f"The quantile's equation was smoothed with a bandwidth of {tuning['bandwidth']:.3g}."
        if tuning["bandwidth"] and document["study"].get("family") == "quantile"
        else "",
        f"Standard errors are of the sandwich kind and {how}, and 95% intervals use {quantiles} quantiles.",
    ]


def _test(document: dict[str, Any]) -> list[str]:
    test = document["test"]
    if test is None:
        return ["Agreement between sources was not tested."]
    compared = {driver["source"] for driver in test["drivers"]}
    how = "term by term, with Holm's correction"
    if test["statistic"] is not None:
        reference = "χ²" if document["variance"] == "paper" else "F"
        how = f"in a joint test of {count(test['df'], 'contrast')}, referred to the {reference} distribution"
    return [
        f"The separately calibrated estimates of {count(len(compared), 'source')} were compared {how}.",
        "The transport interval adds the variance between those estimates, to allow for a target that "
        "differs from the sources as they do from each other." * bool(document["transport"]),
    ]


def _software(document: dict[str, Any]) -> list[str]:
    mode = "as a federation in which the sources sent only summaries"
    mode = mode if document["federation"] else "with all sites' rows in one place"
    return [f"The analysis was run in mhdc {document['version']} with seed {document['seed']}, {mode}."]
