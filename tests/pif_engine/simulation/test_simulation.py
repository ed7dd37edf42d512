import numpy as np
import pytest

from pif_engine.errors import PifError
from pif_engine.geodesy import to_xyz
from pif_engine.maps.load import load_map
from pif_engine.network.summary import summarise
from pif_engine.simulation.city import write_city
from pif_engine.simulation.fleet import simulate_fleet
from tests.support.drawn import DrawnMap
from tests.support.networks import can_drive


def city(folder, name="city.osm.pbf", **options):
    write_city(folder / name, **options)
    return load_map(folder / name, cache=False)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return city(tmp_path_factory.mktemp("city"))


def test_a_city_has_about_the_size_asked_for_and_can_be_driven(network):
    facts = summarise(network)
    assert facts["links"] == pytest.approx(4000, rel=0.1)
    assert facts["mutually_reachable_links"] > 0.97 * facts["links"]
    assert facts["links_with_no_way_on"] == 0
    assert min(facts["one_way_links"], facts["links_with_signals"], facts["length_km_by_class"]["motorway"]) > 5


def test_the_seed_decides_the_city(tmp_path, network):
    assert city(tmp_path, "city.osm").fingerprint == network.fingerprint != city(tmp_path, seed=1).fingerprint


def test_a_larger_city_holds_the_smaller(tmp_path, network):
    larger = city(tmp_path, links=12_000)
    assert set(map(tuple, network.graph.lon_lat.tolist())) < set(map(tuple, larger.graph.lon_lat.tolist()))


def test_the_seed_decides_the_fleet(network):
    first, again, other = (simulate_fleet(network, vehicles=2, seed=seed).fixes.values.tobytes() for seed in (1, 1, 2))
    assert first == again != other


def test_the_truth_is_consistent(network):
    fleet = simulate_fleet(network, vehicles=5, duration_s=900, interval_s=1, noise_m=10)
    fixes = fleet.fixes.values
    assert len(fixes) == 4500 and (np.diff(fixes["time"]) >= 0).all()
    true_xyz = to_xyz(*fleet.true_lon_lat.T)
    errors_m = np.linalg.norm(to_xyz(fixes["lon"], fixes["lat"]) - true_xyz, axis=1)
    assert np.sqrt(np.mean(errors_m**2) / 2) == pytest.approx(10, rel=0.05)
    for number, vehicle_id in enumerate(fleet.fixes.vehicle_ids):
        route, rows = fleet.routes[vehicle_id], fleet.fixes.vehicles == number
        assert can_drive(network, route.links)
        assert np.array_equal(route.exit_times[:-1], route.enter_times[1:])
        places = route.enter_times.searchsorted(fixes["time"][rows], side="right") - 1
        assert np.array_equal(route.links[places], fleet.true_links[rows])
        link_starts_m = np.append(0, np.cumsum(network.graph.links["length_m"][route.links], dtype=float))
        driven_m = np.diff(link_starts_m[places] + fleet.true_offsets_m[rows])
        moved_m = np.linalg.norm(np.diff(true_xyz[rows], axis=0), axis=1)
        assert (moved_m <= driven_m + 0.01).all() and moved_m.sum() > 0.97 * driven_m.sum()
        assert (driven_m == 0).any(), "it never waited at a signal"


def test_sensors_across_the_antimeridian():
    drawn = DrawnMap("A--------B", ["AB"], cell_m=50, origin=(179.998, 10))
    fleet = simulate_fleet(drawn.network, vehicles=1, interval_s=5, sensors=True)
    fixes, is_eastward = fleet.fixes.values, fleet.true_links == drawn.link("AB")
    assert (np.abs(np.abs(fixes["lon"]) - 179.999) < 0.003).all()
    assert np.abs(fixes["heading"] - np.where(is_eastward, 90, 270)).max() < 30
    assert (fixes["speed"] > 2).all() and np.median(fixes["accuracy"]) == pytest.approx(8, rel=0.15)


def test_a_map_with_no_way_round_is_refused():
    with pytest.raises(PifError, match="no road leads back"):
        simulate_fleet(DrawnMap("A--B", {"AB": {"oneway": "yes"}}).network)
