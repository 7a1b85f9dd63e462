"""The printed summary of one fit, short or full."""

from collections.abc import Sequence

from mhdc._result import advice, sentences, transport_text
from mhdc._result.document import FitDocument
from mhdc._result.printing import (
    CAUTION,
    NOTE,
    WARNING,
    Printout,
    describe_rest,
    joined,
    labelled,
    least_room,
    lines_left,
    within,
)
from mhdc._result.quantities import TOTAL
from mhdc._result.quantity_text import (
    describe_quantities,
    has_useful_quantities,
    quantity_columns,
    shown_quantities,
    value_and_interval,
)
from mhdc._text import number, paragraph, printable, table
from mhdc_coordinator.runs.traffic import Traffic
from mhdc_core.methods.entropy import EXACT_MEANS
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.method import Label
from mhdc_core.methods.transport import TRANSPORT
from mhdc_core.wording import capitalised, count, listing

_NAMED_COVARIATES, _FEW_COVARIATES = 40, 6
_FEW_QUANTITIES = 4
_LINES_FOR_LEFT_OUT = 5


def coefficient_table(document: FitDocument, method: str, with_transport: bool) -> str:
    return _by_columns(sentences.coefficient_columns(document, method, with_transport, number))


def _by_columns(columns: dict[str, Sequence[str]], left: Sequence[int] = (0,)) -> str:
    return printable(table(list(columns), list(zip(*columns.values(), strict=True)), left))


def summarise(document: FitDocument, full: bool = False) -> Printout:
    """The short form has nothing that grows with the sources. Both open with the caveats."""
    lesser = document.lesser_warnings
    if full:
        cautions = labelled(CAUTION, document.caveats)
        return Printout(joined([cautions, *_full(document)]), labelled(WARNING, lesser))
    answer = [_heading(document), *_answer(document), paragraph(advice.describe_choice(document))]
    rest, spare = describe_rest("each source and method", len(document.notes)), least_room(lesser)
    cautions = within(lines_left(*answer, rest) - spare, CAUTION, document.caveats)
    more = [paragraph(advice.describe_next(document), "Next: "), "\n".join([*_basis(document), rest])]
    if lines_left(cautions, *answer, *more) + 1 < spare:
        more = [rest]
    body = joined([cautions, *answer, *more])
    return Printout(body, within(lines_left(body), WARNING, lesser, document.site_names))


def _basis(document: FitDocument) -> list[str]:
    lacking = {name: document.excluded[name] for name in document.sites_lacking}
    lines = [
        _covariates(document, _FEW_COVARIATES),
        paragraph(sentences.describe_filled(document)),
        within(_LINES_FOR_LEFT_OUT, "", sentences.describe_excluded(lacking), lacking),
        _traffic(document.federation),
    ]
    return list(filter(None, lines))


def _full(document: FitDocument) -> list[str]:
    test = paragraph(sentences.describe_test_and_trust(document))
    return [
        test if document.sites_differ else "",
        _heading(document),
        *_tables(document),
        "" if document.sites_differ else test,
        _transport(document),
        _methods(document),
        _sites(document),
        _covariates(document, _NAMED_COVARIATES),
        paragraph(sentences.describe_filled(document)),
        labelled("", sentences.describe_excluded(document.excluded)),
        _traffic(document.federation),
        labelled(NOTE, document.notes),
    ]


def _heading(document: FitDocument) -> str:
    return (
        f"{document.target}: {document.formula}\n"
        f"{capitalised(sentences.describe_model(document))}; estimated by {document.headline} from "
        f"{count(len(document.main.sources), 'source')}; {sentences.describe_variance(document)}"
    )


def _scale(document: FitDocument) -> str:
    return f"{sentences.describe_scale(document)} {transport_text.describe_population(document)}".strip()


def _tables(document: FitDocument) -> list[str]:
    coefficients = coefficient_table(document, document.headline, with_transport=True)
    return [coefficients, paragraph(_scale(document)), _quantities(document)]


def _answer(document: FitDocument) -> list[str]:
    """Many ratios stand beside the coefficients to report, to save a second table."""
    method = TRANSPORT.name if document.transport_first and document.transport_model else document.headline
    quoted = {each.term: each for each in shown_quantities(document, method) if each.quantity != TOTAL}
    if len(quoted) <= _FEW_QUANTITIES:
        *tables, quantities = _tables(document)
        return [*tables, quantities] if has_useful_quantities(document) else tables
    columns = sentences.coefficient_columns(document, method, False, number)
    if document.transport:
        names = {"Estimate": method, "95% interval": "95% sampling interval"}
        columns = {names.get(title, title): cells for title, cells in columns.items()}
    cells = [
        (each.quantity, *value_and_interval(each, number)) if (each := quoted.get(term)) else ("", "", "")
        for term in document.terms
    ]
    columns |= zip(("Quantity", "Value", "Its interval"), zip(*cells, strict=True), strict=True)
    key = f"{_scale(document)} {describe_quantities(document)}".strip()
    return [_by_columns(columns, (0, 4)), paragraph(key)]


def _quantities(document: FitDocument) -> str:
    columns = quantity_columns(document, document.headline, True, number)
    parts = [_by_columns(columns, (0, 1)), paragraph(describe_quantities(document))] if columns else []
    return "\n\n".join(filter(None, parts))


def _transport(document: FitDocument) -> str:
    """A row for each term, however many sources there are."""
    columns = transport_text.spread_columns(document, number)
    notes = (
        transport_text.describe_absence(document),
        transport_text.describe_spread(document),
        transport_text.describe_labelled(document),
    )
    parts = [_by_columns(columns) if columns else "", paragraph(" ".join(filter(None, notes)))]
    return "\n\n".join(filter(None, parts))


def _methods(document: FitDocument) -> str:
    """Every method's estimates, with the terms across if they fit and down if not."""
    estimates, terms = document.estimates, document.terms
    found = {name: (e.coef, e.se) for name, e in estimates.items()}
    own = {"labelled rows": (document.labelled.estimate, document.labelled.se)} if document.labelled else {}
    cells = {
        name: [f"{number(value, se)} ({number(se, se)})" for value, se in zip(*pair, strict=True)]
        for name, pair in {**found, **own}.items()
    }
    if len(cells) == 1:
        return ""
    chunks = [range(start, min(start + 4, len(terms))) for start in range(0, len(terms), 4)]
    return "\n\n".join(
        table(
            ["Estimate (SE)", *(terms[j] for j in chunk)],
            [[name, *(row[j] for j in chunk)] for name, row in cells.items()],
        )
        for chunk in chunks
    )


def _sites(document: FitDocument) -> str:
    """Each source beside its own calibration, and all of them beside each calibration that pools them."""
    rows, fits = [], document.fits
    for name, site in document.sites.items():
        fit = fits.get(str(Label(HDC.name, name)))
        size = (
            f"{site.effective_size:,.0f}"
            if fit or (name == document.target and not document.published)
            else ""
        )
        rows.append(
            [
                document.site_label(name),
                document.rows_at(name),
                f"{site.dropped:,}",
                size,
                fit.rung if fit else "",
            ]
        )
    combined = [
        name
        for name in dict.fromkeys(map(document.weighted_by, document.estimates))
        if name in fits and not Label.parse(name).source
    ]
    for pooled in [name for name in combined if fits[name].rung]:
        dropped = sum(document.sites[name].dropped for name in document.sources_behind(pooled))
        totals = f"{document.rows_behind(pooled):,}", f"{dropped:,}", f"{fits[pooled].effective_size:,.0f}"
        rows.append([f"All sources ({pooled})", *totals, fits[pooled].rung])
    text = table(["Site", "Rows", "Dropped", "Effective size", "Constraints met"], rows, left=(0, 4))
    return (
        f"{text}\n\n{paragraph(sentences.CONSTRAINTS)}"
        if any(row[-1] not in ("", EXACT_MEANS) for row in rows)
        else text
    )


def _covariates(document: FitDocument, most: int) -> str:
    if document.published:
        return paragraph(sentences.describe_published(document))
    names, settings = document.covariates, document.study.get("covariates", {})
    listed = f" and {listing(names, most)}" if names else ""
    lags = f", at lags {', '.join(map(str, settings['lags']))}" if names and settings.get("lags") else ""
    squares = ", with squares" if settings.get("squares") else ""
    return paragraph(f"Balanced on the formula's variables{listed}{lags}{squares}.")


def _traffic(federation: Traffic | None) -> str:
    if federation is None:
        return ""
    sent = sum(federation.sent.values())
    rounds = count(federation.rounds, "round")
    return f"No row moved: the sources sent {sent / 1000:,.1f} kB of summaries in {rounds}."
