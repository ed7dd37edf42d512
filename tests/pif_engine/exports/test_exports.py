import csv
import io
import json

import geopandas
import networkx as nx
import pytest

from pif_engine.errors import PifError
from pif_engine.exports import travel_time_files as exports
from pif_engine.exports.shapes import of_links
from pif_engine.maps.load import load_map
from tests.support.avenue import T0, avenue, crossing, estimate, steps
from tests.support.schemas import validate


def text(export, results, network=None):
    return b"".join(export(results, of_links(network or avenue().network))).decode()


def test_geojson_draws_each_link_in_its_direction():
    results = estimate(steps((0, 0), (50, 500)))
    first, _ = json.loads(text(exports.geojson, results))["features"]
    assert validate("travel-times", first["properties"]) == results[0].message()
    assert first["geometry"]["coordinates"] == [pytest.approx(avenue().lon_lat(node), abs=1e-6) for node in "AxB"]
    assert json.loads(text(exports.geojson, [])) == {"type": "FeatureCollection", "features": []}


def test_geopandas_reads_the_geoparquet():
    def read(results):
        return geopandas.read_parquet(io.BytesIO(b"".join(exports.geoparquet(results, of_links(avenue().network)))))

    results = estimate(steps((0, 0), (50, 500)))
    table = read([results[0], results[1]._replace(way=None)])
    assert (table.crs.to_string(), len(read([]))) == ("OGC:CRS84", 0)
    assert {name: table[name][0] for name in results[0].fields()} == results[0].fields()
    assert list(table.geometry[0].coords) == [pytest.approx(avenue().lon_lat(node), abs=1e-6) for node in "AxB"]


def test_csv_keeps_a_link_id_as_text():
    (result,) = estimate(crossing())
    (row,) = csv.DictReader(text(exports.csv_table, [result._replace(link='=1+1,"x"', way=None)]).splitlines())
    assert (row["link"], row["way"], row["travel_time"]) == ('\'=1+1,"x"', "", "20.0")


def test_osrm_gets_each_pair_of_adjacent_nodes_once_with_its_windows_pooled():
    results = estimate(steps((0, 0), (25, 250)) + steps((0, 0), (50, 250), start=T0 + 900))
    a, x, b = map(ord, "AxB")
    assert text(exports.osrm_speeds, results) == f"{a},{x},24\n{x},{b},24\n"


def test_osrm_is_never_told_to_close_a_road():
    (result,) = estimate(crossing())
    assert text(exports.osrm_speeds, [result._replace(travel_time=9000.0)]) == "66,67,1\n"


def test_osrm_needs_osm_nodes():
    graph = nx.MultiDiGraph([("west", "east")])
    nx.set_node_attributes(graph, {"west": {"x": 0.0, "y": 0.0}, "east": {"x": 0.001, "y": 0.0}})
    with pytest.raises(PifError, match="this map has none"):
        text(exports.osrm_speeds, [], load_map(graph))
