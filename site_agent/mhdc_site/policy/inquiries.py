"""What a site says before any study: what it offers, and what its policy would make of a plan."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mhdc_core.data.catalog import Catalog
from mhdc_core.data.rows.arms import arms_at
from mhdc_core.data.rows.catalogs import column_kind
from mhdc_core.data.rows.stamps import read_stamps, stamp_text
from mhdc_core.data.tables import Cells, Table
from mhdc_core.errors import EstimationError, FederationError, InputError
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.profiles import check_plan
from mhdc_core.sites.small_cells import small_term
from mhdc_core.sites.validation import malformed_requests_reported
from mhdc_core.stats.sample import Layout
from mhdc_core.study.plan import Plan
from mhdc_net.tasks import ALLOWED, HELD, REFUSED, Offer, OfferedColumn, Task, Verdict
from mhdc_site.policy.jobs_session import check_jobs, screen
from mhdc_site.policy.release_control import UNLIMITED, ReleaseControl, StudyScope, study_budget_refusal
from mhdc_site.policy.rules import Policy
from mhdc_site.policy.run_session import MANUAL, FirstRequest, measure_scope
from mhdc_site.policy.span.audit import RULE
from mhdc_site.policy.span.guard import audit_opening
from mhdc_site.policy.span.new_rows import rows_to_leave_out
from mhdc_site.policy.span.vectors import StudyRows
from mhdc_site.policy.wording import describe_jobs, describe_plan
from mhdc_site.site_data import SiteData


def make_offer(table: Table, policy: Policy) -> Offer:
    names = [name for name in dict.fromkeys(table.headers()) if policy.allows(name)]
    cells = table.read(names)
    columns = tuple(OfferedColumn(name, kind) for name in names if (kind := column_kind(cells, name)))
    return Offer(columns, *_months(cells, [column.name for column in columns], policy.min_count))


def _months(cells: Cells, names: list[str], least: int) -> tuple[str, str]:
    """The first and last month, without the `least` − 1 outermost rows: a date can name a person."""
    folded = {name.casefold(): name for name in names}
    parts = tuple(folded[part] for part in ("year", "month", "day") if part in folded)
    single = [(name,) for name in names if name not in cells.index]
    for clock in [parts, *single] if len(parts) == 3 else single:
        with suppress(InputError):
            seconds = read_stamps(cells, clock).seconds
            seconds = np.sort(seconds[~np.isnan(seconds)])
            if len(seconds) >= 2 * least:
                return stamp_text(seconds[least - 1])[:7], stamp_text(seconds[-least])[:7]
    return "", ""


def first_request(site: str, task: Task) -> FirstRequest:
    if len(task.requests) == 1 and isinstance(task.requests[0], FirstRequest):
        return task.requests[0]
    raise FederationError(
        f"{site} was asked to check a study, but was not sent one. Upgrade mhdc at both ends."
    )


def describe_preview(site: str, task: Task) -> dict[str, Any]:
    match task.requests:
        case (m.OpenJobs() as request,):
            return describe_jobs(request, task.as_target)
    return describe_plan(first_request(site, task).plan, task.as_target)


def _verdict_on_plan(
    control: ReleaseControl, data: SiteData, policy: Policy, plan: Plan, as_target: bool
) -> Verdict | None:
    """The verdict, if it can be given without reading a row."""
    if refusal := policy.refusal(plan, as_target, data.table()):
        return Verdict(REFUSED, refusal.rule, refusal.reason)
    if policy.manual_approval:
        return Verdict(HELD, "manual_approval", MANUAL)
    if control.previews_today() >= policy.previews:
        return Verdict(
            REFUSED, "previews", f"it checks {policy.previews:g} studies a day; try again tomorrow"
        )
    return None


def _verdict_of_guard(
    control: ReleaseControl,
    data: SiteData,
    policy: Policy,
    scopes: Iterable[StudyScope],
    layout: Layout | None,
) -> Verdict | None:
    """The verdict, if the guard on single rows would stop the first answers for these rows."""
    if not policy.guards_rows:
        return None
    table, refusals = data.table(), []
    audit = control.audit(table, data.fingerprint(), policy)
    for scope in scopes:
        for as_target in scope.selections():
            plan = replace(scope.plan, labelled=as_target != scope.as_target)
            # The run itself reports any error.
            with suppress(InputError, EstimationError):
                plan = plan if as_target or plan.arms else replace(plan, arms=arms_at(table, plan))
                rows, least = StudyRows.build(table, plan, as_target, layout), plan.tuning.min_count
                if rows.sample.rows >= max(least, 1) and not small_term(rows.sample, rows.design, least):
                    rows = audit.placed(rows, plan)
                    if not scope.as_target and (left_out := rows_to_leave_out(audit, rows, plan)):
                        rows = audit.built(plan, rows.layout, left_out)
                    refusals.append(audit_opening(audit, rows, plan))
    if audit.findings:
        return Verdict(HELD, RULE, audit.findings[0].clause)
    return (
        Verdict(REFUSED, RULE, refusal.reason)
        if all(refusals) and (refusal := next(iter(refusals), None))
        else None
    )


def _verdict_on_jobs(
    control: ReleaseControl, data: SiteData, policy: Policy, request: m.OpenJobs, task: Task
) -> Verdict:
    as_target = task.as_target
    plan = check_jobs(control.site, request, as_target)
    if verdict := _verdict_on_plan(control, data, policy, plan, as_target):
        return verdict
    found = screen(control, data, policy, request, as_target)
    if found.whole is None:
        return Verdict(
            REFUSED, "min_count", f"it has fewer than {policy.min_count} usable rows in each group"
        )
    costs = {group: _own_cost(control, data, each, task) for group, each in found.scopes.items()}
    # A source has a job in the group for each target.
    costs = {group: cost * found.listed.groups.count(group) for group, cost in costs.items()}
    paid = [cost for group, cost in costs.items() if cost <= found.scopes[group].limits(policy)[0]]
    if (
        refusal := control.budget_refusal(sum(paid), found.whole, policy)
        if paid
        else study_budget_refusal(policy)
    ):
        return Verdict(REFUSED, refusal.rule, refusal.reason)
    if verdict := _verdict_of_guard(control, data, policy, found.scopes.values(), None):
        return verdict
    some_small = found.listed.incomplete or len(paid) < len(set(found.listed.groups))
    reason = "some groups have too few rows there, and would be left out" if some_small else ""
    return Verdict(ALLOWED, "", reason, _rounded_budget(control, found.whole, policy))


def _own_cost(control: ReleaseControl, data: SiteData, scope: StudyScope, task: Task) -> int:
    """What a run would reserve. The site's own levels and time blocks stand in for the target's."""
    plan = scope.plan
    with suppress(InputError, EstimationError):
        if plan.treatment is not None:
            own = None if task.as_target else data.open(False).answer(m.ListColumns(plan))
            arms = own.arms if isinstance(own, Catalog) else ()
            plan = replace(plan, arms=arms if len(arms) > 1 else ("0", "1"))
        request: m.Request = m.DescribeTarget(plan)
        answer = data.open(True).answer(request)
        if isinstance(answer, m.TargetProfile) and not task.as_target:
            request = m.DescribeSource(plan, answer.coordinates)
            answer = data.open(False).answer(request)
        return control.to_reserve(request, answer, task.outline)
    return 0


def _rounded_budget(control: ReleaseControl, scope: StudyScope, policy: Policy) -> int | None:
    """To its first digit, since the exact figure is a count of rows."""
    if min(scope.limits(policy)) == UNLIMITED:
        return None
    left = control.budget_left(scope, policy)
    return int(left - left % 10 ** (len(str(left)) - 1))


def preview_verdict(control: ReleaseControl, data: SiteData, policy: Policy, task: Task) -> Verdict:
    """What the policy would do with a study's first request. The answer is computed but not sent."""
    match task.requests:
        case (m.OpenJobs() as jobs,):
            return _verdict_on_jobs(control, data, policy, jobs, task)
    request = first_request(control.site, task)
    with malformed_requests_reported(control.site):
        check_plan(request)
    plan = replace(request.plan, all_covariates=False)
    if verdict := _verdict_on_plan(control, data, policy, plan, task.as_target):
        return verdict
    scope = measure_scope(data, policy, plan, task.as_target)
    if scope.selection.rows < policy.min_count:
        return Verdict(REFUSED, "min_count", f"it has fewer than {policy.min_count} usable rows")
    if isinstance(request, m.ListColumns):
        cost = _own_cost(control, data, scope, task)
    elif isinstance(answer := data.open(task.as_target).answer(request), m.Refusal):
        return Verdict(REFUSED, answer.rule, answer.reason)
    else:
        cost = control.to_reserve(request, answer, task.outline)
    # With columns = "all", that is only the least that it can cost, and more columns bring more cells.
    refusal = control.budget_refusal(cost, scope, policy)
    if refusal and not (request.plan.all_covariates and refusal.rule == "study_budget"):
        return Verdict(REFUSED, refusal.rule, refusal.reason)
    layout = request.coordinates.layout if isinstance(request, m.DescribeSource) else None
    if verdict := _verdict_of_guard(control, data, policy, [scope], layout):
        return verdict
    if request.plan.all_covariates:
        return Verdict(ALLOWED)
    return Verdict(ALLOWED, budget_left=_rounded_budget(control, scope, policy))
