"""A warning for a site that loses most of the rows that the study asked for."""

from collections.abc import Collection

from mhdc_core.data.rows.selection import Rows
from mhdc_core.reasons import DropReason
from mhdc_core.wording import listing

# A share is told in these steps, so that it gives away no small count.
_SHARES = ((0.9, "nine tenths"), (0.75, "three quarters"), (0.5, "half"))


def most_rows_lost(rows: Rows, unmatched: Collection[DropReason] | None) -> list[str]:
    """Rows that `where`, the period, a group or the design rules out were never asked for, so are not lost.

    `unmatched` are a source's reasons that come from levels that the target lacks. The target has None,
    and its incomplete rows have a caution of their own.
    """
    site, notes = rows.cells.site, []
    if rows.timeline is not None and (share := _in_words(rows.timeline.untimed, rows.cells.rows)):
        notes.append(f"{site}: over {share} of the rows are lost for having no time. Check [time] columns.")
    if unmatched is None:
        return notes
    lost = {reason: count for reason, count in rows.drops.items() if reason.lacks or reason in unmatched}
    total = sum(lost.values())
    kept = len(rows.kept) if rows.stands_for is None else rows.stands_for[rows.kept].sum()
    if share := _in_words(total, total + kept):
        worst = sorted(lost, key=lambda reason: -lost[reason])
        causes = [reason.text for reason in worst if 2 * lost[reason] >= lost[worst[0]]]
        note = (
            f"{site}: over {share} of the rows are lost, and the rest may be unlike them. The chief "
            f"{'cause is' if len(causes) == 1 else 'causes are'}: {listing(causes, 3)}."
        )
        if worst[0] in unmatched:
            note += " If that column only labels rows, times or sites, take it out of [covariates]."
        notes.append(note)
    return notes


def _in_words(lost: float, total: float) -> str:
    return next((words for share, words in _SHARES if lost > share * total), "")
