"""What editors and histories mark as deleted."""

import osmium
import pytest

from pif_engine.maps.load import load_map
from tests.support.drawn import DrawnMap
from tests.support.networks import link_ids

DRAWN = DrawnMap("A--B--C\n   D", ["AB", "BC", "BD"], restrictions=[("no_right_turn", "AB", "B", "BD")])
NODES = '<node id="1" lon="0" lat="0"/><node id="2" lon="0.001" lat="0"/><node id="3" lon="0.002" lat="0"/>'
MARKS = ["action='delete'", 'visible="false"']


def way(attributes, *nodes, highway="primary"):
    tags = f'<tag k="highway" v="{highway}"/><tag k="oneway" v="yes"/>' if nodes else ""
    return f"<way {attributes}>" + "".join(f'<nd ref="{node}"/>' for node in nodes) + tags + "</way>"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "map.osm").write_text(text if "<osm" in text else f'<osm version="0.6">{text}</osm>')
        return load_map(tmp_path / "map.osm")

    return load


@pytest.mark.parametrize("mark", MARKS)
def test_a_deleted_way_is_gone_and_cuts_nothing(load, mark):
    network = load(NODES + way('id="7" action="modify"', 1, 2, 3) + way(f'id="8" {mark}', 2, 1))
    assert link_ids(network) == {"7:1:3"}


@pytest.mark.parametrize("mark", MARKS)
def test_a_deleted_restriction_does_not_bind(load, mark):
    assert load(DRAWN.osm_xml).restrictions_applied == 1
    network = load(DRAWN.osm_xml.replace("<relation ", f"<relation {mark} "))
    assert (network.restrictions_applied, network.restrictions_ignored) == (0, 0)


@pytest.mark.parametrize("mark", MARKS)
def test_a_way_runs_straight_past_a_deleted_node(load, mark):
    network = load(NODES + f'<node id="-4" {mark} lon="0.001" lat="0.005"/>' + way('id="-7"', 1, -4, 3))
    assert network.link_lon_lat(network.link_index("-7:1:3")).tolist() == [[0, 0], [0.002, 0]]


def test_a_restriction_among_new_ways_binds(load):
    text = DRAWN.osm_xml.replace(' id="', ' id="-').replace(' ref="', ' ref="-')
    assert load(text).restrictions_applied == 1


def test_the_deletions_of_a_change_file(load):
    kept, deleted = way('id="7"', 1, 2), way('id="8"', 2, 3)
    text = f'<osmChange version="0.6"><delete>{deleted}</delete><create>{NODES}{kept}</create></osmChange>'
    assert link_ids(load(text)) == {"7:1:2"}


@pytest.mark.parametrize("suffix", [".osm", ".osh.pbf"])
def test_the_last_version_in_a_history_counts(tmp_path, suffix):
    versions = [
        NODES.replace("/>", ' version="1"/>') + '<node id="3" version="2" lon="0.003" lat="0"/>',
        way('id="7" version="1"', 1, 2) + way('id="7" version="2"', 1, 3),
        way('id="8" version="1"', 2, 3) + way('id="8" version="2" visible="false"'),
        way('id="9" version="1"', 2, 1) + way('id="9" version="2"', 2, 1, highway="footway"),
    ]
    (tmp_path / "map.osm").write_text(f'<osm version="0.6">{"".join(versions)}</osm>')
    if suffix != ".osm":
        with osmium.SimpleWriter(tmp_path / f"map{suffix}") as writer:
            osmium.apply(tmp_path / "map.osm", writer)
    network = load_map(tmp_path / f"map{suffix}")
    assert link_ids(network) == {"7:1:3"}
    assert network.extent.east == 0.003


def test_xml_and_pbf_round_coordinates_alike(tmp_path, load):
    nodes = '<node id="1" lon="-0.00000005" lat="0.00100025"/><node id="-2" lon="0.001000049" lat="-0.00000065"/>'
    network = load(nodes + way('id="7"', 1, -2))
    with osmium.SimpleWriter(tmp_path / "map.pbf") as writer:
        osmium.apply(tmp_path / "map.osm", writer)
    assert load_map(tmp_path / "map.pbf").fingerprint == network.fingerprint
