import pytest

from pif_engine import load_map
from pif_engine.simulation.city import write_city


@pytest.fixture(scope="session")
def small_city(tmp_path_factory):
    path = tmp_path_factory.mktemp("small-city") / "city.osm.pbf"
    write_city(path, links=1500, seed=3)
    return load_map(path, cache=False)
