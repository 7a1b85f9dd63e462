"""Each site's rows, and what left it in a federation."""

from mhdc._report.balance import largest_gap
from mhdc._report.blocks import Block, Table, bullets
from mhdc._result.document import FitDocument
from mhdc._result.sentences import describe_excluded, describe_filled
from mhdc_core.methods.entropy import ENTROPY
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.method import Label
from mhdc_core.methods.share_hdc import SHARE_HDC
from mhdc_core.methods.transport import TRANSPORT
from mhdc_core.wording import count, listed

_REASONS = 4


def site_evidence(document: FitDocument) -> list[Block]:
    sites = document.sites
    columns = {
        "Site": [document.site_label(name) for name in sites],
        "Rows kept": [document.rows_at(name) for name in sites],
        "Dropped": [f"{site.dropped:,}" for site in sites.values()],
        "Why dropped": [_reasons(site.dropped_by_reason) for site in sites.values()],
        "Values filled": [_reasons((document.filled or {}).get(name, {}), "columns") for name in sites],
        "Largest gap": [
            str(largest_gap(document, document.balance.before, [str(Label(HDC.name, name))]) or "")
            for name in sites
        ],
    }
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    note = "A gap is the distance of a source's unweighted mean from the target's, in the target's SDs."
    worded = list(range(3, len(columns)))
    rows = list(zip(*columns.values(), strict=True))
    return [
        Table("Rows at each site", list(columns), rows, worded, note if "Largest gap" in columns else ""),
        describe_filled(document),
        bullets("Sites that some or all methods left out", describe_excluded(document.excluded)),
    ]


def _reasons(dropped: dict[str, int], noun: str = "reasons") -> str:
    ranked = sorted(dropped.items(), key=lambda item: -item[1])
    if len(ranked) > _REASONS:
        ranked[_REASONS - 1 :] = [(f"other {noun}", sum(rows for _, rows in ranked[_REASONS - 1 :]))]
    # A site sends zero in place of a count that is too small to give.
    return "; ".join(f"{reason}: {rows:,}" if rows else reason for reason, rows in ranked)


def disclosure(document: FitDocument) -> list[Block]:
    federation = document.federation
    if federation is None:
        return []
    sent = federation.sent
    opening = ["Counts of rows kept and dropped."]
    if document.study.get("covariates", {}).get("columns") == "all":
        opening.insert(0, "The names and kinds of its allowed columns.")
    source = ["Its columns' means, which levels and ranges are empty or scarce, and its own regression."]
    if ENTROPY.name in document.fits:
        source.append("Its columns' means and covariances under trial weights, and the weights by tenths.")
    if document.fits.keys() - {ENTROPY.name}:
        source += [
            "The coefficients of its working models and of its projection.",
            "Weighted means and sums, the effective size, and the total weight in up to ten groups of rows.",
        ]
    target = [
        "The names of its levels, and its columns' means, spreads and quantiles.",
        "Means and variances of its columns and their products, plain and under the sources' models.",
    ]
    if document.study.get("missing", {}).get("keep"):
        opening.append("Counts of the values that it filled.")
        target.append("The covariances of its covariates, for any source that lacks one.")
    if SHARE_HDC.name in (*document.estimates, document.weighted_by(TRANSPORT.name)):
        target.append("The coefficients that divide its rows among the sources.")
    if document.labelled:
        target.append("The count of its labelled rows, and sums over them, which include their responses.")
    blocks = ", also by time block" if document.variance == "block" else ""
    sums = f"Sums for the estimating equation, and sums of products and powers for its variance{blocks}."
    rows = [[document.site_label(name), f"{size:,}"] for name, size in sent.items()]
    early = listed([name for name in sent if name in document.excluded])
    lead = (
        "No row, residual or row's weight left a source. The run took "
        f"{count(federation.rounds, 'round')}, and its requests and answers came to "
        f"{federation.bytes:,} bytes. Summaries are not anonymous by nature: "
        "each agent applies its site's policy to them, and logs what it sends."
    )
    if document.published:
        lead += " The coordinator held the target's published table."
    elif document.target not in sent:
        lead += (
            " The target's file was read by the coordinator, which sent only summaries of it to the sources."
        )
    return [
        lead,
        Table("The size of each site's answers", ["Site", "Bytes sent"], rows),
        bullets("Each source sent", [*opening, *source, sums]),
        early and f"Having been left out of some method, {early} may have sent only part of that.",
        bullets("The target sent", [*opening, *target, sums]) if document.target in sent else None,
    ]
