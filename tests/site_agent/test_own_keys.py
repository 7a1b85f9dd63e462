"""A site's own `where` and `design` meet its policy like the study's."""

from dataclasses import replace

import numpy as np
import pytest

from mhdc_core.errors import Error
from mhdc_core.study.plan import OwnKeys, Plan, SampleDesign
from mhdc_site.policy import ApprovalPendingError
from tests.site_agent.stations import RunClient, assert_same, describe_source, draw, federate, fit, write_csv

PLAIN = Plan("y ~ x", covariates=("w",))


def at_hill(**keys):
    return replace(PLAIN, own_keys=(OwnKeys("Hill", **keys),))


def test_each_agent_is_sent_its_own_keys_alone(target, hill, port):
    write_csv(hill.file, draw(1) | {"ward": np.arange(400) % 40})
    plan = at_hill(where=("n >= 50",), design=SampleDesign(cluster="ward", weights="n"))
    found = federate(plan, target, [hill, port])
    assert_same(found, fit(plan, target, [hill, port]))
    assert (found.variance, found.sites["Hill"].rows, found.sites["Port"].rows) == ("cluster", 350, 400)
    assert hill.log[0]["asked"]["where"] == ["n >= 50"]
    assert not {"where", "weights", "clusters"} & port.log[0]["asked"].keys()


def test_its_columns_must_be_allowed(target, hill, port):
    hill.amend(columns=("y", "x", "w"))
    found = federate(at_hill(where=("secret > 0",)), target, [hill, port])
    assert 'does not offer "secret"' in found.excluded["Hill"]


def test_a_filter_that_drops_one_row_waits_for_the_steward(target, hill, port):
    federate(PLAIN, target, [hill, port])
    with pytest.raises(ApprovalPendingError):
        federate(at_hill(where=("n > 0",)), target, [hill, port])


def test_keys_that_are_not_yet_in_force_are_refused(target, hill):
    with pytest.raises(Error, match="keys of single sites"):
        RunClient(hill).answer(describe_source(at_hill(where=("n > 2",)), target))


def test_counts_come_only_from_the_column_that_the_policy_names(target, hill, port):
    plan = at_hill(design=SampleDesign(counts="ward"))
    hill.amend(columns=("y", "x", "w", "ward"))
    assert "under counts" in federate(plan, target, [hill, port]).excluded["Hill"]
    hill.amend(counts="ward")
    found = federate(plan, target, [hill, port])
    assert_same(found, fit(plan, target, [hill, port]))
    assert found.sites["Hill"].rows == 600
