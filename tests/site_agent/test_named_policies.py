"""The policies open, standard and strict."""

import re
import tomllib
from dataclasses import replace
from math import inf

import pytest

from mhdc_core.errors import InputError
from mhdc_core.protocol import messages as m
from mhdc_core.study.plan import Plan
from mhdc_net.tasks import PREVIEW, Verdict
from mhdc_site.policy import Policy, policy_text
from tests.paths import ROOT
from tests.site_agent.stations import draw, federate, write_csv


@pytest.mark.parametrize("name", ["open", "standard", "strict"])
def test_a_name_means_the_same_alone_and_as_join_writes_it(name):
    expected = replace(Policy.named(name), columns=("x",))
    assert Policy.read(tomllib.loads(policy_text(["x"], name))["policy"]) == expected
    assert Policy.read({"name": name, "columns": ["x"]}) == expected
    assert expected.describe() == name


@pytest.mark.parametrize(("place", "name"), list(enumerate(["open", "standard", "strict"])))
def test_the_stewards_page_lists_the_keys_that_are_accepted_and_their_values(place, name):
    table = (ROOT / "docs/stewards.md").read_text().split("\n| Key |")[1].split("\n\n")[0]
    listed = {
        key: values.split("|")[place].strip(" `") for key, values in re.findall(r"\n\| `(\w+)` \|(.*)", table)
    }
    assert listed.keys() == vars(Policy()).keys()
    listed |= {"columns": '["n"]', "counts": '"n"'}
    found = Policy.read(tomllib.loads("\n".join(f"{key} = {value}" for key, value in listed.items())))
    assert found == replace(Policy.named(name), columns=("n",), counts="n")


def test_other_keys_take_the_place_of_the_named_values():
    policy = Policy.read({"name": "strict", "columns": [], "manual_approval": False, "total_budget": inf})
    assert (policy.min_count, policy.manual_approval, policy.total_budget) == (20, False, inf)
    assert policy.describe() == "strict, but with total_budget = inf, manual_approval = false"


def test_a_released_file_means_standard_with_its_own_values():
    table = tomllib.loads((ROOT / "tests/promises/format1/site.toml").read_text())["policy"]
    policy = Policy.read(table)
    assert (policy.name, policy.max_leverage) == ("standard", 0.5)
    assert (policy.study_budget, policy.total_budget) == (0.2, 0.5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"name": "strcit"}, 'Did you mean "strict"'),
        ({"max_leverage": 0}, "above 0 and at most 1"),
        ({"max_leverage": 50}, "at most 1"),
        ({"total_budget": -inf}, "total_budget must be"),
        ({"effective_size": 5}, "set min_count"),
        ({"near_duplicate": 5}, "set max_leverage"),
    ],
)
def test_a_mistake_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        Policy.read({"columns": []} | keys)


def test_an_open_site_answers_a_file_that_grows_by_a_row(hill, port, target):
    plan, rows = Plan("y ~ x", covariates=("w",)), draw(1)
    hill.policy = Policy.named("open")
    for size in range(40, 46):
        write_csv(hill.file, {name: values[:size] for name, values in rows.items()})
        assert not federate(plan, target, [hill]).excluded
    assert hill.enquire(PREVIEW, m.ListColumns(plan)).verdict == Verdict("allowed")
    assert {entry["total_limit"] for entry in hill.log} == {None}
    assert not hill.control.ledger.approvals()
