"""Every site's estimate, with the interval to report, beside its own fit."""

from dataclasses import dataclass

from mhdc._backtest.scores import holds
from mhdc._result.backtest_document import TRANSPORT, BacktestDocument, scored_turns
from mhdc_core.methods.naive import NAIVE


@dataclass(frozen=True)
class SiteEstimate:
    """One term at one site. The fields are the columns of estimates.csv."""

    site: str
    term: str
    method: str
    estimate: float
    se: float
    lower: float
    upper: float
    own_fit: float
    own_fit_lower: float
    own_fit_upper: float
    held: bool
    naive: float | None
    revealed_alone: float | None


def site_estimates(document: BacktestDocument) -> dict[str, list[SiteEstimate]]:
    """By term. A turn without the recommended method gives its headline.

    An older backtest has no recommendation, and gives its transport intervals.
    """
    wanted, terms = document.verdict.recommended or TRANSPORT, dict[str, list[SiteEstimate]]()
    for site, turn in scored_turns(document.targets).items():
        result, own = turn.result, turn.own_fit
        method = wanted if wanted in result.intervals else result.headline
        found, naive = result.intervals[method], result.estimates.get(NAIVE.name)
        alone, held = turn.revealed.fit if turn.revealed else None, holds(found, own)
        for j, term in enumerate(result.terms):
            terms.setdefault(term, []).append(
                SiteEstimate(
                    site=site,
                    term=term,
                    method=method,
                    estimate=found.coef[j],
                    se=found.se[j],
                    lower=found.lower[j],
                    upper=found.upper[j],
                    own_fit=own.coef[j],
                    own_fit_lower=own.lower[j],
                    own_fit_upper=own.upper[j],
                    held=bool(held[j]),
                    naive=naive.coef[j] if naive else None,
                    revealed_alone=alone.coef[j] if alone else None,
                )
            )
    return terms
