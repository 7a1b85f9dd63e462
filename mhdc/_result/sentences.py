"""A result in plain words."""

from collections import Counter
from collections.abc import Callable, Sequence

from mhdc._result.document import FitDocument, Interval, StudyKeys
from mhdc._result.transport_text import describe_disagreement
from mhdc._text import number, p_value
from mhdc_core.methods.transport import TRANSPORT
from mhdc_core.stats.inference.estimates import TEST_LEVEL, Agreement, Driver
from mhdc_core.wording import count, listed, listing

_NAMED_DRIVERS = 3
CONSTRAINTS = (
    "IBC (internal bias correction) matches the density ratios, PMC (pre-trained model calibration) the "
    "outcome models' predictions, and PC (projection calibration) the projection that debiases the estimate."
)


def describe_test(document: FitDocument) -> str:
    """The test of agreement, and what the site-level model adds to it."""
    by_term = describe_disagreement(document)
    if document.test is None and by_term:
        return by_term
    if document.terms_in_disagreement and (len(document.terms) > 1 or not document.sources_disagree):
        joint = _describe_joint_test(document)
        return f"{joint} {by_term}" if document.sources_disagree else f"{by_term} {joint}"
    return _describe_joint_test(document)


def _describe_joint_test(document: FitDocument) -> str:
    test = document.test
    if test is None and document.published:
        return "Agreement between sources was not tested: with a published target, that needs three."
    if test is None:
        return (
            "Agreement between sources was not tested: that needs two which can each stand in for the target."
        )
    figures = f"p {p_value(test.p_value)}"
    if test.statistic is None:
        figures += ", term by term with Holm's correction"
    else:
        figures = f"{describe_statistic(test)}, {figures}"
    if test.rejects:
        finding = f"The sources disagree by more than chance explains ({figures}). {describe_drivers(test)}"
    elif document.sites_differ:
        finding = f"The test of their separately calibrated estimates does not detect that ({figures})."
    else:
        finding = (
            f"The test finds no disagreement between the sources ({figures}). That is needed for them to "
            "stand in for the target, but does not prove that they can."
        )
    return finding + _describe_reach(document, test)


def describe_test_and_trust(document: FitDocument) -> str:
    text = describe_test(document)
    return f"{text} {describe_trust(document)}" if document.sites_differ else text


def tested_sources(test: Agreement) -> list[str]:
    return list(dict.fromkeys(driver.source for driver in test.drivers))


def distinct_drivers(test: Agreement) -> list[Driver]:
    """With two sources, the second's differences only mirror the first's."""
    sources = tested_sources(test)
    return [driver for driver in test.drivers if len(sources) != 2 or driver.source == sources[0]]


def describe_statistic(test: Agreement) -> str:
    """The statistic whose tail `p_value` is."""
    if test.f_statistic is None:
        return f"χ² = {test.statistic:.1f} on {test.df} df"
    return f"F = {test.f_statistic:.2f} on {test.df} and {test.denominator_df:,.0f} df"


def describe_scale(document: FitDocument) -> str:
    """What a coefficient is, where that is not the response's own unit."""
    if document.treatment:
        ratios = " Ratios get their intervals on the log scale." if any(document.main.no_effect) else ""
        return f"Means are on the response's scale.{ratios} {describe_effect(document)}"
    return {
        "logistic": "Estimates are log odds. The exponential of a slope is an odds ratio.",
        "poisson": "Estimates are on the log scale. The exponential of a slope is a rate ratio.",
    }.get(document.family, "")


def describe_effect(document: FitDocument) -> str:
    return (
        f"Arms are contrasted within each source, against {document.treatment} = {document.arms[0]}. If "
        f"{document.treatment} was not randomised, these are effects only if the covariates hold everything "
        "that affected both it and the response, and none of them followed from it."
    )


def describe_published(document: FitDocument) -> str:
    """What was matched to a published table, and whether its figures count as exact."""
    rows = document.sites[document.target].rows
    if not rows:
        error = "It gives no rows, so it is taken as a census, with no sampling error."
    elif document.finite:
        error = f"Its figures are exact for its {rows:,} rows."
    else:
        error = f"The interval of entropy allows for the sampling error of its {rows:,} rows."
    return f"The weights match the published table on {listed(document.covariates, 60)}. {error}"


def describe_excluded(excluded: dict[str, str]) -> list[str]:
    """One sentence for each reason."""
    names: dict[str, list[str]] = {}
    for name, reason in excluded.items():
        names.setdefault(reason, []).append(name)
    return [
        f"{', '.join(sites)}{' (each)' if sites[1:] else ''}: {reason}" for reason, sites in names.items()
    ]


def describe_trust(document: FitDocument) -> str:
    """What to report when the sites differ."""
    lead = "Something that the covariates miss differs between sites, so"
    if document.transport is None:
        remedy = "A transport interval, which allows for that, needs three sources or labelled rows."
        return f"{lead} the intervals are too narrow. {remedy}"
    # A result of the first release has a transport interval around the headline.
    reported = "estimate and its interval" if document.transport_model else "interval"
    return (
        f"{lead} report the transport {reported}. It assumes that the target differs from the sources as "
        "they differ from each other."
    )


def describe_variance(document: FitDocument) -> str:
    if seconds := document.variance == "block" and document.tuning.block_seconds:
        return f"block variance, blocks of {describe_duration(seconds)}"
    if document.variance == "cluster":
        return f"cluster variance, by {document.design_columns('cluster') or 'row'}"
    return f"{document.variance} variance"


def describe_duration(seconds: int) -> str:
    units = (("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1))
    return next(count(seconds // length, unit) for unit, length in units if seconds % length == 0)


def describe_model(document: StudyKeys) -> str:
    if document.treatment:
        return f"effect of {document.treatment}"
    if "equation" in document.study:
        return f"equation {document.study['equation']}"
    return f"quantile {document.study['quantile']:g}" if document.family == "quantile" else document.family


def coefficient_columns(
    document: FitDocument,
    method: str,
    with_transport: bool,
    show: Callable[[float, float], str],
) -> dict[str, Sequence[str]]:
    """A table by its columns' titles, with the estimate to report first and each interval after its centre.

    `show` rounds a value by its SE.
    """
    estimate = document.intervals[method]
    transport = document.transport if with_transport and method != TRANSPORT.name else None

    def cells(values: list[float]) -> list[str]:
        return list(map(show, values, estimate.se))

    def intervals(of: Interval) -> list[str]:
        of = document.as_shown(of)
        return [f"[{a}, {b}]" for a, b in zip(cells(of.lower), cells(of.upper), strict=True)]

    columns: dict[str, Sequence[str]] = {"Term": document.terms}
    if transport is None:
        title = "95% transport interval" if method == TRANSPORT.name else "95% interval"
        return columns | {
            "Estimate": cells(estimate.coef),
            "SE": cells(estimate.se),
            title: intervals(estimate),
        }
    sampling = {"SE": cells(estimate.se), "95% sampling interval": intervals(estimate)}
    wide = {"95% transport interval": intervals(transport)}
    if document.transport_model is None:
        # In a result of the first release, both intervals are around the headline.
        columns["Estimate"] = cells(estimate.coef)
    else:
        sampling = {method: cells(estimate.coef)} | sampling
        wide = {TRANSPORT.name: cells(transport.coef)} | wide
    return {**columns, **(wide | sampling if document.transport_first else sampling | wide)}


def _describe_reach(document: FitDocument, test: Agreement) -> str:
    """How much of the headline the test speaks for, if not all of it."""
    tested = set(tested_sources(test))
    rows = {name: document.sites[name].rows for name in document.main.sources}
    if tested >= set(rows):
        return ""
    covered = tested & set(rows)
    part = sum(rows[name] for name in covered) / sum(rows.values())
    return (
        f" The test covers only {len(covered)} of the {len(rows)} sources in {document.headline}, with "
        f"{min(part, 0.99):.0%} of their rows: the others cannot stand in for the target alone."
    )


def describe_drivers(test: Agreement, most: int = _NAMED_DRIVERS) -> str:
    drivers, sources = distinct_drivers(test), tested_sources(test)
    rest = f"{sources[1]}'s" if len(sources) == 2 else "the others'"
    clear = [driver for driver in drivers if driver.p_value < TEST_LEVEL][:most]
    named = [
        f"{d.source}'s {d.term} is {number(abs(d.difference), d.se)} "
        f"{'above' if d.difference > 0 else 'below'} {rest} (SE {number(d.se, d.se)})"
        for d in clear or drivers[:1]
    ]
    return (
        f"{'Most clearly,' if clear else 'No one term stands out; the nearest is that'} {'; '.join(named)}."
    )


def describe_filled(document: FitDocument) -> str:
    if not document.filled:
        return ""
    by_column = Counter[str]()
    for counts in document.filled.values():
        by_column.update(counts)
    at_target = sum(document.filled.get(document.target, {}).values())
    columns = listing([f"{name} ({total:,})" for name, total in by_column.most_common()], 8)
    return (
        f"Filled from other covariates: {count(by_column.total(), 'missing value')}, {at_target:,} of them "
        f"at {document.target}, in {columns}. This takes them to be missing at random."
    )
