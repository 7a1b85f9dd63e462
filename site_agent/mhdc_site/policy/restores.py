"""A site whose state is older than it was: counting what it has lost, and holding studies for its steward.

The coordinator remembers how far the audit log had come, which gives back the budget spent. It cannot give
back the guard's record of the lost studies, so only the steward can let the site go on.
"""

import logging
from math import inf
from typing import Any

from mhdc_core.wording import count
from mhdc_net.protocol import LogPosition, format_time
from mhdc_net.tasks import HELD, Reply, Verdict
from mhdc_site.policy.ledger import Ledger, LedgerTransaction, now
from mhdc_site.policy.release_control import ApprovalPendingError
from mhdc_site.policy.rules import Policy

_log = logging.getLogger(__name__)

# What `mhdc site approve` takes in the place of a study's ID.
APPROVAL_ID = "restore"
_RULE, _REASON = "restored", "its records were restored from an older copy"
_UNKNOWN = (
    "It cannot know which sums left after the copy was made, so its guard cannot see a row that they and a "
    "later study would show together. Later decisions and edits of site.toml are lost too. Look the policy "
    "over, and ask the analyst which studies ran."
)


def _position(transaction: LedgerTransaction) -> LogPosition:
    entry = transaction.value("SELECT max(entry) FROM releases") or 0
    return LogPosition(entry, int(transaction.value("SELECT total(charged) FROM releases")))


def position(ledger: Ledger) -> LogPosition:
    with ledger.transaction() as transaction:
        return _position(transaction)


def mark_restored(ledger: Ledger, made: float) -> None:
    sign = (
        f"Its backup was made at {format_time(made)}. What it spent after that is charged "
        "as far as the coordinator's records show, when the two next meet."
    )
    with ledger.transaction(writes=True) as transaction:
        transaction.add("restores", time=now(), sign=sign)


def catch_up(ledger: Ledger, recipient: str, known: LogPosition) -> None:
    """If the log had come further than it is now, one entry stands for the lost ones, with their charge."""
    if not known.is_beyond(position(ledger)):
        return
    with ledger.transaction(writes=True) as transaction:
        # Another process may have done it since.
        own = _position(transaction)
        if not known.is_beyond(own):
            return
        entries, charged = max(known.entry - own.entry, 0), max(known.charged - own.charged, 0)
        lost = f"{entries:,} lost {'entry' if entries == 1 else 'entries'}"
        told = f"{lost} and {count(charged, 'number')}, by the coordinator's records"
        transaction.add(
            "releases",
            entry=own.entry + max(entries, 1),
            time=now(),
            recipient=recipient,
            study="",
            run="",
            task="",
            request=b"",
            outcome="lost",
            asked={},
            contents=[told],
            numbers=0,
            charged=charged,
            reply=Reply().encode(),
        )
        transaction.add("restores", time=now(), sign=f"Its audit log is now charged with {told}.")
    _log.warning("This site's records were restored from an older copy. They are now charged with %s.", told)


def restorations(ledger: Ledger) -> list[dict[str, Any]]:
    """Each sign of a restore, with its time and that at which a steward `accepted` it."""
    return ledger.rows("SELECT time, sign, accepted FROM restores ORDER BY rowid")


def notice(ledger: Ledger, policy: Policy | None) -> str | None:
    """For the steward, until the restore is accepted. Without a policy, it is taken to hold studies."""
    if not (signs := [each["sign"] for each in restorations(ledger) if not each["accepted"]]):
        return None
    held = (
        "Studies are held until"
        if policy is None or _holds(policy)
        else "Its policy holds no study. This ends when"
    )
    return (
        f"This site's records were restored from an older copy. {' '.join(signs)} {_UNKNOWN} "
        f"{held} you accept that, with `mhdc site approve {APPROVAL_ID}`."
    )


def accept(ledger: Ledger) -> bool:
    """Returns whether there was a restore to accept."""
    with ledger.transaction(writes=True) as transaction:
        transaction.rows("UPDATE restores SET accepted = ? WHERE accepted IS NULL", now())
        return bool(transaction.value("SELECT changes()"))


def verdict(ledger: Ledger, policy: Policy) -> Verdict | None:
    """That on every study, while a restore waits for the steward."""
    waits = _holds(policy) and ledger.value("SELECT 1 FROM restores WHERE accepted IS NULL")
    return Verdict(HELD, _RULE, _REASON) if waits else None


def require_accepted(ledger: Ledger, policy: Policy) -> None:
    if verdict(ledger, policy):
        raise ApprovalPendingError(APPROVAL_ID, f"{_REASON} (rule {_RULE})")


def _holds(policy: Policy) -> bool:
    """A policy that keeps no account of earlier studies has lost nothing."""
    return policy.max_leverage < 1 or policy.total_budget < inf
