"""Coroutines that share their rounds."""

import pytest

from mhdc_core.errors import EstimationError, FederationError
from mhdc_core.methods.method import SourceChoice
from mhdc_core.protocol.messages import Refusal
from mhdc_core.protocol.rounds import (
    TARGET,
    RefusedError,
    ask,
    ask_all,
    attempt,
    drive,
    together,
)
from mhdc_core.reasons import Cause, Reason


class Echo(int):
    """A request whose answer is text."""

    answer = str


class Echoes:
    """Sites that answer "site:request", unless they are among the `refusers`."""

    target, sources = "town", ("a", "b", "c")

    def __init__(self, refusers=()):
        self.refusers, self.calls = refusers, []

    def ask(self, requests):
        self.calls.append(requests)
        refusal = Refusal("min_count", "too few", Cause.FEW_ROWS)
        return {
            site: tuple(refusal if site in self.refusers else f"{site}:{request}" for request in batch)
            for site, batch in requests.items()
        }

    def run(self, steps):
        return drive(self, steps, lambda _: None)


def in_turn(*asks):
    answers = []
    for site, request in asks:
        answers.append((yield from ask(site, Echo(request))))
    return answers


def test_members_share_a_round_and_each_gets_its_own_answers():
    network = Echoes()
    members = [in_turn(("a", 1), ("b", 2)), in_turn(), together([in_turn(("a", 3)), in_turn(("c", 4))])]
    assert network.run(together(members)) == [["a:1", "b:2"], [], [["a:3"], ["c:4"]]]
    assert network.calls == [{"a": [1, 3], "c": [4]}, {"b": [2]}]


def test_sources_wait_while_a_member_talks_to_the_target():
    network = Echoes()
    members = [in_turn(("a", 1)), in_turn((TARGET, 2), (TARGET, 3), ("b", 4))]
    assert network.run(together(members)) == [["a:1"], ["town:2", "town:3", "b:4"]]
    assert network.calls == [{"town": [2]}, {"town": [3]}, {"a": [1], "b": [4]}]


def test_a_refusal_ends_only_the_member_that_met_it():
    members = [attempt(in_turn(("a", 1), ("b", 2))), attempt(in_turn(("b", 3), ("b", 4)))]
    refused, answered = Echoes(refusers=["a"]).run(together(members))
    assert isinstance(refused, EstimationError)
    assert str(refused) == "a: too few (rule min_count)"
    assert answered == ["b:3", "b:4"]


def test_an_answer_of_the_wrong_kind_is_a_failure_that_no_attempt_hides():
    request = Echo(1)
    request.answer = float
    with pytest.raises(FederationError, match="b answered with str"):
        Echoes().run(attempt(ask("b", request)))


def everyone(sources):
    return ask_all(dict.fromkeys([TARGET, *sources], Echo(1)))


def test_an_estimator_runs_again_without_those_who_refuse():
    left_out = {}
    answers = Echoes(refusers=["a", "c"]).run(SourceChoice("abc", left_out).without_refusers(everyone))
    assert answers == {TARGET: "town:1", "b": "b:1"}
    assert left_out == dict.fromkeys("ac", Reason(Cause.FEW_ROWS, "too few (rule min_count)"))


@pytest.mark.parametrize(("refusers", "named"), [(["town"], "the target"), (["a", "b", "c"], "c: too few")])
def test_nothing_runs_again_without_the_target_or_without_sources(refusers, named):
    network = Echoes(refusers)
    with pytest.raises(RefusedError, match=named):
        network.run(SourceChoice("abc", {}).without_refusers(everyone))
    assert len(network.calls) == 1
