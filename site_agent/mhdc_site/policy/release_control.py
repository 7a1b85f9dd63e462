"""Every reply passes through here, to be charged to the budget and logged before it is sent."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path
from typing import Any

import msgspec

from mhdc_core.data.rows import columns_read
from mhdc_core.data.rows.pipeline import columns_used
from mhdc_core.data.tables import Table
from mhdc_core.protocol.messages import Answer, InfluenceSums, Refusal, Request
from mhdc_core.study.plan import Plan
from mhdc_net.tasks import Outline, Reply
from mhdc_site.policy import reservations
from mhdc_site.policy.counting import released_counts
from mhdc_site.policy.expected_cost import expected_cost
from mhdc_site.policy.ledger import Cost, Ledger, LedgerTransaction, now
from mhdc_site.policy.rules import Policy
from mhdc_site.policy.selections import Selection, as_recorded
from mhdc_site.policy.span.audit import Audit
from mhdc_site.policy.span.store import Draft, SpanStore
from mhdc_site.policy.wording import describe_answers

UNLIMITED = 10**18


@dataclass(eq=False)
class ApprovalPendingError(Exception):
    """A steward must approve the study first."""

    approval_id: str
    reason: str

    def __str__(self) -> str:
        return self.reason


@dataclass
class TaskRecord:
    """What the audit log records of the task being answered, filled in as it becomes known.

    `request` is a digest of the task's id and bytes, and `asked` describes its study for the steward.
    The `outline` that came with it is not logged.
    """

    task: str
    request: bytes
    run: str = ""
    study: str = ""
    asked: dict[str, Any] = field(default_factory=dict)
    outline: Outline | None = None


@dataclass(frozen=True)
class StudyScope:
    """What a study reads: `cells` of the `file_cells` that are allowed, in that `version` of the file.

    `labelled` are a labelled target's rows with a response: those that it would use as a source.
    A study of many jobs has `parts`: the groups of rows that it has summed.
    """

    plan: Plan
    as_target: bool
    version: str
    selection: Selection
    cells: int
    file_cells: int
    labelled: Selection | None = None
    parts: tuple["StudyScope", ...] = ()

    def selections(self) -> dict[bool, Selection]:
        """Each set of rows that is summed, by whether it is chosen as a target's."""
        return ({} if self.labelled is None else {False: self.labelled}) | {self.as_target: self.selection}

    def with_rows(self, rows: int) -> "StudyScope":
        """With the cells of that many rows, and of the labelled rows' responses."""
        columns = len(columns_used(self.plan, self.as_target))
        labelled = 0 if self.labelled is None else self.labelled.rows
        return replace(self, cells=rows * columns + labelled * (len(columns_read(self.plan)) - columns))

    def limits(self, policy: Policy) -> tuple[int, int]:
        """The most numbers for this study, and for all."""
        pairs = ((policy.study_budget, self.cells), (policy.total_budget, self.file_cells))
        study, total = (
            int(min(rate * cells + 1e-6, UNLIMITED)) if rate < inf else UNLIMITED for rate, cells in pairs
        )
        return study, total


class ReleaseControl:
    """`policy` is called for each task, so a change to the settings holds from the next one."""

    def __init__(self, state: Path, site: str, recipient: str, policy: Callable[[], Policy]) -> None:
        self.site, self.recipient, self.policy = site, recipient, policy
        self.ledger = Ledger(state)
        self._span = SpanStore(self.ledger)

    def audit(self, table: Table, version: str, policy: Policy) -> Audit:
        """The span of all that has been released, against which one task's sums are judged."""
        return Audit(self.ledger, self._span.draft(), table, version, policy.max_leverage)

    def stored(self, record: TaskRecord) -> bytes | None:
        """The reply that this task has had. Failures, verdicts and guards' refusals are made anew."""
        sent = (
            "SELECT reply FROM releases WHERE request = ? AND outcome IN ('released', 'refused') "
            "ORDER BY entry DESC"
        )
        reply: bytes | None = self.ledger.value(sent, record.request)
        return None if reply is None or Reply.decode(reply).may_change else reply

    def to_reserve(self, request: Request, answer: Answer, outline: Outline | None) -> int:
        """The whole cost of any job that this answer opens. A job that has been run before needs nothing."""
        if not (expected := expected_cost(request, answer, outline)):
            return 0
        with self.ledger.transaction() as transaction:
            return (
                0 if reservations.sent_in_complete_runs(transaction, released_counts([answer])) else expected
            )

    def release(
        self,
        record: TaskRecord,
        reply: Reply,
        policy: Policy,
        scope: StudyScope | None,
        reserve: int = 0,
        span: Draft | None = None,
    ) -> bytes:
        """The bytes to send: `reply`, or a refusal if the budget cannot pay for it.

        With the reply, the run is to `reserve` that many numbers, which include the reply's own.
        The `span` is saved unless the budget refuses. Raises `SpanChangedError`.
        """
        payload, paid = reply.encode(), released_counts(reply.answers)
        limits = None if scope is None else scope.limits(policy)
        with self.ledger.transaction(writes=True) as transaction:
            cost = transaction.cost(record.run, paid)
            if limits and (
                refusal := _budget_refusal(transaction, record.run, cost, reserve, limits, policy)
            ):
                reply = replace(reply, answers=(refusal,) * len(reply.answers))
                payload, paid, cost = reply.encode(), {}, replace(cost, run=0, ever=0)
                span = None
            elif paid:
                reservations.reserve(transaction, record.run, reserve)
                completes = any(isinstance(answer, InfluenceSums) for answer in reply.answers)
                reservations.draw(transaction, record.run, cost.run, completes)
            for digest in paid:
                transaction.add("parcels", digest=digest, run=record.run)
            if span is not None:
                self._span.save(transaction, span)
            # With the guard off, a study's rows are noted for the day when it is turned on.
            for part in (
                (scope, *scope.parts) if scope is not None and paid and not policy.guards_rows else ()
            ):
                for as_target, selection in part.selections().items():
                    transaction.add(
                        "selections",
                        study=record.study,
                        plan=msgspec.json.encode(as_recorded(part.plan)).decode(),
                        as_target=as_target,
                        version=part.version,
                        rows=selection.pack(),
                    )
            refused = bool(reply.answers) and all(isinstance(each, Refusal) for each in reply.answers)
            outcome = "refused" if refused else "released"
            self._log(transaction, record, outcome, describe_answers(reply.answers), payload, cost, limits)
        return payload

    def release_free(self, record: TaskRecord, reply: Reply, outcome: str, contents: Sequence[str]) -> bytes:
        """The bytes of a reply that holds no sums, and so costs nothing."""
        payload = reply.encode()
        with self.ledger.transaction(writes=True) as transaction:
            self._log(transaction, record, outcome, contents, payload, Cost(0, 0, 0, 0), None)
        return payload

    def _log(
        self,
        transaction: LedgerTransaction,
        record: TaskRecord,
        outcome: str,
        contents: Sequence[str],
        payload: bytes,
        cost: Cost,
        limits: tuple[int, int] | None,
    ) -> None:
        """A task that gets the same reply again is logged only once."""
        if transaction.value(
            "SELECT 1 FROM releases WHERE request = ? AND reply = ?", record.request, payload
        ):
            return
        transaction.add(
            "releases",
            **{name: value for name, value in vars(record).items() if name != "outline"},
            time=now(),
            recipient=self.recipient,
            outcome=outcome,
            contents=contents,
            numbers=cost.run,
            charged=cost.ever,
            study_limit=limits[0] if limits and limits[0] < UNLIMITED else None,
            total_limit=limits[1] if limits and limits[1] < UNLIMITED else None,
            reply=payload,
        )

    def budget_left(self, scope: StudyScope, policy: Policy) -> int:
        """The most new numbers that a run of this study could take."""
        study, total = scope.limits(policy)
        with self.ledger.transaction() as transaction:
            taken = transaction.cost(None, {}).ever_before + reservations.reserved(transaction)
        return max(min(study, total - taken), 0)

    def budget_refusal(self, reserve: int, scope: StudyScope, policy: Policy) -> Refusal | None:
        """The refusal that a new run would meet if it were to `reserve` that much. Nothing is charged."""
        with self.ledger.transaction() as transaction:
            cost = transaction.cost(None, {})
            return _budget_refusal(transaction, None, cost, reserve, scope.limits(policy), policy)

    def open_runs(self) -> list[str]:
        """The runs that have budget set aside, or that wait for the steward."""
        waiting = "SELECT run FROM approvals WHERE decision = 'pending' AND run IS NOT NULL"
        with self.ledger.transaction() as transaction:
            return [*reservations.reserving_runs(transaction), *(r["run"] for r in transaction.rows(waiting))]

    def end_runs(self, runs: Iterable[str]) -> None:
        """Give back what these runs did not use, and take them off the steward's list."""
        if ended := set(runs).intersection(self.open_runs()):
            with self.ledger.transaction(writes=True) as transaction:
                for run in ended:
                    reservations.give_back(transaction, run)
                    transaction.rows(
                        "UPDATE approvals SET decision = 'lapsed' WHERE run = ? AND decision = 'pending'", run
                    )

    def previews_today(self) -> int:
        since = "SELECT count(*) FROM releases WHERE outcome = 'checked' AND time > ?"
        return int(self.ledger.value(since, now().partition("T")[0]))

    def decided(self, record: TaskRecord, subject: object) -> str | None:
        """The id under which the steward has decided on `subject` in this run, if that has happened."""
        find = "SELECT id FROM approvals WHERE subject = ? AND decision IN ('approved', 'rejected')"
        found = self.ledger.value(find, _digest(record, subject))
        return None if found is None else str(found)

    def decision(self, approval_id: str) -> str:
        return str(self.ledger.value("SELECT decision FROM approvals WHERE id = ?", approval_id))

    def request_approval(
        self, record: TaskRecord, subject: object, reason: str, would_leave: Callable[[], list[str]]
    ) -> str:
        """The id under which `subject` is put to the steward, which happens once in a run."""
        digest = _digest(record, subject)
        # One from the first release has no run, and a restored coordinator may take up a run that had ended.
        find = "SELECT id FROM approvals WHERE subject = ? AND run IS NOT NULL AND decision != 'lapsed'"
        if self.ledger.value(find, digest) is None:
            details = {"reason": reason, "asked": record.asked, "would_leave": would_leave()}
            with self.ledger.transaction(writes=True) as transaction:
                transaction.add(
                    "approvals",
                    subject=digest,
                    time=now(),
                    recipient=self.recipient,
                    study=record.study,
                    **details,
                )
                reopen = "decision = CASE decision WHEN 'lapsed' THEN 'pending' ELSE decision END"
                transaction.rows(
                    f"UPDATE approvals SET run = ?, {reopen} WHERE subject = ?", record.run, digest
                )
        return str(self.ledger.value(find, digest))


def _digest(record: TaskRecord, subject: object) -> bytes:
    return hashlib.sha256(msgspec.json.encode([record.run, subject])).digest()


def study_budget_refusal(policy: Policy) -> Refusal:
    return Refusal(
        "study_budget",
        f"the study needs more than {policy.study_budget:g} numbers for each cell that it reads there; "
        "use fewer covariates, lags or methods, or more rows",
    )


def _budget_refusal(
    transaction: LedgerTransaction,
    run: str | None,
    cost: Cost,
    reserve: int,
    limits: tuple[int, int],
    policy: Policy,
) -> Refusal | None:
    """The limits themselves stay at the site, since they would give away its count of rows."""
    study_limit, total_limit = limits
    if (needed := max(cost.run, reserve)) and cost.run_before + needed > study_limit:
        return study_budget_refusal(policy)
    if not (needed := max(cost.ever, reserve)):
        return None
    if cost.ever_before + needed > total_limit:
        return Refusal(
            "total_budget",
            f"with this study, all studies together would pass {policy.total_budget:g} numbers for each cell "
            "of its file; only its data steward can allow more",
        )
    # What a run has set aside for its earlier jobs is not there for its later ones.
    if cost.ever_before + needed + reservations.reserved(transaction, None if reserve else run) > total_limit:
        return Refusal(
            "total_budget",
            "the rest of its total budget is set aside for unfinished runs; finish them, or end them with "
            "`mhdc coordinator prune --unfinished`",
        )
    return None
