"""A result in plain words."""

from typing import Any

from mhdc._text import number, p_value
from mhdc_core.stats.inference.estimates import TEST_LEVEL
from mhdc_core.wording import count

_NAMED_DRIVERS = 3


def rejected(document: dict[str, Any]) -> bool:
    return document["test"] is not None and bool(document["test"]["p_value"] < TEST_LEVEL)


def sources_behind(document: dict[str, Any], method: str) -> list[str]:
    """The sources whose rows entered a method's estimate."""
    return list(document["estimates"][method]["sources"])


def sites_lacking(document: dict[str, Any]) -> list[str]:
    """Those that were left out of the headline."""
    used = sources_behind(document, document["headline"])
    return [name for name in document["excluded"] if name not in used]


def lesser_warnings(document: dict[str, Any]) -> list[str]:
    return [warning for warning in document["warnings"] if warning not in document["caveats"]]


def describe_test(document: dict[str, Any]) -> str:
    test = document["test"]
    if test is None:
        return (
            "Agreement between sources was not tested: that needs two which can each stand in for the target."
        )
    figures = f"p {p_value(test['p_value'])}"
    if test["statistic"] is None:
        figures += ", term by term with Holm's correction"
    else:
        figures = f"{describe_statistic(test)}, {figures}"
    if not rejected(document):
        return (
            f"The test finds no disagreement between the sources ({figures}). That is needed for them to "
            f"stand in for the target, but does not prove that they can.{_describe_reach(document)}"
        )
    return (
        f"The sources disagree by more than chance explains ({figures}). {_describe_drivers(document)}"
        f"{_describe_reach(document)}"
    )


def describe_statistic(test: dict[str, Any]) -> str:
    """The statistic whose tail `p_value` is."""
    if test["f_statistic"] is None:
        return f"T = {test['statistic']:.1f} on {test['df']} df"
    return f"F = {test['f_statistic']:.2f} on {test['df']} and {test['denominator_df']:,.0f} df"


def describe_scale(document: dict[str, Any]) -> str:
    """What a coefficient is, where that is not the response's own unit."""
    return {
        "logistic": "Estimates are log odds. The exponential of a slope is an odds ratio.",
        "poisson": "Estimates are on the log scale. The exponential of a slope is a rate ratio.",
    }.get(document["study"].get("family", ""), "")


def describe_excluded(excluded: dict[str, str]) -> list[str]:
    """One sentence for each reason."""
    names: dict[str, list[str]] = {}
    for name, reason in excluded.items():
        names.setdefault(reason, []).append(name)
    return [f"{', '.join(sites)}{' (each)' * (len(sites) > 1)}: {reason}" for reason, sites in names.items()]


def describe_trust(document: dict[str, Any]) -> str:
    """Which interval to report when the test rejects."""
    if document["transport"] is not None:
        return (
            "Something that the covariates miss differs between sites, so report the transport interval. It "
            "assumes that the target differs from the sources as they differ from each other."
        )
    return (
        "Something that the covariates miss differs between sites, so the intervals below are too narrow. "
        "A transport interval, which allows for that, needs three sources."
    )


def describe_variance(document: dict[str, Any]) -> str:
    variance = document["variance"]
    if variance == "block":
        return f"block variance, blocks of {describe_duration(document['tuning']['block_seconds'])}"
    if variance == "cluster":
        return f"cluster variance, by {document['study']['design']['cluster']}"
    return f"{variance} variance"


def describe_duration(seconds: int) -> str:
    units = (("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1))
    return next(count(seconds // length, unit) for unit, length in units if seconds % length == 0)


def describe_model(document: dict[str, Any]) -> str:
    study = document["study"]
    if "equation" in study:
        return f"equation {study['equation']}"
    family = study.get("family", "linear")
    return f"quantile {study['quantile']:g}" if family == "quantile" else str(family)


def _describe_reach(document: dict[str, Any]) -> str:
    """How much of the headline the test speaks for, if not all of it."""
    tested = {driver["source"] for driver in document["test"]["drivers"]}
    rows = {name: document["sites"][name]["rows"] for name in sources_behind(document, document["headline"])}
    if tested >= set(rows):
        return ""
    covered = tested & set(rows)
    part = sum(rows[name] for name in covered) / sum(rows.values())
    return (
        f" The test covers only {len(covered)} of the {len(rows)} sources in {document['headline']}, with "
        f"{min(part, 0.99):.0%} of their rows: the others cannot stand in for the target alone."
    )


def _describe_drivers(document: dict[str, Any]) -> str:
    drivers = document["test"]["drivers"]
    sources = list(dict.fromkeys(driver["source"] for driver in drivers))
    if len(sources) == 2:
        drivers = [driver for driver in drivers if driver["source"] == sources[0]]
    rest = f"{sources[1]}'s" if len(sources) == 2 else "the others'"
    clear = [driver for driver in drivers if driver["p_value"] < TEST_LEVEL][:_NAMED_DRIVERS]
    named = [
        f"{d['source']}'s {d['term']} is {number(abs(d['difference']), d['se'])} "
        f"{'above' if d['difference'] > 0 else 'below'} {rest} (SE {number(d['se'], d['se'])})"
        for d in clear or drivers[:1]
    ]
    return (
        f"{'Most clearly,' if clear else 'No one term stands out; the nearest is that'} {'; '.join(named)}."
    )
