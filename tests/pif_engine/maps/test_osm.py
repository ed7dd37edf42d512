import bz2
import gzip

import osmium
import pytest

from pif_engine.errors import PifError
from pif_engine.maps.load import load_map
from tests.support.drawn import DrawnMap
from tests.support.networks import can_drive, link_ids

DRAWN = DrawnMap("A--B--C\n   D", ["AB", "BC", "BD"], restrictions=[("no_right_turn", "AB", "B", "BD")])


def nodes(places):
    return "".join(f'<node id="{node}" lon="{step / 1000}" lat="0"/>' for node, step in places.items())


def one_way(way, refs):
    members = "".join(f'<nd ref="{ref}"/>' for ref in refs)
    return f'<way id="{way}">{members}<tag k="highway" v="primary"/><tag k="oneway" v="yes"/></way>'


@pytest.fixture
def load(tmp_path):
    def load(body):
        (tmp_path / "map.osm").write_text(f'<osm version="0.6">{body}</osm>')
        return load_map(tmp_path / "map.osm")

    return load


def save(folder, name):
    if "pbf" in name.lower():
        with osmium.SimpleWriter(osmium.io.File(str(folder / name), "pbf")) as writer:
            osmium.apply(DRAWN.write(folder / "plain.osm"), writer)
    else:
        pack = gzip.compress if name.endswith("gz") else bz2.compress if name.endswith("bz2") else bytes
        (folder / name).write_bytes(pack(DRAWN.osm_xml.encode()))
    return folder / name


@pytest.mark.parametrize(
    "name", ["a.osm", "a.osm.gz", "a.gz", "a.osm.bz2", "a.osm.pbf", "A.PBF", "a.xml", "map", "é 1.osm"]
)
def test_every_form_gives_the_same_map(tmp_path, name):
    assert load_map(save(tmp_path, name)).fingerprint == DRAWN.network.fingerprint


@pytest.mark.parametrize("name", ["a.osm", "a.osm.gz", "a.osm.bz2", "a.osm.pbf"])
@pytest.mark.parametrize("kept", [0.3, 0.9])
def test_a_truncated_file_is_one_clear_error(tmp_path, name, kept):
    path = save(tmp_path, name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(PifError, match=rf"^cannot load the map .*{name}: it is truncated[^\n]*$"):
        load_map(path)


@pytest.mark.parametrize("body", ["", nodes({1: 0}), one_way(1, [1, 2]), nodes({1: 0, 2: 0}) + one_way(1, [1, 2])])
def test_a_map_without_roads_says_so(load, body):
    with pytest.raises(PifError, match="no roads"):
        load(body)


def test_a_way_clipped_by_the_extract_keeps_its_pieces_apart(load):
    network = load(nodes({2: 2, 3: 3, 5: 5, 7: 7, 8: 8}) + one_way(9, range(1, 10)))
    assert link_ids(network) == {"9:2:3", "9:7:8"}


def test_an_editors_negative_ids(load):
    assert link_ids(load(nodes({-1: 0, 1: 1, -2: 2}) + one_way(-7, [-1, 1, -2, -3]))) == {"-7:-1:-2"}


def test_nodes_may_come_unsorted_and_after_the_ways(load):
    assert link_ids(load(one_way(7, [1, 2**33, 3]) + nodes({3: 2, 2**33: 1, 1: 0}))) == {"7:1:3"}


def test_a_way_that_two_joined_extracts_both_hold_counts_once(load):
    assert link_ids(load(nodes({1: 0, 2: 1, 3: 2}) + 2 * one_way(7, [1, 2, 3]))) == {"7:1:3"}


def test_a_way_of_no_length_still_joins_its_neighbours(load):
    network = load(nodes({1: 0, 2: 1, 3: 1, 4: 2}) + one_way(7, [1, 1, 2]) + one_way(8, [2, 3]) + one_way(9, [3, 4]))
    assert link_ids(network) == {"7:1:2", "9:3:4"}
    assert len(network.graph.points) == 4
    assert can_drive(network, [network.link_index("7:1:2"), network.link_index("9:3:4")])
