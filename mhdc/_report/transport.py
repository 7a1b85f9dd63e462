"""The site-level model: how far sites differ, how much each source counted, and labelled rows."""

import numpy as np

from mhdc._report.blocks import Block, Table
from mhdc._report.charts import AFTER, Chart, Figure, Mark, Row, signed
from mhdc._report.site_map import SiteMap, site_map
from mhdc._report.wording import amount, show_p
from mhdc._result import transport_text
from mhdc._result.document import FitDocument
from mhdc_core.methods.transport_record import TransportRecord
from mhdc_core.wording import listed

_MOST_SOURCES = 100
_EXPLANATIONS = {
    "covariates": "Sites with like covariates behave alike",
    "adjustment": "The adjustment for covariates is partly mistaken",
    "position": "Neighbours behave alike",
    "attributes": "Sites with like attributes behave alike",
}


def spread_table(document: FitDocument) -> Table | None:
    columns = transport_text.spread_columns(document, amount)
    if not columns:
        return None
    caption = "How far sites differ, and what labelled rows would give"
    if document.transport_model is None:
        caption = "What labelled rows would give"
    rows = list(zip(*columns.values(), strict=True))
    return Table(caption, list(columns), rows, note=transport_text.describe_spread(document))


def labelled_table(document: FitDocument) -> Table | None:
    model = document.transport_model
    if model is None or model.labelled is None:
        return None
    own = model.labelled
    rows = [
        [term, amount(estimate, se), amount(se, se), _percent(weight), show_p(p_value)]
        for term, estimate, se, weight, p_value in zip(
            document.terms, own.estimate, own.se, own.weight, own.p_value, strict=True
        )
    ]
    note = (
        f"{transport_text.describe_labelled(document)} Their own estimate is helped by the sources' outcome "
        "model. A small p says that they contradict what the sources imply."
    )
    return Table("The labelled rows", ["Term", "Their estimate", "SE", "Weight", "p"], rows, note=note)


def source_evidence(document: FitDocument) -> list[Block]:
    model = document.transport_model
    if model is None:
        return []
    lead = (
        "Each source gives the value that the target would have if it behaved like that source, and the "
        "transport estimate weighs those values. A precise source counts for more, but where sites differ, "
        "size soon stops helping. A source that is like the target counts for more as far as the sources "
        "themselves show that such likeness matters."
    )
    explanations = Table(
        "What explains the differences between sites",
        ["Explanation", "Probability"],
        [[_EXPLANATIONS.get(name, name), _chance(chance)] for name, chance in model.explanations.items()],
        note="The probability that each explains a part, given the sources. With few of them it stays near "
        "its prior. The estimate averages over all the explanations.",
    )
    drawn = source_plot(document, None) if document.target in model.positions else None
    return [lead, explanations, drawn, _source_table(document, model)]


def source_plot(document: FitDocument, term: str | None) -> SiteMap | Figure | None:
    """The sources' weights for a term, or their mean over the terms: on a map, if there are positions."""
    model = document.transport_model
    if model is None:
        return None
    weights = _weights(model, None if term is None else document.terms.index(term))
    title = "Weights in the transport estimate"
    if len(document.terms) > 1:
        title += ", mean over the terms" if term is None else f" of {term}"
    if document.target in model.positions:
        return site_map(title, document.target, model.positions, weights)
    rows = [Row(name, [Mark(AFTER, [weight], (0.0, weight))]) for name, weight in weights.items()]
    return Figure([Chart(title, rows[:_MOST_SOURCES], line=0.0, percent=True)], "Weight", "")


def _weights(model: TransportRecord, term: int | None) -> dict[str, float]:
    """Heaviest first."""
    weights = {
        name: float(np.mean(source.weight)) if term is None else source.weight[term]
        for name, source in model.sources.items()
    }
    return dict(sorted(weights.items(), key=lambda item: -abs(item[1])))


def _source_table(document: FitDocument, model: TransportRecord) -> Table:
    weights = dict(list(_weights(model, None).items())[:_MOST_SOURCES])
    sources, several = [model.sources[name] for name in weights], len(document.terms) > 1
    columns = {"Source": list(weights), "Weight": [_percent(weight, 1) for weight in weights.values()]}
    notes = []
    if several:
        columns["Range"] = [f"{_percent(min(s.weight), 1)} to {_percent(max(s.weight), 1)}" for s in sources]
        notes.append("The weight is a mean over the terms, and the range is over them too.")
    else:
        se = (document.transport or document.main).se[0]
        columns["Its value (SE)"] = [f"{amount(s.estimate[0], se)} ({amount(s.se[0], se)})" for s in sources]
    shares = _precision_shares(model)
    columns["Rows"] = [f"{document.sites[name].rows:,}" for name in weights]
    columns["Share of precision"] = [_percent(shares[name], 1) for name in weights]
    notes.append("The share of precision is the weight that sampling error alone would give.")
    if any(s.covariate_distance for s in sources):
        columns["Covariate distance"] = [f"{s.covariate_distance:.2f}" for s in sources]
        notes.append("The covariate distance is the root mean square gap from the target's means, in SDs.")
    if model.positions:
        columns["Distance (km)"] = ["" if s.kilometres is None else f"{s.kilometres:,.1f}" for s in sources]
    if min(weights.values(), default=0.0) < 0:
        notes.append("A weight is negative where the model extrapolates a trend across the sites.")
    if model.labelled:
        notes.append(f"The labelled rows have the other {_percent(float(np.mean(model.labelled.weight)))}.")
    if stand_ins := [name for name, source in model.sources.items() if source.from_hdc]:
        notes.append(f"For {listed(stand_ins)}, the hdc estimate stood in for the value.")
    if len(model.sources) > _MOST_SOURCES:
        notes.append(f"These are the {_MOST_SOURCES} heaviest; result.json has all.")
    rows = list(zip(*columns.values(), strict=True))
    return Table("Each source's weight, heaviest first", list(columns), rows, note=" ".join(notes))


def _precision_shares(model: TransportRecord) -> dict[str, float]:
    """Each source's 1/SE² over the sum of all, as a mean over the terms."""
    errors = np.maximum([source.se for source in model.sources.values()], 1e-150)
    precision = (errors.min(axis=0) / errors) ** 2
    return dict(zip(model.sources, (precision / precision.sum(axis=0)).mean(axis=1).tolist(), strict=True))


def _chance(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else _percent(chance)


def _percent(share: float, digits: int = 0) -> str:
    return signed(f"{share:z.{digits}%}")
