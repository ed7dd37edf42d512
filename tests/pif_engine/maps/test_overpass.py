import json
from xml.etree.ElementTree import Element, SubElement, tostring

import pytest

from pif_engine.errors import PifError
from pif_engine.maps.load import load_map
from pif_engine.maps.source.layer_options import LayerOptions
from tests.support.networks import can_drive, link_ids, link_record

PLACES = {n: {"lat": lat, "lon": lon} for n, (lon, lat) in enumerate([(0, 0), (1e-3, 0), (2e-3, 0), (1e-3, 1e-3)], 1)}
NODES = [{"type": "node", "id": node, **place} for node, place in PLACES.items()]
SIGNAL = {**NODES[1], "tags": {"highway": "traffic_signals"}}
WAYS = [
    {"type": "way", "id": way, "nodes": nodes, "tags": {"highway": "primary", "oneway": "yes"}}
    for way, nodes in {7: [1, 2], 8: [2, 3], 9: [2, 4]}.items()
]
TURN = {
    "type": "relation",
    "id": 7,
    "members": [
        {"type": "way", "ref": 7, "role": "from", "geometry": [PLACES[1], PLACES[2]]},
        {"type": "node", "ref": 2, "role": "via"},
        {"type": "way", "ref": 9, "role": "to"},
    ],
    "tags": {"type": "restriction", "restriction": "no_left_turn"},
}
WITH_GEOMETRY = [{**way, "geometry": [PLACES[node] for node in way["nodes"]]} for way in WAYS]


def without(name, elements):
    return [{key: value for key, value in element.items() if key != name} for element in elements]


def add_xml(parent, name, item):
    element = SubElement(parent, name, {k: str(v) for k, v in item.items() if not isinstance(v, list | dict)})
    points = item.get("geometry") or [None] * len(item.get("nodes", []))
    for number, point in enumerate(points):
        add_xml(element, "nd", ({"ref": item["nodes"][number]} if "nodes" in item else {}) | (point or {}))
    for member in item.get("members", []):
        add_xml(element, "member", member)
    for key, value in item.get("tags", {}).items():
        SubElement(element, "tag", k=key, v=value)


@pytest.fixture(params=["json", "xml"])
def load(request, tmp_path):
    def load(elements, remark=None, options=None):
        root = Element("osm", version="0.6")
        SubElement(root, "note").text = "The data is from OpenStreetMap."
        for element in elements:
            add_xml(root, element["type"], element)
        if remark:
            SubElement(root, "remark").text = remark
        answer = {"version": 0.6, "osm3s": {}, "elements": elements} | ({"remark": remark} if remark else {})
        path = tmp_path / "interpreter"  # As a browser names it.
        path.write_text(json.dumps(answer, indent=1) if request.param == "json" else tostring(root, "unicode"))
        return load_map(path, options)

    return load


@pytest.mark.parametrize(
    "elements",
    [
        [*NODES, SIGNAL, *WAYS, TURN],
        [TURN, SIGNAL, *WAYS[::-1], *NODES[::-1]],
        [SIGNAL, *WITH_GEOMETRY, TURN],
        [*without("tags", WAYS), TURN, SIGNAL, *WAYS, TURN, *NODES, *without("tags", [*WAYS, TURN]), *NODES],
        [*without("nodes", WAYS), *without("tags", WITH_GEOMETRY), SIGNAL, TURN, {"type": "count", "id": 0}],
    ],
    ids=["body", "reversed", "geom", "repeated as skeletons", "tags apart from geometry"],
)
def test_every_kind_of_answer_gives_the_same_map(load, elements):
    network = load(elements)
    assert link_ids(network) == {"7:1:2", "8:2:3", "9:2:4"}
    assert (network.restrictions_applied, network.restrictions_ignored) == (1, 0)
    assert not can_drive(network, [network.link_index("7:1:2"), network.link_index("9:2:4")])
    assert link_record(network, "7:1:2")["signals"] == 1
    assert network.link_lon_lat(network.link_index("9:2:4")).tolist() == [[1e-3, 0], [1e-3, 1e-3]]


def test_ways_without_node_ids_meet_by_place(load):
    network = load(without("nodes", WITH_GEOMETRY))
    links = [network.link_index(link) for link in sorted(link_ids(network))]
    assert (len(links), can_drive(network, links[:2])) == (3, True)


def test_geometry_clipped_by_a_box(load):
    assert link_ids(load([{**WAYS[0], "nodes": [1, 2, 3], "geometry": [PLACES[1], PLACES[2], None]}])) == {"7:1:2"}


@pytest.mark.parametrize("elements", [[], WITH_GEOMETRY])
def test_a_partial_answer_is_refused(load, elements):
    with pytest.raises(PifError, match=r"did not finish it \(runtime error: Query timed out"):
        load(elements, ' runtime error: Query timed out in "print" at line 3 after 26 seconds. ')


def test_a_harmless_remark(load):
    assert len(link_ids(load(WITH_GEOMETRY, "runtime remark: Timeout is 180 and maxsize is 536870912."))) == 3


@pytest.mark.parametrize(
    ("elements", "cause"),
    [
        (WAYS, "without their nodes.*out geom"),
        (NODES + without("tags", WAYS), "lack tags.*out body"),
        ([{**NODES[0], "lat": "1,5"}], "line 1: .*'1,5'|element 1 is not"),
        (without("id", NODES), "the attribute 'id' is missing|element 1 is not"),
        ([{**WAYS[0], "nodes": [2**70]}], "line 1: |element 1 is not"),
    ],
)
def test_a_useless_answer_says_why(load, elements, cause):
    with pytest.raises(PifError, match=cause):
        load(elements)


def test_it_has_no_columns_to_name(load):
    with pytest.raises(PifError, match="only for a GeoJSON"):
        load(WITH_GEOMETRY, options=LayerOptions(id_column="id"))


def test_a_servers_error_page(tmp_path):
    (tmp_path / "city.json").write_text('<?xml version="1.0"?>\n<html><body>rate_limited</body></html>')
    with pytest.raises(PifError, match="a web page"):
        load_map(tmp_path / "city.json")


@pytest.mark.parametrize("lat", [91, float("nan")])
def test_a_node_in_no_valid_place_is_reported(load, caplog, lat):
    assert link_ids(load([*NODES[:3], {**NODES[3], "lat": lat}, *WAYS])) == {"7:1:2", "8:2:3"}
    assert "1 of its nodes, such as 4, have no valid longitude" in caplog.text
