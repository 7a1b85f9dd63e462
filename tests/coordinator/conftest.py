import os

import pytest

from tests.coordinator.deployment import Deployment
from tests.coordinator.loopback import Loopback
from tests.mhdc.cli.conftest import run

__all__ = ["run"]


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def loopback(tmp_path):
    with Loopback(tmp_path) as federation:
        yield federation


@pytest.fixture
def net(tmp_path, run, monkeypatch):
    """A coordinator's state and a study's files, with nothing set up or running yet."""
    monkeypatch.setattr("mhdc_site.client.calls._PERSIST_SECONDS", 0)
    with Deployment(tmp_path, run) as deployment:
        yield deployment
