from types import SimpleNamespace

import pytest

from tests.campaigns.deployment import Deployment
from tests.campaigns.relay import Relay
from tests.campaigns.trial import SOURCES, Trial, write_sites, write_study


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """One source dials through `relay`. The other enrols and dials through `proxy`. The target is a file."""
    folder = tmp_path_factory.mktemp("network")
    files = write_sites(folder)
    with (
        Deployment(folder) as deployment,
        Relay(deployment.port) as relay,
        Relay(deployment.port, deployment.enrol_port, proxy=True) as proxy,
    ):
        deployment.enrol(
            {source: files[source] for source in SOURCES},
            relays={SOURCES[0]: relay.port},
            proxies={SOURCES[1]: proxy.port},
        )
        trial = Trial(deployment, write_study(folder, target_is_agent=False))
        assert relay.carried
        assert proxy.carried
        yield SimpleNamespace(deployment=deployment, trial=trial, relay=relay, proxy=proxy)


@pytest.fixture
def links(network):
    """The relay and the proxy, which are mended afterwards."""
    yield network.relay, network.proxy
    for link in (network.relay, network.proxy):
        link.delay, link.lifetimes = 0.0, None
        link.restore()
