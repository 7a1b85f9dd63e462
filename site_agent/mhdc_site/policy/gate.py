"""The one way out of a site: whatever passes here is first charged to the budget and written down."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from mhdc_core.protocol.messages import Answer, Refusal
from mhdc_core.study.plan import Plan
from mhdc_net.tasks import Reply
from mhdc_site.policy.counting import released_counts
from mhdc_site.policy.ledger import Cost, Ledger, LedgerTransaction, now
from mhdc_site.policy.rules import Policy
from mhdc_site.policy.selections import Selection, without_tuning
from mhdc_site.policy.wording import describe_answers, describe_plan

_LABEL_CHARACTERS = 200


class Held(Exception):
    """A steward must approve first."""

    def __init__(self, approval_id: str, reason: str) -> None:
        super().__init__(approval_id, reason)
        self.approval_id, self.reason = approval_id, reason

    def __str__(self) -> str:
        return self.reason


@dataclass(frozen=True)
class Ticket:
    """Which task is being answered. `request` is a digest of its id and all that it asks."""

    request: bytes
    task: str = ""
    run: str = ""
    study: str = ""

    @staticmethod
    def of(task_id: str, payload: bytes) -> "Ticket":
        return Ticket(hashlib.sha256(f"{task_id}\n".encode() + payload).digest(), task_id)


@dataclass(frozen=True)
class Scope:
    """What a study reads: `cells` of the `file_cells` that are allowed, in that `version` of the file."""

    plan: Plan
    as_target: bool
    version: str
    selection: Selection
    cells: int
    file_cells: int

    def limits(self, policy: Policy) -> tuple[int, int]:
        """The most numbers for this study, and for all."""
        products = (policy.study_budget * self.cells, policy.total_budget * self.file_cells)
        study, total = (int(min(product + 1e-6, 1e18)) for product in products)
        return study, total


class Gate:
    """`policy` is called for each task, so a change to the settings holds from the next one."""

    def __init__(self, state: Path, site: str, recipient: str, policy: Callable[[], Policy]) -> None:
        self.site, self.recipient, self.policy = site, recipient, policy
        self.ledger = Ledger(state)

    def stored(self, ticket: Ticket) -> bytes | None:
        """The reply that this task has had. Not a failure or a verdict, whose cause may be mended."""
        with self.ledger.reading() as book:
            reply: bytes | None = book.value(
                "SELECT reply FROM releases WHERE request = ? AND outcome IN ('released', 'refused')",
                ticket.request,
            )
        return reply

    def release(
        self, ticket: Ticket, reply: Reply, policy: Policy, scope: Scope | None, asked: dict[str, Any]
    ) -> bytes:
        """The bytes to send: `reply`, or a refusal if the budget cannot pay for it."""
        payload, paid = reply.encode(), released_counts(reply.answers)
        limits = None if scope is None else scope.limits(policy)
        with self.ledger.writing() as book:
            cost = book.cost(ticket.run, paid)
            if limits and (refusal := _overspent(cost, *limits, policy)):
                reply = replace(reply, answers=(refusal,) * len(reply.answers))
                payload, paid, cost = reply.encode(), {}, replace(cost, run=0, ever=0)
            for digest in paid:
                book.add("parcels", digest=digest, run=ticket.run)
            if scope is not None and paid:
                _remember(book, ticket.study, scope)
            refused = bool(reply.answers) and all(isinstance(each, Refusal) for each in reply.answers)
            outcome = "refused" if refused else "released"
            self._log(book, ticket, outcome, asked, describe_answers(reply.answers), payload, cost, limits)
        return payload

    def note(
        self, ticket: Ticket, outcome: str, asked: dict[str, Any], contents: Sequence[str], payload: bytes
    ) -> bytes:
        """Write down a message that holds no sums, unless this very one has been."""
        with self.ledger.writing() as book:
            if not book.value(
                "SELECT 1 FROM releases WHERE request = ? AND reply = ?", ticket.request, payload
            ):
                self._log(book, ticket, outcome, asked, contents, payload, Cost(0, 0, 0, 0), None)
        return payload

    def _log(
        self,
        book: LedgerTransaction,
        ticket: Ticket,
        outcome: str,
        asked: dict[str, Any],
        contents: Sequence[str],
        payload: bytes,
        cost: Cost,
        limits: tuple[int, int] | None,
    ) -> None:
        book.add(
            "releases",
            time=now(),
            recipient=self.recipient,
            study=ticket.study[:_LABEL_CHARACTERS],
            run=ticket.run,
            task=ticket.task,
            request=ticket.request,
            outcome=outcome,
            asked=asked,
            contents=contents,
            numbers=cost.run,
            charged=cost.ever,
            study_limit=limits and limits[0],
            total_limit=limits and limits[1],
            reply=payload,
        )

    def spent(self) -> int:
        with self.ledger.reading() as book:
            return book.spent()

    def unaffordable(self, answer: Answer, scope: Scope, policy: Policy) -> Refusal | None:
        """The refusal that `answer` would meet as the first of a new run. Nothing is charged."""
        with self.ledger.reading() as book:
            cost = book.cost(None, released_counts([answer]))
        return _overspent(cost, *scope.limits(policy), policy)

    def previews_today(self) -> int:
        with self.ledger.reading() as book:
            today = now().partition("T")[0]
            return int(
                book.value("SELECT count(*) FROM releases WHERE outcome = 'checked' AND time > ?", today)
            )

    def earlier(self) -> Iterator[tuple[str, Plan, bool, str, Selection]]:
        """Each study that has had numbers: its label, plan, role, the file's version, and its rows then."""
        with self.ledger.reading() as book:
            found = book.rows("SELECT * FROM selections")
        for row in found:
            plan = msgspec.json.decode(row["plan"], type=Plan)
            yield row["study"], plan, bool(row["as_target"]), row["version"], Selection.unpack(row["rows"])

    def decision(self, approval_id: str) -> str:
        with self.ledger.reading() as book:
            return str(book.value("SELECT decision FROM approvals WHERE id = ?", approval_id))

    def approval(self, ticket: Ticket, subject: object) -> str | None:
        """The id under which `subject` has been put to the steward in this run."""
        with self.ledger.reading() as book:
            found = book.value("SELECT id FROM approvals WHERE subject = ?", _digest(ticket, subject))
        return None if found is None else str(found)

    def ask_steward(
        self,
        ticket: Ticket,
        subject: object,
        reason: str,
        plan: Plan,
        as_target: bool,
        would_leave: list[str],
    ) -> str:
        digest = _digest(ticket, subject)
        with self.ledger.writing() as book:
            book.add(
                "approvals",
                subject=digest,
                time=now(),
                recipient=self.recipient,
                study=ticket.study[:_LABEL_CHARACTERS],
                reason=reason,
                asked=describe_plan(plan, as_target),
                would_leave=would_leave,
            )
            return str(book.value("SELECT id FROM approvals WHERE subject = ?", digest))


def _digest(ticket: Ticket, subject: object) -> bytes:
    return hashlib.sha256(msgspec.json.encode([ticket.run, subject])).digest()


def _remember(book: LedgerTransaction, study: str, scope: Scope) -> None:
    plan = msgspec.json.encode(without_tuning(scope.plan)).decode()
    book.add(
        "selections",
        study=study[:_LABEL_CHARACTERS],
        plan=plan,
        as_target=scope.as_target,
        version=scope.version,
        rows=scope.selection.pack(),
    )


def _overspent(cost: Cost, study_limit: int, total_limit: int, policy: Policy) -> Refusal | None:
    """The limits themselves stay at the site, since they would give away its count of rows."""
    if cost.run and cost.run_before + cost.run > study_limit:
        return Refusal(
            "study_budget",
            f"the study needs more than {policy.study_budget:g} numbers for each cell that it reads there; "
            "use fewer covariates, lags or methods, or more rows",
        )
    if cost.ever and cost.ever_before + cost.ever > total_limit:
        return Refusal(
            "total_budget",
            f"all studies together would pass {policy.total_budget:g} numbers for each cell of its file; "
            "only its data steward can allow more",
        )
    return None
