"""One run at one site, with every request put through the site's policy."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mhdc_core.data.catalog import Catalog
from mhdc_core.data.formula import nodes
from mhdc_core.data.tables import Table
from mhdc_core.data.tables.header import AbsentColumnError
from mhdc_core.errors import Error, FederationError
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.profiles import check_plan
from mhdc_core.sites.validation import malformed_requests_reported
from mhdc_core.study.plan import Plan
from mhdc_core.wording import excerpt
from mhdc_site.policy.release_control import (
    ApprovalPendingError,
    EarlierStudy,
    ReleaseControl,
    StudyScope,
    TaskRecord,
)
from mhdc_site.policy.rules import Policy
from mhdc_site.policy.selections import Selection, as_recorded, same_filter, select
from mhdc_site.policy.wording import describe_plan, expected_releases
from mhdc_site.site_data import SiteData

FirstRequest = m.ListColumns | m.DescribeTarget | m.DescribeSource
MANUAL = "its steward approves each study by hand"
NEAR = "its rows differ from an earlier study's by fewer than the minimum count"
MANUAL_REASON = "The policy asks for manual approval of every study."
_REASONS = {"manual_approval": MANUAL, "near_duplicate": NEAR}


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


def near_duplicate(
    control: ReleaseControl,
    table: Table,
    scope: StudyScope,
    least: int,
    earlier: list[EarlierStudy] | None = None,
) -> str | None:
    """For the steward: how the study nearly repeats an earlier one's rows, if it does."""
    earlier = list(control.earlier()) if earlier is None else earlier
    for as_target, selection in scope.selections().items():
        part = replace(scope, as_target=as_target, selection=selection)
        if near := _near_earlier(earlier, table, part, least):
            return f"Its {'rows' if as_target == scope.as_target else 'labelled rows'} {near}"
    return None


def _near_earlier(earlier: list[EarlierStudy], table: Table, scope: StudyScope, least: int) -> str | None:
    today: dict[tuple[Plan, bool], Selection] = {}
    if any(each[1:4] == (as_recorded(scope.plan), scope.as_target, scope.version) for each in earlier):
        return None
    for study, plan, as_target, version, then in earlier:
        if same_filter(plan, scope.plan):
            continue
        distances = [scope.selection.distance(then)]
        if version != scope.version:
            # The earlier filter on today's file, so that neither growth nor a new order of rows counts.
            with suppress(Error):
                if (plan, as_target) not in today:
                    today[plan, as_target] = select(table, plan, as_target)
                distances.insert(0, scope.selection.distance(today[plan, as_target]))
        if distances[0] and (few := [distance for distance in distances if 0 < distance < least]):
            asked = describe_plan(plan, as_target)
            chosen = "; ".join([*plan.where, *filter(None, [asked.get("period")])]) or "every row"
            return (
                f"differ by {few[0]} from those of the study {excerpt(study)} ({chosen}). "
                "Taking one study's sums from the other's could show those rows."
            )
    return None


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
        answer = self._site.answer(request)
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

    def _check_approval(
        self, record: TaskRecord, plan: Plan, policy: Policy, describes: bool
    ) -> m.Refusal | None:
        control, failure, near = self._control, None, None
        if describes:
            try:
                self.scope = measure_scope(self._data, policy, plan, self.as_target)
                near = near_duplicate(control, self._data.table(), self.scope, policy.min_count)
            except Error as error:
                # Even an error says something of the data, so it too waits for the steward.
                failure = error
        # A near duplicate is put to the steward in any case, and that approval stands for both.
        wanted = "near_duplicate" if near else "manual_approval" if policy.manual_approval else None
        if wanted and (near or "near_duplicate" not in self._approvals):
            subject = plan if near else self._as_approved(plan)
            self._request_approval(record, wanted, subject, near or MANUAL_REASON, plan, policy)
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

    def _decisions(self) -> m.Refusal | None:
        for rule, approval in self._approvals.items():
            decision = self._control.decision(approval)
            if decision == "rejected":
                return m.Refusal(rule, f"{_REASONS[rule]}, and the study was rejected")
            if decision != "approved":
                raise ApprovalPendingError(approval, f"{_REASONS[rule]} (rule {rule})")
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
