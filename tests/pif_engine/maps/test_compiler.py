import numpy as np
import pytest

from pif_engine.geodesy import to_xyz
from pif_engine.maps.load import load_map
from pif_engine.network import indexing
from pif_engine.network.arrays import DEAD_END_TURN, LEFT, NO_ID, RIGHT, STRAIGHT, U_TURN
from pif_engine.simulation.city import write_city
from tests.support.drawn import DrawnMap
from tests.support.networks import can_drive, link_ids, turns_from
from tests.support.random_town import random_town

CROSSING = """
     N
     |
W-w--X--e-E
     s
     S
"""


def kinds_from(drawn, letters):
    return {drawn.spell([turn["to_link"]]): turn["kind"] for turn in turns_from(drawn.network, drawn.link(letters))}


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    path = tmp_path_factory.mktemp("city") / "city.osm.pbf"
    write_city(path, links=3000)
    return load_map(path, cache=False)


@pytest.mark.parametrize("origin", [(10, 50), (-70, -33), (179.9996, -17), (0, 0), (15, 80)])
def test_lengths_and_turns_are_the_same_anywhere_on_earth(origin):
    drawn = DrawnMap(CROSSING, ["WwXeE", "NXS"], origin=origin)
    assert drawn.network.graph.links["length_m"][drawn.link("WX")] == pytest.approx(50, abs=0.05)
    assert kinds_from(drawn, "WX") == {"XE": STRAIGHT, "XN": LEFT, "XS": RIGHT, "XW": U_TURN}
    assert kinds_from(drawn, "XE") == {"EX": DEAD_END_TURN}


def test_the_extent_crosses_the_antimeridian():
    extent = DrawnMap(CROSSING, ["WXE"], origin=(179.9996, 0)).network.extent
    assert (extent.west, extent.east) == pytest.approx((179.9996, -179.9995), abs=1e-5)


def test_ways_are_split_only_where_roads_meet():
    drawn = DrawnMap(CROSSING, {"WwXeE": {"name": "Rua São João"}, "XS": {}, "Ne": {"highway": "footway"}})
    assert link_ids(drawn.network) == {"1:87:88", "1:88:87", "1:88:69", "1:69:88", "2:88:83", "2:83:88"}
    link = drawn.link("EX")
    assert np.allclose(drawn.network.link_lon_lat(link), [drawn.lon_lat(node) for node in "EeX"], rtol=0, atol=1e-7)
    assert drawn.network.road_name(drawn.network.graph.links["road"][link]) == "Rua São João"


def test_a_bridge_does_not_join_the_road_below():
    assert kinds_from(DrawnMap(CROSSING, ["WE", "NS"]), "WE") == {"EW": DEAD_END_TURN}


def test_a_bend_with_no_choice_is_straight():
    assert kinds_from(DrawnMap(CROSSING, ["WX", "XS"]), "WX")["XS"] == STRAIGHT


def test_a_tiny_segment_does_not_decide_a_turn():
    drawing = """
    A-------------------B
                        k-------------------C
                        D
    """
    assert kinds_from(DrawnMap(drawing, ["AB", "BkC", "BD"], cell_m=1), "AB")["BC"] == STRAIGHT


def test_a_reversed_one_way_runs_against_its_nodes():
    drawn = DrawnMap("A--B", {"AB": {"oneway": "-1"}})
    (link,) = drawn.network.graph.links
    assert (drawn.spell([0]), link["twin"], link["turn_count"]) == ("BA", -1, 0)


def test_a_loop_has_two_links_with_different_ids():
    drawn = DrawnMap("A--B--c\n   d--e", ["AB", "BcedB"])
    assert (drawn.link_id("BcedB"), drawn.link_id("BdecB")) == ("2:66:66", "2:66:66:2")
    assert can_drive(drawn.network, [drawn.link(letters) for letters in ("AB", "BcedB", "BcedB", "BA")])


def test_ids_survive_an_edit_elsewhere():
    drawing, ring = "P--A--c\n   d--B--Q\n\nY--Z", ["AcBdA", "PA", "BQ"]
    before, after = DrawnMap(drawing, ring), DrawnMap(drawing, [*ring, "YZ", "YP"])
    spellings = ["AcB", "BcA", "AdB", "BdA"]
    assert [before.link_id(s) for s in spellings] == [after.link_id(s) for s in spellings]
    assert len({before.link_id(s) for s in spellings}) == 4
    assert before.network.fingerprint != after.network.fingerprint


def test_long_segments_follow_the_ground():
    network = DrawnMap("A----B", ["AB"], cell_m=10_000).network
    assert np.diff(network.graph.points["along_m"]).max() <= 1000.1
    assert network.graph.links["length_m"][0] == pytest.approx(50_000, abs=1)
    assert set(network.link_nodes(0)[1:-1]) == {NO_ID}


@pytest.mark.parametrize(
    ("node", "tags", "field", "expected"),
    [
        ("X", {"highway": "traffic_signals"}, "signals", "EX NX SX WX"),
        ("w", {"highway": "traffic_signals"}, "signals", "WX XW"),
        ("w", {"highway": "traffic_signals", "traffic_signals:direction": "forward"}, "signals", "WX"),
        ("e", {"highway": "crossing", "crossing": "traffic_signals", "direction": "backward"}, "signals", "EX"),
        ("X", {"highway": "stop"}, "stop_signs", "EX NX SX WX"),
        ("X", {"highway": "stop", "stop": "minor"}, "stop_signs", "NX SX"),
        ("w", {"highway": "stop"}, "stop_signs", "XW"),
        ("w", {"highway": "stop", "direction": "forward"}, "stop_signs", "WX"),
    ],
)
def test_signals_and_stop_signs_face_the_right_links(node, tags, field, expected):
    drawn = DrawnMap(CROSSING, {"WwXeE": {"highway": "primary"}, "NXS": {}}, nodes={node: tags})
    assert sorted(drawn.spell(np.flatnonzero(drawn.network.graph.links[field])).split()) == expected.split()


def test_the_arrays_agree_with_each_other(city):
    points, _, roads, links, turns, names = city.graph
    numbers = np.arange(len(links))
    last_along_m = points["along_m"][roads["first_point"] + roads["point_count"] - 1]
    assert np.array_equal(links["length_m"], last_along_m.astype("f4")[links["road"]])
    assert np.array_equal(links["road"], np.repeat(np.arange(len(roads)), roads["link_count"]))
    assert np.array_equal(turns["from_link"], np.repeat(numbers, links["turn_count"]))
    assert np.array_equal(names["to_node"][turns["from_link"]], names["from_node"][turns["to_link"]])
    assert [city.link_index(city.link_id(link)) for link in numbers] == numbers.tolist()
    with pytest.raises(KeyError):
        city.link_index("no such link")


def test_the_tree_holds_every_segment_once_and_finds_it_by_either_end(city):
    tree, xyz = city.lenient.tree, to_xyz(*city.graph.lon_lat.T)
    held = [(road, first + step) for road, first, count in tree.leaves.tolist() for step in range(count)]
    roads = enumerate(city.graph.roads.tolist())
    assert sorted(held) == [(road, first + step) for road, (first, count, *_) in roads for step in range(count - 1)]
    for road, point in held[::7]:
        for end in (xyz[[point]], xyz[[point + 1]]):
            assert road in (near := city.roads_near(end, 0.0)) and len(near) < 40


def test_a_map_that_is_compiled_in_many_small_pieces_is_the_same(monkeypatch):
    whole = random_town(0).network
    monkeypatch.setattr(indexing, "PIECE_ROWS", 16)
    assert random_town(0).network.checksum == whole.checksum
