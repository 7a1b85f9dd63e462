"""Each site's rows, and what left it in a federation."""

from typing import Any

from mhdc._report.balance import largest_gap
from mhdc._report.blocks import Block, Table, bullets
from mhdc._result.sentences import describe_excluded
from mhdc_core.wording import count, listed

_REASONS = 4


def _label(document: dict[str, Any], site: str) -> str:
    return f"{site} (target)" if site == document["target"] != "target" else site


def site_evidence(document: dict[str, Any]) -> list[Block]:
    sites = document["sites"]
    columns = {
        "Site": [_label(document, name) for name in sites],
        "Rows kept": [f"{site['rows']:,}" for site in sites.values()],
        "Dropped": [f"{site['dropped']:,}" for site in sites.values()],
        "Why dropped": [_reasons(site["dropped_by_reason"]) for site in sites.values()],
        "Largest gap": [str(largest_gap(document, "before", [f"hdc:{name}"]) or "") for name in sites],
    }
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    note = "A gap is the distance of a source's unweighted mean from the target's, in the target's SDs."
    rows = list(zip(*columns.values(), strict=True))
    return [
        Table("Rows at each site", list(columns), rows, [3, 4], note * any("gap" in key for key in columns)),
        bullets("Sites that some or all methods left out", describe_excluded(document["excluded"])),
    ]


def _reasons(dropped: dict[str, int]) -> str:
    ranked = sorted(dropped.items(), key=lambda item: -item[1])
    if len(ranked) > _REASONS:
        ranked[_REASONS - 1 :] = [("other reasons", sum(rows for _, rows in ranked[_REASONS - 1 :]))]
    return "; ".join(
        f"{reason}: {rows:,}" if rows else reason
        for reason, rows in ranked
        if rows or "not counted" in reason
    )


def disclosure(document: dict[str, Any]) -> list[Block]:
    federation = document["federation"]
    if federation is None:
        return []
    sent, calibrated = federation["sent"], bool(document["fits"])
    blocks = ", also by time block" * (document["variance"] == "block")
    covariates = document["study"].get("covariates", {}).get("columns")
    opening = ["The names and kinds of its allowed columns."] * (covariates == "all")
    opening.append("Counts of rows kept and dropped.")
    sums = f"Sums for the estimating equation, and sums of products and powers for its variance{blocks}."
    source = [
        *opening,
        "Its columns' means, which levels and ranges are empty or scarce, and its own regression.",
        *[
            "The coefficients of its working models and of its projection.",
            "Weighted means and sums, the effective size, and the total weight in up to ten groups of rows.",
        ]
        * calibrated,
        sums,
    ]
    target = [
        *opening,
        "The names of its levels, and its columns' means, spreads and quantiles.",
        "Means and variances of its columns and their products, plain and under the sources' models.",
        *["The coefficients that divide its rows among the sources."]
        * ("share-hdc" in document["estimates"]),
        sums,
    ]
    is_agent = document["target"] in sent
    rows = [[_label(document, name), f"{size:,}"] for name, size in sent.items()]
    early = [name for name in sent if name in document["excluded"]]
    return [
        "No row, residual or row's weight left a source. The run took "
        f"{count(federation['rounds'], 'round')}, and its requests and answers came to "
        f"{federation['bytes']:,} bytes. Summaries are not anonymous by nature: "
        "each agent applies its site's policy to them, and logs what it sends."
        + " The target's file was read by the coordinator, which sent only summaries of it to the sources."
        * (not is_agent),
        Table("The size of each site's answers", ["Site", "Bytes sent"], rows),
        bullets("Each source sent", source),
        f"Having been left out of some method, {listed(early)} may have sent only part of that."
        * bool(early),
        bullets("The target sent", target * is_agent),
    ]
