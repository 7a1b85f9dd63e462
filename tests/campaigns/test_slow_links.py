"""Large requests and replies over a line that takes longer to carry them than a sign of life may."""

import time

import numpy as np
import pytest

from mhdc_site.client import connection
from tests.campaigns.relay import Relay
from tests.coordinator.loopback import Loopback, add

MIB = 1 << 20


def echo(loopback, relay, size, seconds):
    """Sends `size` bytes to a site behind the relay, and gets as many back."""
    loopback.address = f"127.0.0.1:{relay.port}"
    loopback.agent("A")
    values = np.random.default_rng(0).normal(size=size // 8)
    with loopback.network("A", deadline=seconds) as network:
        assert np.array_equal(network.ask({"A": [add(values)]})["A"][0].value, values)


def relay_to(loopback):
    return Relay(int(loopback.address.rpartition(":")[2]))


@pytest.fixture
def hurried(tmp_path, monkeypatch):
    """A coordinator and an agent whose times are a twentieth of the real ones."""
    monkeypatch.setattr(connection, "_ATTEND_CALL_SECONDS", connection._ATTEND_CALL_SECONDS / 20)
    monkeypatch.setattr(connection, "_CHUNK_SECONDS", 0.1)
    with Loopback(tmp_path) as loopback:
        loopback.start_server(attend_seconds=0.5)
        yield loopback


def test_a_slow_line_carries_a_large_request_and_its_reply(hurried):
    with relay_to(hurried) as relay:
        relay.rate = 20 * 16_000
        echo(hurried, relay, MIB // 2, 30)


def test_a_line_that_drops_within_any_large_chunk_carries_them_too(hurried):
    with relay_to(hurried) as relay:
        relay.lifetimes = [150_000]
        echo(hurried, relay, 300_000, 30)
        assert relay.dropped >= 4


@pytest.mark.slow
def test_a_mebibyte_each_way_at_128_kbit(tmp_path):
    with Loopback(tmp_path) as loopback, relay_to(loopback) as relay:
        relay.rate, relay.delay = 16_000, 0.05
        started = time.monotonic()
        echo(loopback, relay, MIB, 240)
        print(f"It took {time.monotonic() - started:.0f} s, and the line needs {2 * MIB / relay.rate:.0f} s.")
        assert relay.connections == 1
