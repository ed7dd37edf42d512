import sys

import networkx
import numpy as np
import pyproj
import pytest
import shapely

from pif_engine.errors import PifError
from pif_engine.maps.load import load_map
from pif_engine.network.arrays import NO_ID, ROAD_CLASSES
from tests.support.networks import can_drive, link_ids, link_record

PLACES = {1: (9.0, 50.0), 2: (9.002, 50.0), 3: (9.004, 50.0)}
BEND = (9.001, 50.001)


def osmnx_graph(project=lambda x, y: (x, y), crs="epsg:4326"):
    graph = networkx.MultiDiGraph(crs=crs)
    for node, place in PLACES.items():
        graph.add_node(node, **dict(zip("xy", project(*place), strict=True)))
    graph.nodes[2]["highway"] = "traffic_signals"
    shape = shapely.LineString([project(*place) for place in (PLACES[1], BEND, PLACES[2])])
    merged = {"highway": ["tertiary", "primary"], "maxspeed": ["25 mph", "30 mph"], "lanes": "4", "oneway": False}
    graph.add_edge(1, 2, osmid=[100, 99], geometry=shape, name=["B", "A"], **merged)
    graph.add_edge(2, 1, osmid=[99, 100], geometry=shape.reverse(), **merged)
    graph.add_edge(2, 3, osmid=7, highway="residential", oneway=True, lanes="2", maxspeed=np.nan, speed_kph=36.0)
    graph.add_edge(3, 1, osmid=8, highway="footway")
    return graph


def test_osmnx_conventions():
    network = load_map(osmnx_graph())
    assert link_ids(network) == {"99:1:2", "99:2:1", "7:2:3"}
    merged, one_way = link_record(network, "99:1:2"), link_record(network, "7:2:3")
    assert network.link_lon_lat(merged["twin"]).tolist() == [list(PLACES[2]), list(BEND), list(PLACES[1])]
    assert (ROAD_CLASSES[merged["road_class"]], merged["lanes"], merged["signals"]) == ("primary", 2, 1)
    assert (merged["speed_mps"], network.road_name(merged["road"])) == (pytest.approx(13.41, abs=0.01), "A / B")
    assert (one_way["speed_mps"], one_way["lanes"], one_way["twin"]) == (10, 2, -1)
    assert network.graph.link_names[network.link_index("99:1:2")].tolist()[:3] == (99, 1, 2)
    assert can_drive(network, [network.link_index("99:1:2"), network.link_index("7:2:3")])


@pytest.mark.parametrize("name", ["map.graphml", "map.graphml.gz"])
def test_graphml_holds_everything_as_text(tmp_path, name):
    graph, path = osmnx_graph(), tmp_path / name
    for *_, attributes in (*graph.nodes(data=True), *graph.edges(data=True)):
        attributes.update({key: str(value) for key, value in attributes.items()})
    networkx.write_graphml(graph, path)
    assert load_map(path).fingerprint == load_map(osmnx_graph()).fingerprint
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(PifError, match="truncated"):
        load_map(path)


def test_a_projected_graph_is_converted_or_clearly_refused(monkeypatch):
    project = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform
    assert load_map(osmnx_graph(project, pyproj.CRS(32632))).fingerprint == load_map(osmnx_graph()).fingerprint
    with pytest.raises(PifError, match="must state its reference system"):
        load_map(osmnx_graph(project, crs=None))
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(PifError, match=r"EPSG:32632.*gis extra"):
        load_map(osmnx_graph(project, "EPSG:32632"))


def test_a_bare_undirected_graph_with_named_nodes():
    graph = networkx.Graph([('say "a"', "b")])
    networkx.set_node_attributes(graph, {'say "a"': {"x": 0, "y": 0}, "b": {"x": 0.001, "y": 0}})
    network = load_map(graph)
    assert link_ids(network) == {'say "a":b', 'b:say "a"'}
    assert network.graph.link_names[0].tolist()[:3] == (NO_ID,) * 3
    assert network.graph.links["twin"].tolist() == [1, 0]


def test_an_undirected_osmnx_graph_keeps_its_one_ways():
    graph = networkx.MultiGraph()
    graph.add_nodes_from(osmnx_graph().nodes(data=True))
    graph.add_edge(1, 2, osmid=5, oneway=True, **{"from": 2, "to": 1})
    assert link_ids(load_map(graph)) == {"5:2:1"}


def test_parallel_edges_get_different_ids():
    graph = osmnx_graph()
    graph.add_edge(1, 2, osmid=99)
    assert {"99:1:2", "99:1:2:2"} < link_ids(load_map(graph))


@pytest.mark.parametrize(
    ("graph", "cause"),
    [(networkx.DiGraph(), "no roads"), (networkx.DiGraph([(1, 2)]), "node 1 needs"), ([], "not a list")],
)
def test_graphs_that_are_not_maps(graph, cause):
    with pytest.raises(PifError, match=cause):
        load_map(graph)
