"""A study of many jobs under a site's policy."""

import numpy as np
import pytest

from mhdc_coordinator.runs.jobs import run_jobs
from mhdc_core.errors import Error, EstimationError, FederationError
from mhdc_core.protocol import messages as m
from mhdc_core.study.groups import Group, in_group
from mhdc_core.study.plan import Plan
from mhdc_core.study.study import Study
from mhdc_net.tasks import HELD, PREVIEW
from mhdc_site.policy import ApprovalPendingError
from tests.site_agent.stations import Network, RunClient, Station, draw, federate, fit, write_csv

PLAN = Plan("y ~ 1", covariates=("x", "w"))


def station(folder, name, seed, **columns):
    rows = draw(seed, 1200) | {"half": np.arange(1200) % 2} | columns
    return Station(name, write_csv(folder / f"{name}.csv", rows), folder / name)


@pytest.fixture
def sites(tmp_path):
    return [station(tmp_path, name, seed) for seed, name in enumerate(["Town", "Hill", "Port"])]


class Steward(Network):
    """It approves whatever is held."""

    def ask(self, requests):
        answers = {}
        for name, batch in requests.items():
            try:
                answers |= super().ask({name: batch})
            except ApprovalPendingError as held:
                self.clients[name].station.control.ledger.decide(held.approval_id, True)
                answers |= super().ask({name: batch})
        return answers


def run(sites, by="half", network=Network, more=None, **options):
    town, *sources = sites
    keys = {"formula": "y ~ 1", "covariates": ["x", "w"], "by": by, "sources": {s.name: {} for s in sources}}
    study = Study.from_mapping(keys | {"target": {"name": town.name, "file": str(town.file)}} | (more or {}))
    agents = [town.name] if options.get("target_is_agent") else []
    return run_jobs(study, network(town, sources, **options), agents, lambda _: None)


@pytest.mark.parametrize("target_is_agent", [False, True])
def test_jobs_equal_single_fits_and_survive_restarts(sites, target_is_agent):
    found = run(sites, target_is_agent=target_is_agent, before=Station.restart)
    assert [job.group for job, _ in found.outcomes] == [{"half": "0"}, {"half": "1"}]
    for job, outcome in found.outcomes:
        alone = fit(job.study.plan, sites[0], sites[1:])
        for name, estimate in alone.estimates.items():
            np.testing.assert_array_equal(outcome.estimates[name].coef, estimate.coef)
            np.testing.assert_array_equal(outcome.estimates[name].vcov, estimate.vcov)


def test_jobs_take_the_rounds_of_one_study_and_one_approval(sites):
    town, hill, port = sites
    federate(PLAN, town, [hill, port])
    rounds = len(hill.log)
    for site in sites:
        site.amend(manual_approval=True)
    run(sites, network=Steward, target_is_agent=True)
    assert len(hill.log) == 2 * rounds
    assert [len(site.control.ledger.approvals()) for site in sites] == [1, 1, 1]
    for asked in (hill.control.ledger.approvals()[0]["asked"], hill.log[-1]["asked"]):
        assert (asked["by"], asked["groups"], asked["results"]) == (["half"], ["0", "1"], "2")
        assert "half" in asked["columns"] and "where" not in asked


@pytest.mark.parametrize(
    "more",
    [
        {"treatment": "arm"},
        {"covariates": "all"},
        {"missing": {"keep": True}},
        {"sources": {"H": {"where": "n > 100", "design": {"weights": "size"}}}},
    ],
)
def test_other_keys_work_in_groups_under_one_approval(tmp_path, more):
    columns = {"arm": np.arange(1200) // 2 % 2, "size": 1 + np.arange(1200) % 3}
    town, hill = (station(tmp_path, name, seed, **columns) for seed, name in enumerate("TH"))
    hill.amend(manual_approval=True)
    for job, outcome in run([town, hill], network=Steward, more=more).outcomes:
        alone = fit(job.study.plan, town, [hill])
        np.testing.assert_array_equal(outcome.estimates["lc-hdc"].coef, alone.estimates["lc-hdc"].coef)
    assert len(hill.control.ledger.approvals()) == 1


def test_a_small_group_is_refused_and_an_agent_does_not_name_it(sites):
    (_, large), (_, small) = run(sites, "nine").outcomes
    assert not isinstance(large, Error) and isinstance(small, EstimationError)
    found = run(sites, "nine", target_is_agent=True)
    assert [job.group for job, _ in found.outcomes] == [{"nine": "0"}] and "not name" in found.warnings[0]


def test_groups_that_together_nearly_repeat_a_study_are_held_whichever_comes_first(tmp_path):
    part = np.where(np.arange(1200) < 1, 2, np.arange(1200) % 2)
    town, hill, port = (station(tmp_path, name, seed, part=part) for seed, name in enumerate("THP"))
    federate(PLAN, town, [hill])
    assert hill.enquire(PREVIEW, m.OpenJobs(PLAN, ("part",))).verdict.outcome == HELD
    with pytest.raises(ApprovalPendingError):
        run([town, hill], "part")
    assert "Its sums in the group part = 1, with all that" in hill.control.ledger.pending()[0]["reason"]
    run([town, port], "part")
    for where in ((), ("part == 0", "n > 2")):
        with pytest.raises(ApprovalPendingError):
            federate(Plan("y ~ 1", where=where), town, [port])


def test_each_group_has_its_own_budget(tmp_path):
    few = (np.arange(1200) < 40).astype(int)
    town, hill = (station(tmp_path, name, seed, few=few) for seed, name in enumerate("TH"))
    hill.amend(study_budget=0.05)
    (_, large), (_, small) = run([town, hill], "few").outcomes
    assert not isinstance(large, Error) and "study_budget" in str(small)


def test_a_barred_column_cannot_make_groups(sites):
    sites[1].amend(columns=("y", "x", "w"))
    with pytest.raises(EstimationError, match='does not offer "half"'):
        run(sites[:2])


def test_one_groups_error_at_a_source_stops_no_other(tmp_path):
    x = draw(1, 1200)["x"]
    x[1] = np.inf
    (_, even), (_, odd) = run([station(tmp_path, "T", 0), station(tmp_path, "H", 1, x=x)]).outcomes
    assert not isinstance(even, Error) and "x is infinite" in str(odd) and "line" not in str(odd)


@pytest.mark.parametrize(
    "requests",
    [
        [m.SelectJob(0), m.ListColumns(PLAN)],
        [m.SelectJob(0), m.ListColumns(in_group(PLAN, ["half"], Group(("1",))))],
        [m.SelectJob(1)],
        [m.ListColumns(PLAN)],
        [m.OpenJobs(PLAN, ("ward",))],
    ],
)
def test_a_site_serves_only_the_jobs_that_were_opened(sites, requests):
    with pytest.raises(FederationError, match="does not fit the study"):
        RunClient(sites[1]).ask(m.OpenJobs(PLAN, ("half",), (Group(("0",)),)), *requests)
