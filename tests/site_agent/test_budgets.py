"""A study's whole cost is set aside before its first reply, so none fails part-way for want of budget."""

from dataclasses import replace

import pytest

from mhdc_core.protocol import messages as m
from mhdc_core.study.plan import Clock, Plan
from mhdc_net.tasks import PREVIEW
from mhdc_site.policy import ApprovalPendingError, Policy
from tests.site_agent.stations import RunClient, describe_source, draw, federate, write_csv

PLAN = Plan("y ~ x", covariates=("w",))
OTHER = Plan("y ~ w", covariates=("x",))
CELLS = 400 * len(draw(0))


def spent(station):
    return sum(entry["charged"] for entry in station.log)


def reserved(station):
    return station.control.ledger.value("SELECT total(numbers) FROM reservations")


@pytest.mark.parametrize(
    "plan",
    [
        PLAN,
        replace(PLAN, clock=Clock(("day",))),
        Plan("I(y > 1) ~ x", family="logistic", covariates=("w", "C(ward)")),
        pytest.param(replace(PLAN, family="quantile", quantile=0.5), marks=pytest.mark.slow),
    ],
    ids=["linear", "clock", "logistic", "quantile"],
)
def test_what_is_set_aside_covers_the_study_and_is_not_far_above_it(plan, hill, port, target):
    aside = {}

    def note(station):
        if spent(station):
            aside.setdefault(station.name, spent(station) + reserved(station))

    assert not federate(plan, target, [hill, port], target_is_agent=True, before=note).excluded
    for station in (hill, port, target):
        # A quantile's two passes are each allowed all their Newton steps, most of which fall on the target.
        most = 6 if plan.family == "quantile" and station is target else 3
        assert spent(station) <= aside[station.name] <= most * spent(station)
        assert reserved(station) == 0


@pytest.mark.parametrize("rule", ["study_budget", "total_budget"])
def test_a_study_that_cannot_be_paid_for_costs_nothing_and_check_says_so(rule, hill, port, target):
    federate(PLAN, target, [hill, port])
    cost = spent(hill)
    # Enough for the first replies of another study, but not for all of them.
    hill.amend(**{rule: 0.8 * cost / (400 * 3) if rule == "study_budget" else 1.8 * cost / CELLS})
    for request in (describe_source(OTHER, target), m.ListColumns(OTHER)):
        verdict = hill.enquire(PREVIEW, request).verdict
        assert (verdict.outcome, verdict.rule) == ("refused", rule)
    assert f"(rule {rule})" in federate(OTHER, target, [hill, port]).excluded["Hill"]
    assert spent(hill) == cost


def test_two_runs_cannot_count_on_the_same_budget(hill, target):
    first = RunClient(hill)
    first.answer(describe_source(PLAN, target))
    hill.amend(total_budget=1.5 * (spent(hill) + reserved(hill)) / CELLS)
    hill.restart()
    refusal = RunClient(hill).answer(describe_source(OTHER, target))
    assert (refusal.rule, "unfinished runs" in refusal.reason) == ("total_budget", True)
    assert first.run in hill.worker.open_runs()
    hill.worker.end([first.run])
    assert isinstance(RunClient(hill).answer(describe_source(OTHER, target)), m.SourceProfile)


def test_a_daily_study_ends_cleanly_under_a_budget_and_goes_on_when_open(hill, port, target):
    hill.policy = replace(Policy.named("open"), total_budget=0.1)
    port.policy = Policy.named("open")
    left_out = []
    for size in range(400, 410):
        for seed, station in enumerate((hill, port), 1):
            write_csv(station.file, {name: values[:size] for name, values in draw(seed, 410).items()})
        before = spent(hill)
        left_out.append(list(federate(PLAN, target, [hill, port]).excluded))
        assert (spent(hill) == before) == bool(left_out[-1])
    assert left_out == sorted(left_out)
    assert (left_out[0], left_out[-1]) == ([], ["Hill"])


def test_a_run_that_has_ended_no_longer_waits_for_the_steward(hill, target):
    hill.amend(manual_approval=True)
    client = RunClient(hill)
    with pytest.raises(ApprovalPendingError):
        client.answer(describe_source(PLAN, target))
    hill.restart()
    assert client.run in hill.worker.open_runs()
    hill.worker.end([client.run])
    assert [each["decision"] for each in hill.control.ledger.approvals()] == ["lapsed"]
    assert not hill.worker.open_runs()
