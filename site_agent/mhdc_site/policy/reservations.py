"""The part of the total budget that is set aside for runs under way."""

from collections.abc import Collection

from mhdc_site.policy.ledger import LedgerTransaction, now

# A site that works by files, or under a coordinator of the first release, may never hear that a run ended.
_DAYS_KEPT = 30
_LIVE = f"numbers > 0 AND julianday(time) > julianday('now') - {_DAYS_KEPT}"


def reserve(transaction: LedgerTransaction, run: str, numbers: int) -> None:
    """Set that many more aside for the run."""
    transaction.add("reservations", run=run, numbers=0, time=now())
    transaction.rows(
        "UPDATE reservations SET numbers = numbers + ?, time = ? WHERE run = ?", numbers, now(), run
    )


def draw(transaction: LedgerTransaction, run: str, numbers: int, completes: bool) -> None:
    """The run has been sent that many. It `completes` with the sums for its variance."""
    change = "numbers = max(numbers - ?, 0), complete = max(complete, ?), time = ?"
    transaction.rows(f"UPDATE reservations SET {change} WHERE run = ?", numbers, completes, now(), run)


def give_back(transaction: LedgerTransaction, run: str) -> None:
    transaction.rows("UPDATE reservations SET numbers = 0 WHERE run = ?", run)


def reserved(transaction: LedgerTransaction, apart_from: str | None = None) -> int:
    total = f"SELECT total(numbers) FROM reservations WHERE {_LIVE} AND run IS NOT ?"
    return int(transaction.value(total, apart_from))


def reserving_runs(transaction: LedgerTransaction) -> list[str]:
    return [row["run"] for row in transaction.rows(f"SELECT run FROM reservations WHERE {_LIVE}")]


def sent_in_complete_runs(transaction: LedgerTransaction, digests: Collection[bytes]) -> bool:
    """Runs of the first release reserved nothing, and count as complete."""
    sent = (
        "SELECT 1 FROM parcels LEFT JOIN reservations USING (run) "
        "WHERE digest = ? AND coalesce(complete, 1) LIMIT 1"
    )
    return all(transaction.value(sent, digest) for digest in digests)
