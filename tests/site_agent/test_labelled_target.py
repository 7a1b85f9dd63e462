"""A target that is an agent gives of its responses only what its policy allows."""

from dataclasses import replace

import numpy as np
import pytest

from mhdc_core.errors import Error, InputError
from mhdc_core.protocol import messages as m
from mhdc_core.study.plan import Plan
from mhdc_net.tasks import PREVIEW, Reply, Task
from mhdc_site.policy import ApprovalPendingError
from tests.site_agent.stations import RunClient, describe_source, draw, federate, write_csv

PLAIN = Plan("y ~ x", covariates=("w",))
PLAN = replace(PLAIN, labelled=True)
# It drops 81 rows, of which one is labelled.
ALL_BUT_ONE_LABEL = "n > 0 and (n >= 100 or abs(sin(pi * n / 5)) < 0.1)"


@pytest.fixture(autouse=True)
def every_fifth_row_has_a_response(target):
    columns = draw(0)
    write_csv(target.file, columns | {"y": np.where(columns["n"] % 5, np.nan, columns["y"])})


def describe(target, plan):
    return RunClient(target, as_target=True).answer(m.DescribeTarget(plan))


def preview(target, plan):
    task = Task(repr(plan), True, (), "", (m.DescribeTarget(plan),), "a study", PREVIEW)
    return Reply.decode(target.worker.reply(task.run, task.encode(), None)).verdict


def test_an_agent_gives_the_estimate_of_a_local_target(target, hill, port):
    target.amend(study_budget=5, total_budget=5)
    found = federate(PLAN, target, [hill, port], target_is_agent=True)
    local = federate(PLAN, target, [hill, port])
    assert found.transport_model.labelled.rows == 80
    np.testing.assert_allclose(found.transport.coef, local.transport.coef, rtol=1e-8)
    np.testing.assert_allclose(found.transport.vcov, local.transport.vcov, rtol=1e-8)
    assert all("y" in entry["asked"]["columns"] and "labelled" in entry["asked"] for entry in target.log)


def test_the_response_must_be_on_the_allow_list(target, hill, port):
    target.amend(columns=("x", "w"))
    with pytest.raises(Error, match='does not offer "y"'):
        federate(PLAN, target, [hill, port], target_is_agent=True)
    assert not any(entry["charged"] for entry in target.log)
    assert preview(target, PLAN).rule == "columns"
    assert isinstance(describe(target, PLAIN), m.TargetProfile)


def test_the_responses_count_among_the_cells(target):
    for plan in (PLAIN, PLAN):
        describe(target, plan)
    assert [entry["study_limit"] for entry in target.log] == [400 * 2, 400 * 2 + 80]


def test_the_steward_is_shown_that_responses_would_be_read(target):
    target.amend(manual_approval=True)
    with pytest.raises(ApprovalPendingError):
        describe(target, PLAN)
    (held,) = target.control.ledger.pending()
    assert held["asked"]["columns"] == ["w", "x", "y"]
    assert held["would_leave"][-1].endswith("from 400 rows, 80 of them with a response")


def test_filters_that_differ_by_a_labelled_row_are_held(target):
    describe(target, PLAN)
    near = replace(PLAN, where=(ALL_BUT_ONE_LABEL,))
    assert preview(target, near).rule == "max_leverage"
    with pytest.raises(ApprovalPendingError):
        describe(target, near)
    assert target.control.ledger.pending()[0]["reason"].startswith("Its sums of the labelled rows, ")
    assert describe(target, replace(PLAN, where=("n >= 200",))).labelled.rows == 40


def test_an_earlier_study_without_labels_does_not_clear_the_labelled_rows(target):
    describe(target, PLAN)
    near = replace(PLAIN, where=(ALL_BUT_ONE_LABEL,))
    describe(target, near)
    with pytest.raises(ApprovalPendingError):
        describe(target, replace(near, labelled=True))


def test_an_absent_response_is_named(target):
    with pytest.raises(InputError, match="is labelled, but has no column for the response"):
        describe(target, replace(PLAN, formula="z ~ x"))


def test_a_source_takes_a_labelled_study_for_the_same(target, hill):
    for plan in (PLAIN, PLAN):
        RunClient(hill).answer(describe_source(plan, target))
    assert hill.log[1]["charged"] == 0 < hill.log[0]["charged"]
    assert hill.log[0]["asked"] == hill.log[1]["asked"]
