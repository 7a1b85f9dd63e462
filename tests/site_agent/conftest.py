import pytest

from tests.site_agent.stations import Station, draw, write_csv


def station(folder, name, seed):
    return Station(name, write_csv(folder / f"{name}.csv", draw(seed)), folder / name)


@pytest.fixture
def target(tmp_path):
    return station(tmp_path, "Town", 0)


@pytest.fixture
def hill(tmp_path):
    return station(tmp_path, "Hill", 1)


@pytest.fixture
def port(tmp_path):
    return station(tmp_path, "Port", 2)
