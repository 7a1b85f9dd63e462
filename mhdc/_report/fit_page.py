"""The report of one fit."""

from mhdc._report import balance, estimates, transport
from mhdc._report.blocks import Block, Page, Section, Verdict, bullets
from mhdc._report.curves import curves_for_page
from mhdc._report.methods import CITATION, describe_estimand, methods_paragraph
from mhdc._report.sensitivity import sensitivity_evidence
from mhdc._report.settings import rerun, without_folders
from mhdc._report.sites import disclosure, site_evidence
from mhdc._report.weights import weight_evidence
from mhdc._report.wording import amount, describe_method, interval, target_of
from mhdc._result.document import FitDocument, method_of
from mhdc._result.quantity_text import has_useful_quantities, shown_quantities, value_and_interval
from mhdc._result.sentences import describe_trust
from mhdc._result.transport_text import describe_absence, describe_labelled
from mhdc_core.methods.aipw import AIPW
from mhdc_core.methods.entropy import ENTROPY
from mhdc_core.methods.hc import HC
from mhdc_core.methods.transport import TRANSPORT
from mhdc_core.wording import count, listed


def fit_page(document: FitDocument) -> Page:
    document = without_folders(document)
    findings = [
        balance.comparability(document),
        balance.balancing(document),
        estimates.agreement(document),
        estimates.naive_finding(document),
    ]
    tables = [
        make(document, document.headline, True) for make in (estimates.coefficients, estimates.quantities)
    ]
    forest = estimates.forest(document, document.terms)
    sections = [
        Section("answer", "The answer", [*_lead(document), _trust(document, findings[1].caution), *tables]),
        Section("curves", "The fitted response", [curves_for_page(document)]),
        Section("questions", "What a reviewer will ask", findings),
        Section("warnings", "Warnings", [bullets("", document.lesser_warnings)]),
        Section("forest", "Every estimate", [estimates.glossary(document), forest]),
        Section("transport", "Differences between sites, and labelled rows", _transport(document)),
        Section("sources", "How much each source counted", transport.source_evidence(document)),
        Section("sensitivity", "Sensitivity", sensitivity_evidence(document)),
        Section("sites", "The sites", site_evidence(document)),
        Section("balance", "Balance", _balance(document)),
        Section("weights", "The weights", weight_evidence(document)),
        Section("test", "Agreement between sources", estimates.agreement_evidence(document)),
        Section("naive", "The naive fit", estimates.naive_evidence(document)),
        Section("notes", "Notes", [bullets("", document.notes)]),
        Section("federation", "What left each site", disclosure(document)),
        Section("methods", "Methods", [methods_paragraph(document), CITATION]),
        Section("settings", "To run it again", rerun(document)),
    ]
    kicker = f"Estimates for {target_of(document)}{', from simulated data' if document.simulated else ''}"
    return Page(kicker, document.formula, sections)


def _lead(document: FitDocument) -> list[Block]:
    headline, target = document.headline, target_of(document)
    wide = document.transport if document.transport_first else None
    estimate, kind = wide or document.main, "95% transport interval" if wide else "95% interval"
    estimate = document.as_shown(estimate)
    method = TRANSPORT.name if wide and document.transport_model else headline
    sources, errors = document.sources_behind(method), document.main.se
    subject, terms = f"{describe_estimand(document)} at {target}", document.terms
    values = [amount(coef, se) for coef, se in zip(estimate.coef, errors, strict=True)]
    if terms == ("Intercept",):
        span = interval(estimate, 0, errors[0])
        answer = f"The estimate of {subject} is {values[0]}, with a {kind} of {span}."
        quoted = [
            f"a {each.quantity} of {' '.join(value_and_interval(each, amount))}"
            for each in shown_quantities(document, method)
        ]
        answer += f" That is {listed(quoted)}." if has_useful_quantities(document) else ""
    elif document.treatment:
        effects = [
            f"{term} is {values[j]}, with a {kind} of {interval(estimate, j, errors[j])}"
            for j, term in enumerate(terms)
            if j >= len(document.arms) and not estimate.no_effect[j]
        ]
        answer = f"This is {subject}: {listed(effects, 6)}."
    else:
        clear = [
            f"{term} ({values[j]})"
            for j, term in enumerate(terms)
            if term != "Intercept" and not estimate.lower[j] <= 0 <= estimate.upper[j]
        ]
        aside = "Apart from the intercept, the" if "Intercept" in terms else "The"
        answer = f"This is {subject}. {aside} {kind} excludes zero for {listed(clear, 6) or 'no term'}."
    return [
        answer,
        f"{describe_labelled(document) or f'No response from {target} was used.'} The estimate borrows from "
        f"{sources[0] if len(sources) == 1 else count(len(sources), 'source')} by {method_of(method)}: "
        f"{describe_method(method_of(method))}.",
        "The data are simulated, so the truth is known: it is least squares on the target's own response, "
        "which no estimator saw."
        if document.truth
        else None,
    ]


def _trust(document: FitDocument, unbalanced: bool) -> Verdict:
    assumption = (
        f"The {'sampling ' if document.transport else ''}intervals allow for chance alone. They hold only if "
        "the response depends on the covariates in the same way at the target as where it was measured"
    )
    if document.sites_differ:
        heading, text = "the sources disagree", describe_trust(document)
    elif document.labelled:
        heading = "it rests partly on the target's own responses"
        text = (
            "The transport estimate assumes that the labelled rows were drawn at random, and that the target "
            "differs from the sources about as much as sites usually do."
        )
    elif document.headline == TRANSPORT.name:
        heading = "no disagreement between the sources was found"
        text = (
            "The intervals allow for chance and for differences between sites. They hold if the target "
            "differs from the sources as they differ from each other, which the sources cannot prove."
        )
    elif not document.compared:
        heading, text = "the main assumption is untested", f"{assumption}, and nothing here checks that."
    else:
        heading = "no disagreement between the sources was found"
        text = f"{assumption}, which agreement between sources cannot prove."
        if document.transport:
            text += " The transport interval also allows for differences between sites."
    cautions = []
    if not document.calibrates:
        ignored = "how the sites' covariates differ"
        cautions.append(f"The {document.headline} fit ignores {ignored}, and so do its intervals.")
    elif not document.balance.covariates:
        cautions.append("With no covariates, nothing was adjusted for.")
    elif unbalanced:
        cautions.append(
            "The weights left clear gaps in some means, so the estimate leans on its models there."
        )
    if document.caveats and not document.sites_differ:
        heading = "the estimate needs care"
    unchecked = not document.compared and not document.labelled
    caution = document.sites_differ or unchecked or bool(cautions or document.caveats)
    if lacking := document.sites_lacking:
        cautions.append(f"The estimate leaves out {count(len(lacking), 'site')}.")
    if lesser := document.lesser_warnings:
        cautions.append(f"Read the {count(len(lesser), 'warning').removeprefix('1 ')} below.")
    return Verdict(f"How far to trust it: {heading}", [*document.caveats, text, " ".join(cautions)], caution)


def _transport(document: FitDocument) -> list[Block]:
    return [describe_absence(document), transport.spread_table(document), transport.labelled_table(document)]


def _balance(document: FitDocument) -> list[Block]:
    figure = balance.love_plot(document)
    if figure is None:
        return []
    kind = method_of(balance.headline_weightings(document)[0])
    text = "The weights hold each covariate within a tolerance of the target's mean, and not exactly at it."
    if kind == AIPW.name:
        text = "These weights are density ratios, and are not constrained to match the target's means."
    elif kind == ENTROPY.name:
        text = "The weights match each of these means exactly. They leave any other difference as it is."
        if document.published:
            text += " Where the table gives no SD, that of the weighted sources stands in for it."
    elif kind != HC.name:
        text += " The debiasing step corrects for the gaps that remain, as far as its model of them is right."
    if not document.calibrates:
        text += " The headline does not use these weights."
    elif document.headline == TRANSPORT.name:
        text += f" Transport corrects {document.weighted_by(document.headline)}, whose weights these are."
    return [text, figure]
