"""One run at one site, with every request put through the site's policy."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mhdc_core.data.catalog import Catalog
from mhdc_core.data.formula import nodes
from mhdc_core.data.tables.header import AbsentColumnError
from mhdc_core.errors import Error, FederationError
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.profiles import check_plan
from mhdc_core.sites.validation import malformed_requests_reported
from mhdc_core.study.plan import Plan
from mhdc_site.policy.release_control import (
    ApprovalPendingError,
    ReleaseControl,
    StudyScope,
    TaskRecord,
)
from mhdc_site.policy.rules import Policy
from mhdc_site.policy.selections import select
from mhdc_site.policy.span.audit import RULE, Audit
from mhdc_site.policy.span.guard import SiteGuard
from mhdc_site.policy.span.store import Draft
from mhdc_site.policy.wording import describe_plan, expected_releases
from mhdc_site.site_data import SiteData

FirstRequest = m.ListColumns | m.DescribeTarget | m.DescribeSource
MANUAL = "its steward approves each study by hand"
MANUAL_REASON = "The policy asks for manual approval of every study."
_REASONS = {"manual_approval": MANUAL, RULE: "it could single out a row, so its steward had to decide"}
_MOST_SHOWN = 5


def measure_scope(data: SiteData, policy: Policy, plan: Plan, as_target: bool) -> StudyScope:
    table, version = data.table(), data.fingerprint()
    labelled = None
    if as_target and plan.labelled:
        # The target's first answer says which column is absent.
        with suppress(AbsentColumnError):
            labelled = select(table, plan, as_target=False)
    selection = select(table, plan, as_target)
    allowed = sum(map(policy.allows, table.headers()))
    file_rows = selection.among(np.ones_like(selection.used))
    scope = StudyScope(plan, as_target, version, selection, 0, file_rows * allowed, labelled)
    return scope.with_rows(selection.rows)


class RunSession:
    def __init__(self, control: ReleaseControl, data: SiteData, as_target: bool) -> None:
        self._control, self._data, self.as_target = control, data, as_target
        self._site = data.open(as_target)
        self._plan: Plan | None = None
        # A study of columns = "all" is approved as such, and then names the columns that it was offered.
        self._listed: tuple[Plan, frozenset[str]] | None = None
        self._approvals: dict[str, str] = {}
        self._refusal: m.Refusal | None = None
        self.scope: StudyScope | None = None
        # Which of a study's jobs and groups it answers.
        self._job_name, self._where = "", ""
        self._guard: SiteGuard | None = None
        # The audit of the task in hand, if it has begun. A study's jobs share the list.
        self._audits: list[Audit] = []

    def answer(self, record: TaskRecord, request: m.Request, policy: Policy) -> m.Answer:
        """Raises `ApprovalPendingError` if a steward has yet to decide."""
        describes = isinstance(request, m.DescribeTarget | m.DescribeSource)
        if isinstance(request, FirstRequest):
            if self.scope is not None:
                raise FederationError(
                    f"{self._control.site} was sent a second study in one run. Start afresh."
                )
            with malformed_requests_reported(self._control.site):
                check_plan(request)
            self._plan = request.plan
            job = repr((record.run, self._job_name, self.as_target, self._plan))
            self._guard = SiteGuard(self._site, job, self._where)
        if self._plan is not None:
            record.asked = describe_plan(self._plan, self.as_target)
            # At every request, so that a stricter policy or a withdrawn approval stops a study under way.
            self._refusal = (
                self._refusal
                or policy.refusal(self._plan, self.as_target, self._data.table())
                or self._check_approval(record, self._plan, policy, describes)
            )
        if self._refusal:
            return self._refusal
        answer = self._guarded_answer(request, policy)
        if isinstance(answer, Catalog) and self._plan is not None:
            answer = replace(
                answer, columns=tuple(each for each in answer.columns if policy.allows(each.name))
            )
            names = {form for c in answer.columns for form in (c.name, nodes.quoted(c.name, "`"))}
            self._listed = self._plan, frozenset(names)
        if isinstance(answer, m.SourceProfile | m.TargetProfile) and self.scope is not None:
            # The target's levels can take away rows that the filter left.
            self.scope = self.scope.with_rows(answer.summary.rows)
        return answer

    def _guarded_answer(self, request: m.Request, policy: Policy) -> m.Answer:
        if self._guard is None or not policy.guards_rows or not self._guard.watches(request):
            return self._site.answer(request)
        if not self._audits:
            version = self._data.fingerprint() if self.scope is None else self.scope.version
            self._audits.append(self._control.audit(self._data.table(), version, policy))
        answer = self._guard.answer(self._audits[0], request)
        if isinstance(answer, m.Refusal) and answer.rule == RULE:
            self._refusal = answer
        return answer

    def settle(
        self, record: TaskRecord, answers: tuple[m.Answer, ...], policy: Policy
    ) -> tuple[tuple[m.Answer, ...], Draft | None]:
        """End a task: the answers that may leave, and the span that must be saved with them.

        Raises `ApprovalPendingError` if they would expose a row, and a steward has yet to decide.
        """
        audit = self._audits.pop() if self._audits else None
        if audit is not None and audit.findings and self._plan is not None:
            texts = list(dict.fromkeys(finding.text for finding in audit.findings))
            more = [f"{len(texts) - _MOST_SHOWN:,} more of its results are alike."] * (
                len(texts) > _MOST_SHOWN
            )
            reason = " ".join(texts[:_MOST_SHOWN] + more)
            self._request_approval(record, RULE, self._subject(), reason, self._plan, policy)
            self._refusal = self._decisions(audit.findings[0].clause)
            if self._refusal:
                return (self._refusal,) * len(answers), None
        return answers, None if audit is None else audit.draft

    def _subject(self) -> object:
        """What a steward's decision on the guard's findings covers."""
        return self._plan

    def _recall_decision(self, record: TaskRecord) -> None:
        """A replay exposes nothing new, but an approval that has since been withdrawn must still stop it."""
        if approval := self._control.decided(record, (RULE, self._subject(), self.as_target)):
            self._approvals[RULE] = approval

    def _check_approval(
        self, record: TaskRecord, plan: Plan, policy: Policy, describes: bool
    ) -> m.Refusal | None:
        failure = None
        if describes:
            self._recall_decision(record)
            try:
                self.scope = measure_scope(self._data, policy, plan, self.as_target)
            except Error as error:
                # Even an error says something of the data, so it too waits for the steward.
                failure = error
        if policy.manual_approval:
            subject = self._as_approved(plan)
            self._request_approval(record, "manual_approval", subject, MANUAL_REASON, plan, policy)
        refusal = self._decisions()
        if failure is not None and refusal is None:
            raise failure
        return refusal

    def _request_approval(
        self, record: TaskRecord, rule: str, subject: object, reason: str, plan: Plan, policy: Policy
    ) -> None:
        self._approvals[rule] = self._control.request_approval(
            record, (rule, subject, self.as_target), reason, lambda: self._would_leave(plan, policy)
        )

    def _decisions(self, clause: str = "") -> m.Refusal | None:
        for rule, approval in self._approvals.items():
            decision = self._control.decision(approval)
            if decision == "rejected":
                return m.Refusal(rule, f"{_REASONS[rule]}, and the study was rejected")
            if decision != "approved":
                raise ApprovalPendingError(
                    approval, f"{(rule == RULE and clause) or _REASONS[rule]} (rule {rule})"
                )
        return None

    def _as_approved(self, plan: Plan) -> Plan:
        if self._listed is not None:
            listed, offered = self._listed
            rest = replace(
                plan, covariates=listed.covariates, all_covariates=listed.all_covariates, arms=listed.arms
            )
            if rest == listed and offered.issuperset(set(plan.covariates) - set(listed.covariates)):
                return listed
        return plan

    def _would_leave(self, plan: Plan, policy: Policy) -> list[str]:
        amount = f"at most {policy.study_budget:g} numbers for each cell that the study reads"
        if self.scope is not None:
            most, rows = self._control.budget_left(self.scope, policy), self.scope.selection.rows
            amount = f"at most {most:,} new numbers in all, from {rows:,} rows"
            if self.scope.labelled is not None:
                amount += f", {self.scope.labelled.rows:,} of them with a response"
        return [*expected_releases(plan, self.as_target), amount]
