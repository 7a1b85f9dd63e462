"""Each guard refuses by name, and lets the nearest study through."""

import tomllib
import zlib
from dataclasses import replace

import numpy as np
import pytest

from mhdc_core.data.rows import build_source, build_target
from mhdc_core.errors import InputError
from mhdc_core.protocol import messages as m
from mhdc_core.stats.tuning import Tuning
from mhdc_core.study.plan import Clock, Plan
from mhdc_site.policy import ApprovalPendingError, Policy, policy_text
from mhdc_site.policy.counting import released_counts
from mhdc_site.policy.selections import select, unpack_used
from tests.paths import ROOT
from tests.site_agent.stations import RunClient, assert_same, describe_source, draw, federate, fit, write_csv

PLAN = Plan("y ~ x", covariates=("w",))


def rule(station, plan, target):
    answer = RunClient(station).answer(describe_source(plan, target))
    return answer.rule if isinstance(answer, m.Refusal) else None


def spent(station):
    return sum(entry["charged"] for entry in station.log)


@pytest.mark.parametrize(
    "change",
    [
        {"formula": "secret ~ x"},
        {"formula": "y ~ I(x + secret)"},
        {"covariates": ("secret",)},
        {"where": ("secret > -9",)},
        {"outcome_models": ("~ secret",)},
        {"ratio_models": ("~ secret",)},
        {"basis": "~ secret"},
        {"weights": "n"},
        {"cluster": "ward"},
        {"clock": Clock(("day",))},
    ],
    ids=str,
)
def test_the_allow_list_governs_every_use_of_a_column(hill, target, change):
    plan = replace(PLAN, **change)
    hill.amend(columns=("y", "x", "w"))
    assert rule(hill, plan, target) == "columns"
    hill.amend(columns=("y", "x", "w", "secret", "n", "ward", "day"))
    assert rule(hill, plan, target) is None


def test_all_columns_means_the_allowed_ones(hill, port, target):
    hill.amend(columns=("y", "x", "w"))
    found = federate(Plan("y ~ x", all_covariates=True), target, [hill, port])
    assert found.plan.covariates == ("w", "x") and not found.excluded
    assert b"secret" not in b"".join(hill.control.ledger.sent(entry["entry"]) for entry in hill.log)


def test_a_refusal_leaves_that_source_out_by_the_rules_name(hill, port, target):
    hill.amend(min_count=11)
    found = federate(PLAN, target, [hill, port])
    assert list(found.excluded) == ["Hill"] and "(rule min_count)" in found.excluded["Hill"]
    assert [(entry["outcome"], entry["charged"]) for entry in hill.log] == [("refused", 0)]
    assert not federate(replace(PLAN, tuning=Tuning(min_count=11)), target, [hill, port]).excluded


def test_a_term_needs_the_minimum_count_and_an_auxiliary_column_is_left_out(hill, target):
    assert rule(hill, Plan("y ~ nine"), target) == "min_count"
    assert rule(hill, Plan("y ~ ten"), target) is None
    summary = (
        RunClient(hill).answer(describe_source(Plan("y ~ 1", covariates=("nine", "ten")), target)).summary
    )
    assert summary.usable.tolist() == [False, True] and summary.means.tolist() == [0, pytest.approx(10 / 400)]


@pytest.mark.parametrize(("heavy", "expected"), [(9, "effective_size"), (10, None)])
def test_weights_need_the_minimum_effective_size(hill, target, heavy, expected):
    write_csv(hill.file, draw(1) | {"n": np.where(np.arange(400) < heavy, 1e6, 1)})
    hill.amend(max_leverage=1)
    assert rule(hill, replace(PLAN, weights="n"), target) == expected


def test_a_few_filtered_rows_are_not_counted_out_loud(hill, target):
    summary = (
        RunClient(hill).answer(describe_source(replace(PLAN, where=("n >= 3", "n >= 50")), target)).summary
    )
    assert sorted(summary.dropped.values()) == [0, 47]


def test_the_study_budget_is_exact(hill, port, target):
    federate(PLAN, target, [hill, port])
    needed = spent(hill)
    hill.amend(study_budget=(needed - 1) / (400 * 3))
    assert "(rule study_budget)" in federate(PLAN, target, [hill, port]).excluded["Hill"]
    hill.amend(study_budget=needed / (400 * 3))
    assert not federate(PLAN, target, [hill, port]).excluded


def test_the_total_budget_outlives_the_agent_and_a_repeat_is_free(hill, port, target):
    first = federate(PLAN, target, [hill, port])
    once = spent(hill)
    hill.amend(columns=("y", "x", "w", "absent"), total_budget=once / (400 * 3))
    hill.restart()
    assert_same(federate(PLAN, target, [hill, port]), first)
    other = Plan("y ~ w", covariates=("x",))
    assert "(rule total_budget)" in federate(other, target, [hill, port]).excluded["Hill"]
    assert spent(hill) == once
    hill.amend(total_budget=3 * once / (400 * 3))
    assert not federate(other, target, [hill, port]).excluded


def test_numbers_are_counted_once_each():
    symmetric = np.array([[2.0, 1, 0], [1 + 1e-15, 3, 5], [0, 5, 4]])
    score = m.Score(np.array([7.0, 7.0, 0.0]), symmetric, None)
    assert sum(released_counts([score, score]).values()) == 2 + 5
    assert (
        sum(released_counts([replace(score, jacobian=np.triu(symmetric) + np.eye(3, k=-2))]).values())
        == 2 + 6
    )


def test_one_approval_covers_a_study_of_all_columns_and_no_other(hill, target):
    hill.amend(manual_approval=True, columns=("y", "x", "w"))
    for formula, held_again in (("y ~ x", False), ("y ~ w", True)):
        client, listing = RunClient(hill), m.ListColumns(Plan("y ~ x", all_covariates=True))
        with pytest.raises(ApprovalPendingError) as held:
            client.answer(listing)
        hill.control.ledger.decide(held.value.approval_id, True)
        client.answer(listing)
        hill.restart()
        try:
            client.answer(describe_source(Plan(formula, covariates=("w", "x")), target))
        except ApprovalPendingError:
            assert held_again
        else:
            assert not held_again


def test_a_held_task_is_cheap_to_ask_again(hill, target):
    hill.amend(manual_approval=True)
    client, request = RunClient(hill), describe_source(PLAN, target)
    for _ in range(2):
        with pytest.raises(ApprovalPendingError, match="manual_approval"):
            client.answer(request)
        hill.file.unlink(missing_ok=True)
    assert len(hill.control.ledger.pending()) == 1 and not hill.log


def test_restarts_between_all_tasks_change_nothing(hill, port, target):
    found = federate(PLAN, target, [hill, port], target_is_agent=True, before=lambda each: each.restart())
    assert_same(found, fit(PLAN, target, [hill, port]))
    assert len({entry["task"] for entry in hill.log}) == len(hill.log)


def test_the_default_text_reads_back_as_the_default_policy():
    names = ('a "b"', "température\\", "🌡\x7f")
    assert Policy.read(tomllib.loads(policy_text(names))["policy"]) == Policy(names)
    example = tomllib.loads((ROOT / "deploy/policy.example.toml").read_text())
    assert Policy.read(example["policy"]).manual_approval


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"columns": [], "mincount": 5}, 'Did you mean "min_count"'),
        ({}, "must list the columns"),
        ({"columns": [], "min_count": 0}, "min_count must be"),
        ({"columns": [], "study_budget": float("nan")}, "study_budget must be"),
        ({"columns": [], "manual_approval": "no"}, "true or false"),
    ],
)
def test_a_mistake_in_the_policy_is_named(table, words):
    with pytest.raises(InputError, match=words):
        Policy.read(table)


def test_the_policy_selects_the_rows_of_the_fit_and_reads_those_that_the_first_release_stored(hill, target):
    clock = Clock(("day",), first_day="2020-01-03", last_day="2020-01-09")
    plan = Plan("y ~ lag(x, 3)", where=("n != 5",), weights="ward", clock=clock)
    chosen = select(hill.table, plan, as_target=False)
    fitted = build_source(hill.table, plan, build_target(target.table, plan)[0])
    assert chosen.used.nonzero()[0].tolist() == fitted.position.tolist() == [3, 6, 7]
    # One byte for each row: 1 if used, 2 if excluded, and 0 if it lacks a value, as row 2 does its lag.
    stored = zlib.compress(bytes([2, 2, 0, 1, 2, 2, 1, 1] + [2] * 392))
    assert unpack_used(stored).tolist() == unpack_used(chosen.pack()).tolist() == chosen.used.tolist()
