"""A site trusts nothing in a request."""

from dataclasses import replace

import numpy as np
import pytest

from mhdc_core.errors import FederationError, InputError
from mhdc_core.protocol import messages as m
from mhdc_core.stats.calibration.models import LinearIndex, MixtureComponent, Moments, RatioModel, Share
from mhdc_core.stats.score import Point
from mhdc_core.stats.tuning import Tuning
from mhdc_core.study.plan import Plan
from mhdc_net.tasks import OFFER, PREVIEW, Task
from mhdc_site.policy import ApprovalPendingError
from tests.site_agent.stations import RunClient, describe_source

PLAN = Plan("y ~ x", covariates=("w",))
POINT = Point(np.zeros(2), 0.0)
OWN = m.Evaluate((), POINT)
ALL = np.ones(2, dtype=bool)
GOAL = m.TargetMoments(1.0, 400.0, np.zeros((3, 2)), np.ones((3, 2)))


def line(slope, feature=0, intercept=0.0):
    return LinearIndex(intercept, np.array([feature]), np.array([float(slope)]))


def share(score):
    nowhere = np.zeros(0, dtype=np.int64)
    return Share((MixtureComponent(score, nowhere), MixtureComponent(line(0), nowhere)), 0)


def describe(score):
    return m.DescribeModels(
        "f", None, ALL, ALL, m.Models((RatioModel(0, score, 50.0, 0.0),), (), 0.0, ()), POINT
    )


def opened(station, opening):
    client = RunClient(station, as_target=isinstance(opening, m.DescribeTarget))
    assert not isinstance(client.answer(opening), m.Refusal)
    return client


@pytest.mark.parametrize(
    "bad",
    [
        m.Evaluate((), Point(np.zeros((2, 400)), 0.0)),
        m.Evaluate(("hdc",), POINT),
        m.SumInfluence((), "robust"),
        m.SumInfluence((OWN, OWN), "robust"),
        m.SumInfluence((OWN,), "block"),
        m.SumPowers(m.SumInfluence((OWN,), "robust"), np.ones((50, 2)), None),
        m.FitModels(GOAL, None, ALL[:1], ALL, 1.0, "hdc"),
        m.FitModels(replace(GOAL, variances=None), None, ALL, ALL, 1.0, "hdc"),
        m.FitModels(GOAL, share(line(1, feature=-1)), ALL, ALL, 1.0, "hdc"),
        m.Calibrate("hdc", m.ModelMoments(np.ones(0), Moments(np.ones(0), np.ones(0)), np.ones(0)), POINT),
        m.DescribeMoments(None),
    ],
    ids=lambda request: type(request).__name__,
)
def test_a_request_that_does_not_fit_is_refused_and_the_run_goes_on(hill, target, bad):
    client = opened(hill, describe_source(PLAN, target))
    with pytest.raises(FederationError, match="Hill was sent a request that does not fit"):
        client.answer(bad)
    assert isinstance(client.answer(OWN), m.Score)
    assert [entry["outcome"] for entry in hill.log] == ["released", "failed", "released"]


def test_an_opening_is_checked_and_comes_first_and_once(hill, target):
    good = describe_source(PLAN, target)
    for bad, words in [
        (OWN, "before any study"),
        (replace(good, coordinates=replace(good.coordinates, whitening=np.ones((2, 400)))), "the terms"),
        (
            replace(
                good, coordinates=replace(good.coordinates, probabilities=np.ones(99), cuts=np.ones((2, 99)))
            ),
            "quantiles",
        ),
        (replace(good, plan=replace(PLAN, tuning=Tuning(folds=10**9))), "folds"),
        (replace(good, plan=replace(PLAN, family="other")), "family"),
    ]:
        with pytest.raises((FederationError, InputError), match=words):
            RunClient(hill).answer(bad)
    with pytest.raises(FederationError, match="second study"):
        opened(hill, good).answer(good)


@pytest.mark.parametrize("restart", [False, True])
def test_nothing_follows_a_refused_opening(hill, target, restart):
    client = RunClient(hill)
    refusal = client.answer(describe_source(Plan("y ~ nine"), target))
    if restart:
        hill.restart()
    assert client.answer(OWN) == refusal and refusal.rule == "min_count"


def test_an_earlier_task_that_was_never_answered_meets_the_guards(hill, target):
    hill.amend(columns=("y", "x"))
    client = opened(hill, describe_source(Plan("y ~ x"), target))

    def rewrite(plan):
        first = next(iter(client.tasks))
        client.tasks[first] = Task(client.run, False, (), "", (describe_source(plan, target),)).encode()
        hill.restart()

    rewrite(Plan("y ~ x", where=("x < 2.5",)))
    with pytest.raises(ApprovalPendingError):
        client.answer(OWN)
    rewrite(Plan("secret ~ x"))
    assert client.answer(OWN).rule == "columns"


def test_a_stricter_policy_stops_a_study_under_way(hill, target):
    client = opened(hill, describe_source(PLAN, target))
    hill.amend(columns=("y", "x"))
    assert client.answer(OWN).rule == "columns"


@pytest.mark.parametrize(
    ("plan", "as_target", "mild", "sharp"),
    [
        (PLAN, True, m.DescribeMoments(share(line(1))), m.DescribeMoments(share(line(15, intercept=-55)))),
        (PLAN, True, describe(line(0.5)), describe(line(15))),
        (
            replace(PLAN, family="poisson"),
            True,
            m.Evaluate((), Point(np.array([0, 0.5]), 0.0)),
            m.Evaluate((), Point(np.array([0, 60.0]), 0.0)),
        ),
        (
            replace(PLAN, family="quantile", quantile=0.5),
            False,
            m.Evaluate((), Point(np.zeros(2), 0.5)),
            m.Evaluate((), Point(np.zeros(2), 1e-3)),
        ),
    ],
    ids=["share", "ratio model", "point", "bandwidth"],
)
def test_a_request_cannot_single_out_a_row(hill, target, plan, as_target, mild, sharp):
    client = opened(hill, m.DescribeTarget(plan) if as_target else describe_source(plan, target))
    assert not isinstance(client.answer(mild), m.Refusal)
    assert client.answer(sharp).rule == "effective_size"


def test_four_clusters_are_too_few_to_sum_over(hill, target):
    client = opened(hill, describe_source(replace(PLAN, cluster="ward"), target))
    assert client.answer(m.SumInfluence((OWN,), "cluster")).rule == "min_count"


@pytest.mark.parametrize(
    ("covariate", "refused"),
    [
        ("C(n)", True),
        ("I(w * (n == 5))", True),
        ("I(w * (n < 10))", False),
        ("C(ward)", False),
        ("nine", False),
    ],
)
def test_a_targets_frame_does_not_list_its_rows(target, covariate, refused):
    answer = RunClient(target, as_target=True).answer(
        m.DescribeTarget(Plan("y ~ x", covariates=(covariate,)))
    )
    assert getattr(answer, "rule", None) == ("min_count" if refused else None)


@pytest.mark.parametrize(
    "plan", [Plan("log(y) ~ x"), Plan("day ~ x"), Plan("y ~ x", family="poisson"), Plan("y ~ x", weights="w")]
)
def test_an_error_names_no_row_and_no_count(hill, target, plan):
    request = describe_source(Plan("y ~ x"), target)
    with pytest.raises(InputError) as caught:
        RunClient(hill).answer(replace(request, plan=plan))
    assert not any(character.isdigit() for character in str(caught.value))
    assert hill.log[0]["contents"] == [str(caught.value)]


def test_an_offer_shows_allowed_columns_and_months_of_allowed_ones_only(hill):
    hill.amend(columns=("x", "day"))
    offer = hill.enquire(OFFER).offer
    assert [column.name for column in offer.columns] == ["x", "day"]
    # The last three rows fall in February.
    assert (offer.first_month, offer.last_month) == ("2020-01", "2021-01")
    hill.amend(columns=("x",))
    assert hill.enquire(OFFER).offer.first_month == ""
    assert [entry["outcome"] for entry in hill.log] == ["described"] * 2


def test_a_preview_meets_the_guards_and_spends_nothing(hill, target):
    def verdict(plan):
        found = hill.enquire(PREVIEW, describe_source(plan, target)).verdict
        return found.outcome, found.rule, found.budget_left

    near = replace(PLAN, where=("n != 7",))
    assert (verdict(PLAN), verdict(near)) == (("allowed", "", 1000), ("allowed", "", 1000))
    assert verdict(Plan("y ~ nine")) == ("refused", "min_count", None)
    assert [(entry["outcome"], entry["charged"]) for entry in hill.log] == [("checked", 0)] * 3
    opened(hill, describe_source(PLAN, target))
    assert verdict(near) == ("held", "max_leverage", None)
    hill.amend(study_budget=0.001)
    assert verdict(PLAN) == ("refused", "study_budget", None)
    hill.amend(previews=5)
    assert verdict(PLAN) == ("refused", "previews", None)
    hill.amend(manual_approval=True)
    assert verdict(Plan("y ~ nine")) == ("held", "manual_approval", None)
    assert not hill.control.ledger.pending()
