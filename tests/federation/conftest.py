import pytest

from tests.federation.loopback import Loopback


@pytest.fixture
def loopback(tmp_path):
    with Loopback(tmp_path) as federation:
        yield federation
