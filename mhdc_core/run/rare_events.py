"""Choosing sources for a rare event without looking at their own counts, which would overstate its rate."""

from collections.abc import Mapping

from mhdc_core.protocol import messages as m
from mhdc_core.reasons import Cause, Reason
from mhdc_core.study.plan import Plan

# Chance takes a source that expects under the minimum count to this multiple of it at most once in 280.
_PLAINLY_ENOUGH = 2


def expecting_few_events(
    plan: Plan, profiles: Mapping[str, m.SourceProfile], refusals: Mapping[str, m.Refusal]
) -> dict[str, Reason]:
    """The sources whose rows, at the other sources' rate, would hold fewer events than the minimum count.

    They include those that refused for their few events, since they would be left out in any case. There are
    none if no source would remain.
    """
    least = plan.tuning.min_count
    rates = {name: each.event_rate for name, each in profiles.items() if each.event_rate is not None}
    rows = {name: profiles[name].summary.rows for name in rates}
    all_rows, all_events = sum(rows.values()), sum(rows[name] * rates[name] for name in rates)

    def events(count: int, rate: float) -> float:
        """Of a yes-or-no response, the rarer value is the event."""
        return count * (rate if plan.family == "poisson" else min(rate, 1 - rate)) + 1e-6

    few = {}
    for name, count in (rows | {name: each.rows for name, each in refusals.items() if each.rows}).items():
        own, others = rates.get(name, 0.0), all_rows - rows.get(name, 0)
        if not others or events(count, own) >= _PLAINLY_ENOUGH * least:
            continue
        if events(count, (all_events - count * own) / others) < least:
            text = f"at the other sources' rate, its rows would hold under {least} events (rule min_count)"
            few[name] = Reason(Cause.FEW_EXPECTED_EVENTS, text)
    return few if profiles.keys() - few.keys() else {}
