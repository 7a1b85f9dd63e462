"""The guard holds what would single out a row, however it comes about, and lets the nearest study through."""

import sqlite3
import weakref
from contextlib import closing
from dataclasses import replace
from math import inf

import numpy as np
import pytest

from mhdc_core.protocol import messages as m
from mhdc_core.reasons import Cause
from mhdc_core.stats.score import Point
from mhdc_core.study.plan import Clock, Plan
from mhdc_net.tasks import PREVIEW
from mhdc_site.policy import ApprovalPendingError, AuditLogError
from mhdc_site.policy.release_control import ReleaseControl
from mhdc_site.policy.span import audit
from mhdc_site.policy.span.basis import Span
from tests.paths import ROOT
from tests.site_agent.stations import (
    RunClient,
    Station,
    assert_same,
    describe_source,
    draw,
    federate,
    write_csv,
)

PLAN = Plan("y ~ x", covariates=("w",))
MEAN = Plan("y ~ 1")


def opens(station, plan, target):
    return RunClient(station).answer(describe_source(plan, target))


def held(station, plan, target):
    """The steward's reason, if the study is held. A preview must foresee that."""
    verdict = station.enquire(PREVIEW, describe_source(plan, target)).verdict
    try:
        assert isinstance(opens(station, plan, target), m.SourceProfile) and verdict.outcome == "allowed"
    except ApprovalPendingError as hold:
        assert (verdict.outcome, verdict.rule) == ("held", "max_leverage") and verdict.reason in hold.reason
        return station.control.ledger.pending()[-1]["reason"]
    return None


def where(*conditions, plan=PLAN):
    return replace(plan, where=conditions)


def rewrite(station, columns, rows):
    write_csv(station.file, {name: values[rows] for name, values in columns.items()})


def span(station):
    return Span(station.control._span.draft().arrays)


def hourly(station, seed, days):
    hours = np.arange(24 * 100)
    columns = draw(seed, len(hours)) | {"day": np.datetime64("2020-01-01T00:00") + 60 * hours}
    columns["rain"] = np.where(hours % 89 < 2, 1 + hours % 7, 0)
    columns["y"] = columns["y"] + 2 * columns["rain"]
    rewrite(station, columns, slice(24 * days))
    station.amend(total_budget=inf, study_budget=inf)


@pytest.mark.parametrize(
    ("earlier", "near", "far"),
    [
        ([PLAN], where("n != 7"), where("n >= 40")),
        ([PLAN], where("n >= 3"), where("n >= 40")),
        ([MEAN, where("n < 200", plan=MEAN)], where("n > 200", plan=MEAN), where("n >= 200", plan=MEAN)),
        ([Plan("y ~ C(ward)")], where("ward == 1", "n > 1", plan=MEAN), where("ward == 1", plan=MEAN)),
        # The response of one study is a covariate of the next.
        ([MEAN], Plan("w ~ 1", covariates=("y",), where=("n > 0",)), Plan("w ~ 1", covariates=("y",))),
        ([], Plan("y ~ I(exp(-n * 9) + n / 1e4)"), Plan("y ~ I(exp(-n / 90))")),
        ([], Plan("I(exp(y * 15)) ~ x"), Plan("I(exp(y / 4)) ~ x")),
    ],
)
def test_studies_that_leave_a_row_between_them_are_held(hill, target, earlier, near, far):
    assert not any(held(hill, plan, target) for plan in earlier)
    hill.restart()
    assert "past a leverage of 0.5" in held(hill, near, target)
    assert sum(entry["outcome"] == "released" for entry in hill.log) == len(earlier)
    assert not held(hill, far, target)


def test_two_thresholds_that_differ_by_a_row_are_held(hill, target):
    y = np.sort(draw(1)["y"])
    low, next_up, high = (Plan(f"I(y > {y[k]}) ~ x", family="logistic") for k in (200, 201, 260))
    assert not held(hill, low, target)
    row = np.flatnonzero(draw(1)["y"] == y[201])[0] + 1
    assert f"worked out exactly. The first is row {row} of" in held(hill, next_up, target)
    assert not held(hill, high, target)


@pytest.mark.parametrize("response", ["I(y - x)", "I(y / (1 + 1e12 * (n - 9)^2))", "lag(y, 1)"])
def test_a_response_of_several_cells_needs_approval(hill, target, response):
    assert "mixes columns" in held(hill, Plan(f"{response} ~ w", clock=Clock(("day",))), target)


def test_missing_values_count_as_a_filter(hill, target):
    columns = draw(1)
    columns["secret"][5] = np.nan
    rewrite(hill, columns, slice(None))
    assert not held(hill, PLAN, target)
    for plan in (replace(PLAN, covariates=("secret",)), replace(PLAN, missing_codes=(str(columns["w"][5]),))):
        assert "row 6 of" in held(hill, plan, target)


def test_rows_are_known_again_in_a_file_that_is_sorted_corrected_or_longer(hill, target):
    columns, order = draw(1, 450), np.random.default_rng(0).permutation(400)
    rewrite(hill, columns, slice(400))
    assert not held(hill, PLAN, target)
    size = span(hill).size
    columns["w"][3] = 0.5
    rewrite(hill, columns, order)
    assert not held(hill, PLAN, target) and span(hill).size == size
    rewrite(hill, columns, np.insert(order, 17, 400))
    assert "The first is row 18 of" in held(hill, PLAN, target)
    rewrite(hill, columns, order[1:])
    assert "1 row past" in held(hill, PLAN, target)
    rewrite(hill, columns, slice(None, None, -1))
    assert not held(hill, PLAN, target)


def test_the_targets_summaries_are_guarded_too(target):
    columns = draw(0, 401)
    for rows in (400, 400, 401):
        rewrite(target, columns, slice(rows))
        try:
            RunClient(target, as_target=True).answer(m.DescribeTarget(PLAN))
        except ApprovalPendingError:
            assert rows == 401
    assert len(target.control.ledger.pending()) == 1


def test_each_arm_counts_apart(hill, target):
    trial = Plan("y ~ 1", covariates=("w",), treatment="ward", arms=("0", "1", "2", "3"))
    assert not held(hill, trial, target)
    assert "row 2 of" in held(hill, where("ward == 1", "n > 1", plan=MEAN), target)


def test_a_cell_of_counts_is_as_many_rows(hill, target):
    hill.amend(counts="ward", study_budget=inf)
    columns, plan = draw(1) | {"ward": np.full(400, 12)}, replace(MEAN, counts="ward", covariates=("n",))
    rewrite(hill, columns, slice(None))
    assert not held(hill, plan, target) and not held(hill, where("n > 0", plan=plan), target)
    columns["ward"][9] += 1
    rewrite(hill, columns, slice(None))
    assert "row 10 of" in held(hill, plan, target)


@pytest.mark.parametrize(("more", "is_held"), [(1, True), (14, False)])
def test_a_daily_profile_with_a_few_more_days(hill, target, more, is_held):
    plan = Plan("y ~ 0 + C(hour())", clock=Clock(("day",)))
    hourly(target, 0, 60)
    hourly(hill, 1, 60)
    assert not held(hill, plan, target)
    hourly(hill, 1, 60 + more)
    assert ("24 rows past" in (held(hill, plan, target) or "")) == is_held


@pytest.mark.parametrize("approved", [True, False])
def test_the_steward_decides(hill, target, approved):
    opens(hill, PLAN, target)
    size, near = span(hill).size, where("n != 7")
    client, request = RunClient(hill), describe_source(near, target)
    with pytest.raises(ApprovalPendingError) as hold:
        client.answer(request)
    hill.control.ledger.decide(hold.value.approval_id, approved)
    assert getattr(client.answer(request), "rule", None) == (None if approved else "max_leverage")
    assert (span(hill).size > size) == approved
    # A row that was let go holds up nothing more, and no other row goes with it.
    assert bool(held(hill, near, target)) != approved
    assert not held(hill, Plan("y ~ w"), target) and held(hill, where("n != 8"), target)


def test_a_withdrawn_approval_stops_the_run_after_a_restart(hill, target):
    opens(hill, PLAN, target)
    client, request = RunClient(hill), describe_source(where("n != 7"), target)
    with pytest.raises(ApprovalPendingError) as hold:
        client.answer(request)
    hill.control.ledger.decide(hold.value.approval_id, True)
    step = m.Evaluate((), Point(client.answer(request).own_fit, 1.0))
    hill.control.ledger.decide(hold.value.approval_id, False)
    hill.restart()
    assert client.answer(step).rule == "max_leverage"


def test_a_source_with_one_new_event_is_left_out_without_a_hold(hill, target):
    plan, number = Plan("y ~ 1", family="logistic"), np.arange(500)
    columns = draw(1, 500) | {"y": ((number % 30 == 0) & (number < 430)).astype(int)}
    rewrite(hill, columns, slice(400))
    opens(hill, plan, target)
    rewrite(hill, columns, slice(None))
    client = RunClient(hill)
    refusal = client.answer(describe_source(plan, target))
    assert refusal.cause == Cause.SINGLE_EVENT and not hill.control.ledger.pending()
    assert client.answer(m.Evaluate((), Point(np.zeros(1), 1.0))) == refusal


def test_reruns_give_up_columns_and_blocks_and_a_replay_gives_up_the_same(hill, target, tmp_path):
    plan = Plan("y ~ x + w", covariates=("rain",), clock=Clock(("day",), block=24 * 3600))
    twin = Station("Hill", hill.file, tmp_path / "twin", total_budget=inf, study_budget=inf)
    hourly(target, 0, 60)
    for hours in (24 * 40 + 20, 24 * 43):
        hourly(hill, 1, 60)
        hill.file.write_text("".join(hill.file.read_text().splitlines(keepends=True)[: hours + 1]))
        found = federate(plan, target, [hill])
        assert_same(federate(plan, target, [twin], before=lambda each: each.restart()), found)
    assert any("outcome models leave out rain" in warning for warning in found.warnings)
    assert any("joined to their neighbours" in note for note in found.notes)
    assert span(hill).leverage.max() <= 0.5
    np.testing.assert_allclose(span(twin).leverage, span(hill).leverage, atol=1e-12)


def test_sums_that_the_budget_refused_count_only_if_the_run_goes_on(hill, target):
    hill.amend(study_budget=0.001)
    client = RunClient(hill)
    assert client.answer(describe_source(PLAN, target)).rule == "study_budget" and not span(hill).size
    hill.amend(study_budget=inf)
    assert isinstance(client.answer(m.Evaluate((), Point(np.zeros(2), 1.0))), m.Score)
    assert held(hill, where("n != 7"), target)


def test_the_span_changes_only_with_the_log(hill, target, monkeypatch):
    def full_disk(*_):
        raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as patch, pytest.raises(AuditLogError):
        patch.setattr(ReleaseControl, "_log", full_disk)
        opens(hill, PLAN, target)
    assert not span(hill).size and not held(hill, where("n != 7"), target)


def test_a_study_that_another_process_answers_meanwhile_is_counted(hill, target, monkeypatch):
    other, release = Station("Hill", hill.file, hill.state), hill.control.release

    def late(*arguments):
        opens(other, PLAN, target)
        return release(*arguments)

    monkeypatch.setattr(hill.control, "release", late)
    with pytest.raises(ApprovalPendingError):
        opens(hill, where("n != 7"), target)


def test_an_ended_runs_rows_are_freed_without_a_collection_of_cycles(hill, target):
    client = RunClient(hill)
    client.answer(describe_source(PLAN, target))
    session = weakref.ref(hill.worker._runs[client.run].session)
    hill.worker.end([client.run])
    assert session() is None


def test_a_full_record_holds_new_studies_and_forgets_none(hill, target, monkeypatch):
    monkeypatch.setattr(audit, "MOST_VECTORS", 5)
    opens(hill, PLAN, target)
    client, request = RunClient(hill), describe_source(where("n >= 100"), target)
    with pytest.raises(ApprovalPendingError, match="is full") as hold:
        client.answer(request)
    hill.control.ledger.decide(hold.value.approval_id, True)
    assert isinstance(client.answer(request), m.SourceProfile) and span(hill).size == 3
    assert not held(hill, PLAN, target)
    # This would fit, but could not be checked against the study that was approved.
    assert "reached its limit" in held(hill, Plan("y ~ w"), target)


def test_studies_under_no_guard_count_once_it_is_on(hill, target):
    hill.amend(max_leverage=1)
    assert not held(hill, PLAN, target) and not held(hill, where("n != 7"), target) and not span(hill).size
    hill.amend(max_leverage=0.5)
    assert not held(hill, where("n != 7"), target) and "row 9 of" in held(hill, where("n != 8"), target)


@pytest.mark.parametrize("rows", [400, 401])
def test_the_first_releases_log_is_counted(hill, target, rows):
    """It holds `y ~ scale(x) + g` on all of 400 rows."""
    for station, seed, count in ((hill, 1, rows), (target, 0, 400)):
        rewrite(station, draw(seed, 401) | {"g": np.where(np.arange(401) % 3, "a", "b")}, slice(count))
    (hill.state / "audit.sqlite").unlink()
    with closing(sqlite3.connect(hill.state / "audit.sqlite")) as connection:
        connection.executescript((ROOT / "tests/promises/format1/audit.sql").read_text())
    hill.restart()
    assert bool(held(hill, MEAN, target)) == (rows == 401)
    assert "row 1 of" in held(hill, where('g == "b"', "n > 0", "n < 400", plan=MEAN), target)
