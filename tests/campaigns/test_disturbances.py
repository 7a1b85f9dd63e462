import random
import time

import pytest

from tests.campaigns.deployment import RUN, SERVE
from tests.campaigns.killing import run_with_kills
from tests.campaigns.trial import SOURCES


def run_with_cuts(trial, links, rounds, seconds, *, silently=False):
    """Returns how many cuts broke a connection and held the run up."""
    bitten = 0
    trial.begin()
    for number in rounds:
        trial.await_round(number)
        broken = sum(link.cut(silently=silently) for link in links)
        time.sleep(seconds())
        bitten += bool(broken and trial.place().owed)
        for link in links:
            link.restore()
    trial.verify(trial.deployment.result())
    return bitten


def test_a_run_outlives_a_kill_of_each_process(network, links):
    # The delay keeps each round open for long enough that no kill comes too late.
    for link in links:
        link.delay = 0.05
    moments = [(1, 0.5, SERVE), (2, 0.5, SOURCES[0]), (3, 0, RUN)]
    kills = run_with_kills(network.trial, moments)
    assert [kill.victim for kill in kills] == [SERVE, SOURCES[0], RUN]


def test_a_run_outlives_a_cut_on_slow_links(network, links):
    for link in links:
        link.delay = 0.05
    assert run_with_cuts(network.trial, links, [2], lambda: 0.3) == 1


@pytest.mark.slow
def test_links_cut_and_restored_in_every_round(network, links):
    draw, trial = random.Random(0), network.trial
    rounds = range(1, trial.rounds + 1)
    bitten = sum(run_with_cuts(trial, links, rounds, lambda: draw.uniform(0.1, 2)) for _ in range(3))
    print(f"{bitten} of {3 * len(rounds)} cuts held a run up.")
    assert bitten >= 2 * len(rounds)


@pytest.mark.slow
def test_links_that_go_silent(network, links):
    started = time.monotonic()
    assert run_with_cuts(network.trial, links, [2], lambda: 1, silently=True) == 1
    print(f"The run took {time.monotonic() - started:.0f} s.")


@pytest.mark.slow
def test_a_proxy_and_a_relay_that_drop_connections(network, links):
    before = [link.dropped for link in links]
    for link in links:
        # From within the handshake to a few messages after it.
        link.lifetimes = range(500, 9000)
        link.cut()
        link.restore()
    for _ in range(3):
        network.trial.begin()
        network.trial.verify(network.deployment.result())
    dropped = [link.dropped - earlier for link, earlier in zip(links, before, strict=True)]
    print(f"The relay dropped {dropped[0]} connections, and the proxy {dropped[1]}.")
    assert min(dropped) >= 3


@pytest.mark.slow
def test_200_ms_of_delay_each_way(network, links):
    for link in links:
        link.delay = 0.2
        # So that the handshakes are slow too.
        link.cut()
        link.restore()
    started = time.monotonic()
    network.trial.begin()
    network.trial.verify(network.deployment.result())
    print(f"The run took {time.monotonic() - started:.1f} s.")
