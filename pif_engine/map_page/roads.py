"""Roads as the page's own scripts know them: by number, with their points and names."""

from typing import Any

import numpy as np
import orjson

from pif_engine.geodesy import to_xyz
from pif_engine.map_page.tiles import FROM_ZOOM, MAX_ZOOM
from pif_engine.network.arrays import NO_ID, lon_lat_of
from pif_engine.network.indexing import ranges
from pif_engine.network.network import Network

UNITS_PER_DEGREE = 1_000_000
OSM_CREDIT = "© OpenStreetMap contributors"
_CELL_M, _AROUND_M = 500.0, 1200.0
_MOST_ROADS_AROUND_NOTHING = 50_000


def map_facts(network: Network, credit: str | None = None) -> dict[str, Any]:
    """Returns what the page must know before it can show any road."""
    if credit is None:
        credit = OSM_CREDIT if network.link_name(0)[0] != NO_ID else ""
    return {
        "credit": credit,
        "extent": list(network.extent),
        "from_zooms": list(FROM_ZOOM.values()),
        "max_zoom": MAX_ZOOM,
    }


def roads_json(network: Network, numbers: np.ndarray) -> bytes:
    """Returns these roads. Numbers that are of no mapped road are passed over."""
    graph = network.lenient
    numbers = numbers[numbers < len(graph.road_names)]
    roads = graph.roads[numbers]
    lon_lat = lon_lat_of(graph.points[ranges(roads["first_point"], roads["point_count"])])
    units, first_links = np.rint(lon_lat * UNITS_PER_DEGREE).astype(np.int64), graph.links[roads["first_link"]]
    document = {
        "numbers": numbers,
        "units_per_degree": UNITS_PER_DEGREE,
        "lon_lat_changes": np.diff(units, axis=0, prepend=0).ravel(),  # Small numbers compress well.
        "point_counts": roads["point_count"].copy(),
        "classes": first_links["road_class"].copy(),
        "two_way": (first_links["twin"] >= 0).astype(np.uint8),
        "reversed": first_links["is_reversed"].copy(),
        "names": list(map(network.road_name, numbers.tolist())),
    }
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


def roads_around(network: Network, roads: np.ndarray, lon_lat: np.ndarray) -> np.ndarray:
    """Returns the mapped roads within a kilometre or two of these roads and positions.

    If there are none, it returns the map's first roads, which show the user where the map lies.
    """
    graph = network.lenient
    own = graph.roads[np.unique(roads).astype(np.int64)]
    places = np.concatenate([lon_lat_of(graph.points[ranges(own["first_point"], own["point_count"])]), lon_lat])
    cells = np.unique(np.rint(to_xyz(*places.T) / _CELL_M), axis=0)
    found = network.roads_near(_CELL_M * cells, _AROUND_M)
    return found if len(found) else np.arange(min(len(graph.road_names), _MOST_ROADS_AROUND_NOTHING))
