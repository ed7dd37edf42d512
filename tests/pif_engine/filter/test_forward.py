"""What the forward step keeps about a vehicle and its receiver, and how the live position uses it."""

import math

import pytest

from tests.support.drawn import DrawnMap
from tests.support.matching import Matched, lattices, model_with

ROAD = DrawnMap("A---------B", {"AB": {"oneway": "yes"}}, cell_m=500)


def layers_of(places, interval_s=10):
    [lattice] = lattices(ROAD.network, ROAD.fixes(places, interval_s), model_with())
    return lattice.layers


def test_sigma_rises_for_a_noisy_receiver_and_not_for_a_good_one():
    noisy, good = (layers_of([(100 * i, off_m * (-1) ** i) for i in range(1, 45)]) for off_m in (16, 1))
    assert noisy["sigma_m"][-1] == pytest.approx(16 * math.sqrt(math.pi / 2), abs=1)
    assert set(good["sigma_m"]) == {7}


def test_the_recent_speed_follows_the_route():
    speeds_mps = layers_of([(100, 0), (200, 0), (350, 0)])["recent_speed_mps"]
    assert speeds_mps.tolist() == pytest.approx([-1, 10, 15], abs=0.01)


def test_a_receiver_is_taken_to_jitter_by_sigma_until_it_shows_otherwise():
    assert layers_of([(100, 0), (108, 0), (100, 0)], 5)["is_standing"].tolist() == [1, 1, 1]
    assert layers_of([(100, 0)])["jitter_m"].tolist() == [7]


@pytest.mark.parametrize(("north_m", "drift_m"), [(6, 0), (-6, 12)])
def test_error_drift_is_the_change_in_the_error(north_m, drift_m):
    model = model_with("simple", weights={"error_drift": -1.0}, sigma_m=0.01, error_memory_seconds=20.0)
    [lattice] = lattices(ROAD.network, ROAD.fixes([(100, 6), (200, north_m)], 10), model)
    assert lattice.paths["log_weight"].tolist() == pytest.approx([-0.5 * math.log1p(drift_m**2 / 39)], abs=0.01)


def test_a_live_position_does_not_hang_back_at_a_junction():
    drawn = DrawnMap("A---B---C\n    |\n    D", ["AB", "BC", "BD"], cell_m=100)
    fixes = drawn.fixes([(200, 0), (300, 0), (400, -8)], 10)
    links = [
        drawn.spell([Matched(drawn, fixes, model=model).positions[-1]["link"]])
        for model in (model_with(), model_with(lagging_cost=0.0, offset_memory_seconds=0.0))
    ]
    assert links == ["BD", "AB"]
