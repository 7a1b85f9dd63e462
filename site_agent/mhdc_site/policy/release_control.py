"""Every reply passes through here, to be charged to the budget and logged before it is sent."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path
from typing import Any

import msgspec

from mhdc_core.data.rows import columns_read
from mhdc_core.data.rows.pipeline import columns_used
from mhdc_core.protocol.messages import Answer, Refusal
from mhdc_core.study.plan import Plan
from mhdc_net.tasks import Reply
from mhdc_site.policy.counting import released_counts
from mhdc_site.policy.ledger import Cost, Ledger, LedgerTransaction, now
from mhdc_site.policy.rules import Policy
from mhdc_site.policy.selections import Selection, as_recorded
from mhdc_site.policy.wording import describe_answers

UNLIMITED = 10**18
EarlierStudy = tuple[str, Plan, bool, str, Selection]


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
    """

    task: str
    request: bytes
    run: str = ""
    study: str = ""
    asked: dict[str, Any] = field(default_factory=dict)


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

    def stored(self, record: TaskRecord) -> bytes | None:
        """The reply that this task has had. Failures, verdicts and guards' refusals are made anew."""
        sent = (
            "SELECT reply FROM releases WHERE request = ? AND outcome IN ('released', 'refused') "
            "ORDER BY entry DESC"
        )
        reply: bytes | None = self.ledger.value(sent, record.request)
        return None if reply is None or Reply.decode(reply).may_change else reply

    def release(self, record: TaskRecord, reply: Reply, policy: Policy, scope: StudyScope | None) -> bytes:
        """The bytes to send: `reply`, or a refusal if the budget cannot pay for it."""
        payload, paid = reply.encode(), released_counts(reply.answers)
        limits = None if scope is None else scope.limits(policy)
        with self.ledger.transaction(writes=True) as transaction:
            cost = transaction.cost(record.run, paid)
            if limits and (refusal := _budget_refusal(cost, *limits, policy)):
                reply = replace(reply, answers=(refusal,) * len(reply.answers))
                payload, paid, cost = reply.encode(), {}, replace(cost, run=0, ever=0)
            for digest in paid:
                transaction.add("parcels", digest=digest, run=record.run)
            for part in (scope, *scope.parts) if scope is not None and paid else ():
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
            **vars(record),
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
        return max(min(study, total - int(self.ledger.value("SELECT total(charged) FROM releases"))), 0)

    def budget_refusal(self, answer: Answer, scope: StudyScope, policy: Policy) -> Refusal | None:
        """The refusal that `answer` would meet as the first of a new run. Nothing is charged."""
        with self.ledger.transaction() as transaction:
            cost = transaction.cost(None, released_counts([answer]))
        return _budget_refusal(cost, *scope.limits(policy), policy)

    def previews_today(self) -> int:
        since = "SELECT count(*) FROM releases WHERE outcome = 'checked' AND time > ?"
        return int(self.ledger.value(since, now().partition("T")[0]))

    def earlier(self) -> Iterator[EarlierStudy]:
        """Each study that has had numbers: its label, plan, role, the file's version, and its rows then."""
        for row in self.ledger.rows("SELECT * FROM selections"):
            plan = msgspec.json.decode(row["plan"], type=Plan)
            yield row["study"], plan, bool(row["as_target"]), row["version"], Selection.unpack(row["rows"])

    def decision(self, approval_id: str) -> str:
        return str(self.ledger.value("SELECT decision FROM approvals WHERE id = ?", approval_id))

    def request_approval(
        self, record: TaskRecord, subject: object, reason: str, would_leave: Callable[[], list[str]]
    ) -> str:
        """The id under which `subject` is put to the steward, which happens once in a run."""
        digest = hashlib.sha256(msgspec.json.encode([record.run, subject])).digest()
        find = "SELECT id FROM approvals WHERE subject = ?"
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
        return str(self.ledger.value(find, digest))


def study_budget_refusal(policy: Policy) -> Refusal:
    return Refusal(
        "study_budget",
        f"the study needs more than {policy.study_budget:g} numbers for each cell that it reads there; "
        "use fewer covariates, lags or methods, or more rows",
    )


def _budget_refusal(cost: Cost, study_limit: int, total_limit: int, policy: Policy) -> Refusal | None:
    """The limits themselves stay at the site, since they would give away its count of rows."""
    if cost.run and cost.run_before + cost.run > study_limit:
        return study_budget_refusal(policy)
    if cost.ever and cost.ever_before + cost.ever > total_limit:
        return Refusal(
            "total_budget",
            f"all studies together would pass {policy.total_budget:g} numbers for each cell of its file; "
            "only its data steward can allow more",
        )
    return None
