import random
import time

import pytest

from tests.campaigns.deployment import RUN, SERVE, wait_until
from tests.campaigns.killing import has_undelivered, run_with_kills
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


def test_a_run_outlives_kills_of_serve_and_of_run(network, links):
    # The delay keeps each round open for long enough that no kill comes too late.
    for link in links:
        link.delay = 0.05
    kills = run_with_kills(network.trial, [(1, 0, SERVE), (3, 0, RUN)])
    assert [kill.victim for kill in kills] == [SERVE, RUN]


def test_a_release_lost_with_its_link_and_its_agent_is_charged_once(network, links):
    deployment, trial, relay, site = network.deployment, network.trial, network.relay, SOURCES[0]
    relay.delay = 0.2
    trial.begin()
    trial.await_round(2)
    wait_until(lambda: has_undelivered(deployment, site), "a release")
    assert relay.cut()
    deployment.kill(site)
    assert has_undelivered(deployment, site)
    relay.delay = 0
    relay.restore()
    deployment.start(site)
    trial.verify(deployment.result())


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
