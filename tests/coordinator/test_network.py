"""Runs through the queue, the server and real agents."""

import threading
import time
from contextlib import closing

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mhdc_coordinator.state.database import Database
from mhdc_coordinator.state.queue import Queue
from mhdc_core.errors import EstimationError, FederationError, InputError
from mhdc_net.protocol import POLL_SECONDS
from mhdc_net.tasks import Reply, Task
from tests.coordinator.loopback import Tallies, Tally, add, eventually, totals


def raising(error, once=lambda: True):
    def before():
        eventually(once)
        raise error

    return before


def answered(loopback, site):
    return loopback.database.query("SELECT 1 FROM tasks WHERE site = ? AND state = 'answered'", site)


def test_rounds_and_bytes_are_counted(loopback):
    loopback.agent("A")
    loopback.agent("B")
    with loopback.network("BA", local_target=Tally()) as network:
        assert totals(network.ask({"T": [add(1)]})) == {"T": [1]}
        assert (network.traffic.rounds, network.traffic.bytes) == (0, 0)
        answers = network.ask({"B": [add(np.ones(1000))], "A": [add(2), add(3)], "T": [add(4)]})
        assert totals(answers) == {"A": [2, 5], "B": [1000], "T": [5]}
        assert totals(network.ask({"A": [add(1)], "B": []})) == {"A": [6], "B": []}
    assert network.sources == ("A", "B")
    assert network.traffic.rounds == 2
    assert network.traffic.sent["A"] < 300 and 8000 < network.traffic.sent["B"] < 8200
    assert 16_000 < network.traffic.bytes < 17_000


def test_the_target_can_be_an_agent(loopback):
    data = Tallies()
    loopback.agent("T", data)
    with loopback.network("A") as network:
        assert totals(network.ask({"T": [add(3)]})) == {"T": [3]}
    assert (data.opened, network.traffic.rounds) == ([True], 0)


def test_answers_are_in_order_of_name_and_not_of_arrival(loopback):
    loopback.agent("A", Tallies(lambda: eventually(lambda: answered(loopback, "B"))))
    loopback.agent("B", Tallies(lambda: eventually(lambda: answered(loopback, "C"))))
    loopback.agent("C")
    with loopback.network("ABC") as network:
        answers = network.ask({"C": [add(3)], "A": [add(1)], "B": [add(2)]})
    assert list(totals(answers).items()) == [("A", [1]), ("B", [2]), ("C", [3])]


def test_the_first_error_by_name_is_raised_and_not_the_first_to_arrive(loopback):
    arrived = threading.Event()
    loopback.agent("A", Tallies(raising(EstimationError("A has 'x1'", "A has text"), arrived.is_set)))
    loopback.agent("B", Tallies(raising(InputError("B is empty"))))
    with loopback.network("AB", local_target=Tally(raising(InputError("T is empty")))) as network:
        network.deadlines.check = lambda run, awaited: list(awaited) == ["A"] and arrived.set()
        with pytest.raises(EstimationError, match=r"^A has text$"):
            network.ask({name: [add(1)] for name in "TBA"})


def test_an_unexpected_exception_is_named_without_its_values(loopback, caplog):
    loopback.agent("A", Tallies(raising(KeyError("patient 1234"))))
    with loopback.network("A") as network, pytest.raises(FederationError, match=r"A's .*KeyError") as caught:
        network.ask({"A": [add(1)]})
    assert "KeyError" in caplog.text
    assert "patient" not in str(caught.value) + caplog.text


def test_payloads_over_4_mib_travel_both_ways(loopback):
    values = np.random.default_rng(0).normal(size=1_200_000)
    loopback.agent("A")
    with loopback.network("A") as network:
        assert np.array_equal(network.ask({"A": [add(values)]})["A"][0].value, values)


@pytest.mark.parametrize(
    ("payload", "complaint"),
    [
        (b"\xff\xff", "not a well-formed"),
        (Reply().encode(), "0 parts for 1 requests"),
        (Reply((Tally().answer(add(np.nan)),)).encode(), "Score.value is not finite"),
    ],
    ids=["malformed", "short", "not finite"],
)
def test_a_bad_answer_is_blamed_on_its_site_and_asked_for_again(loopback, payload, complaint):
    connection = loopback.connection("A")
    loopback.background.submit(lambda: connection.post_reply(connection.next_task([]).task_id, payload))
    with loopback.network("A") as network, pytest.raises(FederationError, match=f"^A sent .*{complaint}"):
        network.ask({"A": [add(1)]})
    loopback.agent("A")
    with loopback.network("A") as network:
        assert totals(network.ask({"A": [add(1)]})) == {"A": [1]}


def test_a_silent_site_is_named_but_a_slow_one_is_waited_for(loopback):
    loopback.start_server(attend_seconds=0.1)
    loopback.admit("Silent")
    loopback.agent("Slow", Tallies(lambda: time.sleep(1.8)))
    with loopback.network(["Slow", "Silent"], absence=1.2) as network:
        assert totals(network.ask({"Slow": [add(1)]})) == {"Slow": [1]}
    with (
        loopback.network(["Silent"], absence=0.2) as network,
        pytest.raises(FederationError, match=r"Silent gave no answer.*not connected"),
    ):
        network.ask({"Silent": [add(1)]})


def test_a_run_started_again_asks_only_for_the_rest(loopback):
    calls = []
    loopback.agent("A", Tallies(lambda: calls.append(1)))
    with loopback.network("A") as network:
        network.ask({"A": [add(1)]})
    with loopback.network("A") as network:
        assert totals(network.ask({"A": [add(1)]})) == {"A": [1]}
        assert len(calls) == 1
        assert totals(network.ask({"A": [add(1)]})) == {"A": [2]}
    with loopback.network("A") as network:
        assert totals(network.ask({"A": [add(5)]})) == {"A": [5]}
        assert totals(network.ask({"A": [add(1)]})) == {"A": [6]}


def test_a_restarted_agent_rebuilds_its_state(loopback):
    with loopback.network("A") as network:
        for value, total in [(1, 1), (10, 11), (100, 111)]:
            stop = loopback.agent("A")
            assert totals(network.ask({"A": [add(value)]})) == {"A": [total]}
            stop()


def test_an_agent_outlasts_the_server(loopback):
    loopback.agent("A")
    with loopback.network("A") as network:
        network.ask({"A": [add(1)]})
        loopback.start_server()
        assert totals(network.ask({"A": [add(2)]})) == {"A": [3]}


@pytest.mark.parametrize("restart", [False, True])
def test_data_that_changes_during_a_run_is_reported(loopback, restart):
    data = Tallies()
    stop = loopback.agent("A", data)
    with loopback.network("A") as network:
        network.ask({"A": [add(1)]})
        data.version = "second"
        if restart:
            stop()
            loopback.agent("A", data)
        with pytest.raises(FederationError, match="A's file changed"):
            network.ask({"A": [add(1)]})
    with loopback.network("A", run="next") as network:
        assert totals(network.ask({"A": [add(1)]})) == {"A": [1]}


def test_runs_do_not_share_a_sites_state(loopback):
    loopback.agent("A")
    with loopback.network("A", run="one") as one, loopback.network("A", run="two") as two:
        found = [
            totals(network.ask({"A": [add(value)]}))["A"] for network, value in [(one, 1), (two, 10)] * 2
        ]
    assert found == [[1], [10], [2], [20]]


def test_sites_answer_on_one_blas_thread(loopback):
    if not threadpool_info():
        pytest.skip("threadpoolctl cannot control this BLAS")
    seen = []
    worker = loopback.worker(
        "A",
        Tallies(
            lambda: seen.extend(
                pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
            )
        ),
    )
    with threadpool_limits(2):
        worker.reply("id", Task("run", False, (), "", (add(1),)).encode(), recall=None)
    assert set(seen) == {1}


def test_sixty_waiting_sites_are_woken_by_a_driver_that_shares_only_the_file(loopback):
    sites = [f"site {number}" for number in range(60)]
    for site in sites:
        loopback.agent(site)
    eventually(lambda: all(member.connected for member in loopback.roster.members().values()))
    # A poll that had to run out before it saw its task would miss the deadline.
    with (
        closing(Database(loopback.path)) as database,
        loopback.network(sites, queue=Queue(database), deadline=POLL_SECONDS / 2) as network,
    ):
        for round_ in (1, 2):
            answers = network.ask({site: [add(number)] for number, site in enumerate(sites)})
            assert totals(answers) == {site: [round_ * number] for number, site in enumerate(sites)}
