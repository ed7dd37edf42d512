"""Each doubt enters the lattice where it could matter, and nowhere else."""

import numpy as np
import pytest

from pif_engine.filter.records import OFF_MAP
from tests.support.drawn import DrawnMap
from tests.support.grid import ALONG, grid, noisy_drive
from tests.support.matching import Matched, lattices, model_with

ALONG_FJ = [(east, -120) for east in range(20, 640, 75)]


def opened(drawn, fixes):
    """Returns, for each doubt, the numbers of the layers that hold it."""
    [lattice] = lattices(drawn.network, fixes, model_with())
    states, paths, layers = lattice.states, lattice.paths, lattice.layers
    of_state, of_path = (np.repeat(np.arange(len(layers)), layers[count]) for count in ("state_count", "path_count"))
    found = {
        "skip": of_state[states["age_ms"] > 0],
        "off map": of_state[states["link"] == OFF_MAP],
        "lenient": of_path[paths["is_lenient"] > 0],
    }
    return {name: sorted(set(numbers.tolist())) for name, numbers in found.items() if len(numbers)}


@pytest.mark.parametrize("interval_s", [1, 5, 30])
def test_a_clean_drive_opens_no_doubt(interval_s):
    assert opened(grid(), noisy_drive(grid(), ALONG, interval_s, seed=0)) == {}


def test_a_wild_fix_opens_a_skip_in_its_own_layer():
    places = [*ALONG_FJ[:4], (400, 300), *ALONG_FJ[5:]]
    assert 4 in opened(grid(), grid().fixes(places))["skip"]


def test_a_repeated_position_opens_a_skip_unless_its_speed_is_zero():
    places = [*ALONG_FJ[:4], *ALONG_FJ[3:]]
    fixes = grid().fixes(places)
    assert opened(grid(), fixes)["skip"] == [4]
    fixes = grid().fixes(places, speed=7.5)
    fixes[3:5] = [fix._replace(speed=0.0) for fix in fixes[3:5]]
    assert "skip" not in opened(grid(), fixes)


def test_the_off_map_state_opens_only_for_a_fix_far_from_the_roads():
    for north_m, expected in [(-130, None), (-170, 4)]:
        places = [*ALONG_FJ[:4], (400, north_m), *ALONG_FJ[5:]]
        assert opened(grid(), grid().fixes(places)).get("off map", [None])[0] == expected


def test_the_lenient_graph_is_searched_from_the_fault_until_the_vehicle_is_past_it():
    drawn = grid(GH={"oneway": "-1"})
    layers = opened(drawn, drawn.fixes(ALONG_FJ))["lenient"]
    assert 2 <= layers[0] <= 3 and layers[-1] < len(ALONG_FJ) - 1


def test_small_misfits_add_up_until_they_open_the_lenient_graph():
    """A lawful street runs 16 m beside the one that is mapped the wrong way, so no one step fits badly enough."""
    drawing = "A" + "-" * 15 + "B" + "-" * 60 + "C" + "-" * 15 + "D\n\n" + " " * 19 + "E" + "-" * 54 + "F"
    drawn = DrawnMap(drawing, {"AB": {}, "BC": {"oneway": "-1"}, "CD": {}, "BEFC": {}}, cell_m=8)
    assert Matched(drawn, drawn.drive([(5, 0), (739, 0)], 10, 2)).broken_rules == {"BC": "one_way"}


@pytest.mark.parametrize(("interval_s", "north_m"), [(5, -25), (10, -22)])
def test_a_second_look_finds_the_parallel_road_that_the_beam_dropped(interval_s, north_m):
    """The fixes lie nearer to the wrong one of two roads, until the true one turns away."""
    drawing = "A--B\n    C" + "-" * 50 + "E\n    F" + "-" * 30 + "G" + "\n" * 19 + " " * 35 + "H"
    drawn = DrawnMap(drawing, ["AB", "BCE", "BFGH"], cell_m=20)
    places = [(5, 0), "B", (80, north_m), (690, north_m), (700, -50), (700, -400)]
    assert Matched(drawn, drawn.drive(places, 10, interval_s)).route == "AB BH"


def test_the_off_map_state_stays_shut_where_only_another_doubt_is_open():
    assert "off map" not in opened(grid(), grid().fixes([*ALONG_FJ[:4], *ALONG_FJ[3:]]))
