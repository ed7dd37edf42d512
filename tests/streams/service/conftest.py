from types import SimpleNamespace

import pytest

from pif_engine.maps.load import load_map
from pif_engine.simulation.city import write_city
from pif_engine.simulation.fleet import simulate_fleet
from tests.support.service import Deployment, file_messages


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """A map, a fleet's fixes in time order, and the messages that the file matcher makes of them."""
    path = tmp_path_factory.mktemp("town") / "town.osm"
    write_city(path, links=1500, seed=3)
    network = load_map(path)
    fixes = simulate_fleet(network, vehicles=24, duration_s=3000, interval_s=30, sensors=True, seed=3).fixes
    return SimpleNamespace(path=path, network=network, fixes=fixes, expected=file_messages(network, fixes))


@pytest.fixture
def deployment(broker, tmp_path, town):
    return Deployment(broker, tmp_path, town.path)
