"""The printed summary."""

from collections.abc import Sequence
from typing import Any

from mhdc._result import sentences
from mhdc._result.document import read_estimate
from mhdc._text import number, paragraph, printable, table
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.wording import count, listing

_NAMED_COVARIATES = 40


class Summary(str):
    """Text that shows as itself at a prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def coefficient_table(
    terms: Sequence[str], estimate: Estimate, transport: Estimate | None = None, transport_first: bool = False
) -> str:
    def intervals(of: Estimate) -> list[str]:
        return [
            f"[{number(a, se)}, {number(b, se)}]"
            for a, b, se in zip(*of.interval(), estimate.se, strict=True)
        ]

    columns = {
        "Term": list(terms),
        "Estimate": [number(value, se) for value, se in zip(estimate.coef, estimate.se, strict=True)],
    }
    sampling = {"SE" if transport is None else "Sampling SE": [number(se, se) for se in estimate.se]}
    sampling["95% interval" if transport is None else "95% sampling interval"] = intervals(estimate)
    wide = {} if transport is None else {"95% transport interval": intervals(transport)}
    columns |= wide | sampling if transport_first else sampling | wide
    return printable(table(list(columns), list(zip(*columns.values(), strict=True))))


def summarise(document: dict[str, Any], with_warnings: bool) -> str:
    sources = count(len(sentences.sources_behind(document, document["headline"])), "source")
    headline, disagree = document["headline"], sentences.rejected(document)
    transport = document["transport"] and read_estimate(document["transport"])
    verdict = [
        paragraph(sentences.describe_test(document) + f" {sentences.describe_trust(document)}" * disagree)
    ]
    estimate = read_estimate(document["estimates"][headline])
    parts = [
        "\n".join(paragraph(caveat, "Caution: ") for caveat in document["caveats"]),
        *(verdict if disagree else []),
        "\n".join(
            [
                f"{document['target']}: {document['study']['formula']}",
                f"{sentences.describe_model(document).capitalize()}; estimated by {headline} from "
                f"{sources}; {sentences.describe_variance(document)}",
            ]
        ),
        coefficient_table(document["terms"], estimate, transport, disagree),
        sentences.describe_scale(document),
        *([] if disagree else verdict),
        _methods(document),
        _sites(document),
        _covariates(document),
        "\n".join(paragraph(sentence) for sentence in sentences.describe_excluded(document["excluded"])),
        _traffic(document["federation"]),
        describe_warnings(sentences.lesser_warnings(document)) if with_warnings else "",
    ]
    return printable("\n\n".join(part for part in parts if part))


def describe_warnings(warnings: Sequence[str]) -> str:
    return printable("\n".join(paragraph(each, "Warning: ") for each in warnings))


def _methods(document: dict[str, Any]) -> str:
    """Every method's estimates, with the terms across if they fit and down if not."""
    estimates, terms = document["estimates"], document["terms"]
    if len(estimates) == 1:
        return ""
    cells = {
        name: [
            f"{number(value, se)} ({number(se, se)})" for value, se in zip(e["coef"], e["se"], strict=True)
        ]
        for name, e in estimates.items()
    }
    chunks = [range(start, min(start + 4, len(terms))) for start in range(0, len(terms), 4)]
    return "\n\n".join(
        table(
            ["Estimate (SE)", *(terms[j] for j in chunk)],
            [[name, *(row[j] for j in chunk)] for name, row in cells.items()],
        )
        for chunk in chunks
    )


def _sites(document: dict[str, Any]) -> str:
    rows, fits = [], document["fits"]
    for name, site in document["sites"].items():
        is_target, fit = name == document["target"], fits.get(f"hdc:{name}")
        size = f"{site['effective_size']:,.0f}" if fit or is_target else ""
        label = f"{name} (target)" if is_target and name != "target" else name
        rows.append([label, f"{site['rows']:,}", f"{site['dropped']:,}", size, fit["rung"] if fit else ""])
    if "mhdc" in fits:
        sources = [document["sites"][name] for name in sentences.sources_behind(document, "mhdc")]
        totals = [f"{sum(site[key] for site in sources):,}" for key in ("rows", "dropped")]
        rows.append(
            ["All sources (mhdc)", *totals, f"{fits['mhdc']['effective_size']:,.0f}", fits["mhdc"]["rung"]]
        )
    return table(["Site", "Rows", "Dropped", "Effective size", "Constraints met"], rows, left=(0, 4))


def _covariates(document: dict[str, Any]) -> str:
    names, settings = document["covariates"], document["study"].get("covariates", {})
    listed = listing(names, _NAMED_COVARIATES)
    lags = f", at lags {', '.join(map(str, settings['lags']))}" if names and settings.get("lags") else ""
    squares = ", with squares" if settings.get("squares") else ""
    return paragraph(f"Balanced on the formula's variables{f' and {listed}' * bool(names)}{lags}{squares}.")


def _traffic(federation: dict[str, Any] | None) -> str:
    if federation is None:
        return ""
    sent = sum(federation["sent"].values())
    rounds = count(federation["rounds"], "round")
    return f"No row moved: the sources sent {sent / 1000:,.1f} kB of summaries in {rounds}."
