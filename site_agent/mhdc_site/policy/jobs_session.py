"""A run that may hold many jobs. The steward decides once, and every guard holds in each group."""

from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from mhdc_core.data.tables import Table
from mhdc_core.data.tables.read_once import ReadOnceTable
from mhdc_core.errors import DataFileError, Error, EstimationError, FederationError, InputError
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.checker import require
from mhdc_core.protocol.profiles import check_plan
from mhdc_core.sites import Source, Target
from mhdc_core.sites.groups import find_groups
from mhdc_core.sites.validation import ValidatingSite, malformed_requests_reported
from mhdc_core.study.groups import Group, check_result_count, in_any_group, in_group, reading_groups
from mhdc_core.study.plan import Plan
from mhdc_site.policy.counting import released_counts
from mhdc_site.policy.release_control import ReleaseControl, StudyScope, TaskRecord, study_budget_refusal
from mhdc_site.policy.rules import Policy
from mhdc_site.policy.run_session import MANUAL_REASON, RunSession, measure_scope
from mhdc_site.policy.selections import Selection
from mhdc_site.policy.wording import describe_jobs
from mhdc_site.site_data import SiteData


class _ReadOnceData:
    def __init__(self, data: SiteData) -> None:
        self._version, self._table = data.fingerprint(), ReadOnceTable(data.table())

    def fingerprint(self) -> str:
        return self._version

    def table(self) -> Table:
        return self._table

    def open(self, as_target: bool) -> ValidatingSite:
        return ValidatingSite(Target(self._table) if as_target else Source(self._table))


@dataclass
class Screening:
    """What a study of many jobs would read: each group that has enough rows, and all of those together."""

    listed: m.Groups
    scopes: dict[Group, StudyScope] = field(default_factory=dict)
    whole: StudyScope | None = None


def check_jobs(site: str, request: m.OpenJobs, as_target: bool) -> Plan:
    """The plan that reads every column of the study."""
    with malformed_requests_reported(site):
        check_result_count(len(request.groups))
        require(all(len(group.values) == len(request.by) for group in request.groups), "the groups")
        require(not (as_target and request.groups), "groups for a target")
        plan = reading_groups(request.plan, request.by)
        check_plan(m.ListColumns(plan))
    return plan


def screen(
    control: ReleaseControl, data: SiteData, policy: Policy, request: m.OpenJobs, as_target: bool
) -> Screening:
    """A site that is told no groups goes by its own."""
    data, by = _ReadOnceData(data), request.by
    plan = replace(request.plan, all_covariates=False)
    least = max(policy.min_count, plan.tuning.min_count)
    found = Screening(m.Groups(request.groups))
    if not request.groups:
        counts, ungrouped = find_groups(data.table(), plan, by, as_target)
        named = tuple(group for group, rows in counts.items() if rows >= least)
        found.listed = m.Groups(named, len(named) < len(counts) or ungrouped > 0)
    for group in dict.fromkeys(found.listed.groups):
        # A group's own job reports its error.
        with suppress(Error):
            scope = measure_scope(data, policy, in_group(plan, by, group), as_target)
            if scope.selection.rows >= least:
                found.scopes[group] = scope
    scopes = list(found.scopes.values())
    if len(scopes) > 1:
        labelled = [scope.labelled for scope in scopes if scope.labelled and scope.labelled.rows >= least]
        found.whole = replace(
            scopes[0],
            plan=in_any_group(plan, by, list(found.scopes)),
            selection=_union([scope.selection for scope in scopes]),
            labelled=_union(labelled) if labelled else None,
            cells=sum(scope.cells for scope in scopes),
        )
        if sum(scope.selection.rows for scope in scopes) > found.whole.selection.rows:
            raise FederationError(f"{control.site} was sent groups that share rows, and did not answer.")
    found.whole = found.whole or next(iter(scopes), None)
    return found


def _union(selections: list[Selection]) -> Selection:
    return Selection(np.any([each.used for each in selections], axis=0), selections[0].counts)


class _JobSession(RunSession):
    """It serves only the `expected` plan, under the approvals of the whole study."""

    def __init__(self, whole: RunSession, job: int, where: str, expected: Plan) -> None:
        super().__init__(whole._control, whole._data, whole.as_target)
        self._audits, self._job_name, self._where = whole._audits, str(job), where
        self._expected, self._approvals = expected, whole._approvals
        self.failure: m.JobFailure | None = None

    def _check_approval(
        self, record: TaskRecord, plan: Plan, policy: Policy, describes: bool
    ) -> m.Refusal | None:
        approved = self._as_approved(plan)
        with malformed_requests_reported(self._control.site):
            require(self._essentials(approved) == self._essentials(self._expected), "a job outside it")
        if describes:
            self.scope = measure_scope(self._data, policy, plan, self.as_target)
        return self._decisions()

    def _essentials(self, plan: Plan) -> Plan:
        """Without what may differ by target, and chooses no row or column here."""
        labelled = self.as_target and plan.labelled
        arms = () if self.as_target else plan.arms
        where = tuple(sorted(plan.where))
        return replace(plan, where=where, labelled=labelled, rows_as_clusters=False, arms=arms)


class JobsSession(RunSession):
    """A plain `RunSession`, unless its first request is `OpenJobs`."""

    def __init__(self, control: ReleaseControl, data: SiteData, as_target: bool) -> None:
        super().__init__(control, data, as_target)
        self._opened: m.OpenJobs | None = None
        self._found: Screening | None = None
        self._jobs: dict[int, _JobSession] = {}
        self._job: int | None = None
        # By group, the count of numbers behind each digest that has been sent. Its targets share one budget.
        self._spent: dict[Group, dict[bytes, int]] = defaultdict(dict)
        self._expected: Counter[Group] = Counter()
        self._parts: dict[Group, StudyScope] = {}

    def answer(self, record: TaskRecord, request: m.Request, policy: Policy) -> m.Answer:
        opens = isinstance(request, m.OpenJobs) and self._plan is None
        if isinstance(request, m.OpenJobs) and opens:
            self._plan = check_jobs(self._control.site, request, self.as_target)
            self._opened, self._data = request, _ReadOnceData(self._data)
        if self._opened is None or self._plan is None:
            return super().answer(record, request, policy)
        asked = record.asked = describe_jobs(self._opened, self.as_target)
        self._refusal = (
            self._refusal
            or policy.refusal(self._plan, self.as_target, self._data.table())
            or self._admit(record, self._opened, self._plan, policy, opens)
        )
        if self._refusal:
            return self._refusal
        assert self._found is not None
        groups = self._found.listed.groups
        if opens:
            return self._found.listed if self.as_target else m.Groups()
        with malformed_requests_reported(self._control.site):
            require(not isinstance(request, m.OpenJobs), "a second study")
            self._job = request.job if isinstance(request, m.SelectJob) else self._job
            require(self._job is not None and 0 <= self._job < len(groups), "the job")
        assert self._job is not None
        if isinstance(request, m.SelectJob):
            return m.Done()
        answer = self._answer_job(record, request, policy, self._opened, self._job, groups[self._job])
        record.asked = asked
        return answer

    def _subject(self) -> object:
        return self._opened or self._plan

    def _admit(
        self, record: TaskRecord, request: m.OpenJobs, plan: Plan, policy: Policy, opens: bool
    ) -> m.Refusal | None:
        failure = None
        if opens:
            self._recall_decision(record)
            try:
                self._found = screen(self._control, self._data, policy, request, self.as_target)
                self.scope = self._found.whole
            except Error as error:
                # Even an error says something of the data, so it too waits for the steward.
                failure = error
        if policy.manual_approval and "manual_approval" not in self._approvals:
            self._request_approval(record, "manual_approval", request, MANUAL_REASON, plan, policy)
        refusal = self._decisions()
        if failure is not None and refusal is None:
            raise failure
        return refusal

    def _answer_job(
        self,
        record: TaskRecord,
        request: m.Request,
        policy: Policy,
        study: m.OpenJobs,
        job: int,
        group: Group,
    ) -> m.Answer:
        if job not in self._jobs:
            plan = in_group(study.plan, study.by, group)
            where = f" in the group {group.label(study.by)}" if study.by else ""
            self._jobs[job] = _JobSession(self, job, where, plan)
        session = self._jobs[job]
        try:
            answer = session.failure or session.answer(record, request, policy)
        except DataFileError:
            raise
        except (InputError, EstimationError) as error:
            message = error.shareable.encode(errors="replace").decode()
            answer = session.failure = m.JobFailure(message, error.exit_status)
        if session.scope is None or isinstance(answer, m.Refusal | m.JobFailure):
            return answer
        if expected := self._control.to_reserve(request, answer, record.outline):
            if self._expected[group] + expected > session.scope.limits(policy)[0]:
                return study_budget_refusal(policy)
            self._expected[group] += expected
        spent = self._spent[group] | released_counts([answer])
        if len(spent) > len(self._spent[group]) and sum(spent.values()) > session.scope.limits(policy)[0]:
            return study_budget_refusal(policy)
        self._spent[group] = spent
        if group not in self._parts:
            self._parts[group] = session.scope
            parts = tuple(self._parts.values())
            whole = self.scope or session.scope
            self.scope = replace(whole, cells=sum(part.cells for part in parts), parts=parts)
        return answer
