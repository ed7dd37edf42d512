"""Reads networkx graphs in OSMnx's conventions, and the GraphML that OSMnx saves."""

import ast
import math
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx
import numpy as np

from pif_engine.errors import PifError
from pif_engine.io.long_cells import wkt_parts
from pif_engine.io.text import SAVE_AS_UTF8, text_pieces
from pif_engine.io.xml_stream import XmlStream
from pif_engine.maps.source.polylines import (
    Polyline,
    integer_id,
    join_at_nodes,
    join_opposites,
    plain_text,
    source_points,
)
from pif_engine.maps.source.profiles import Profile
from pif_engine.maps.source.source_map import Line, LineCollector, SourceMap, Traits
from pif_engine.maps.source.tags import node_controls, road_traits
from pif_engine.network.arrays import NO_ID

Attributes = Mapping[str, Any]

_LIST_TAGS = ("maxspeed", "lanes", "access", "vehicle", "motor_vehicle", "motorcar", "psv", "bus", "taxi")


def read_graphml(path: Path, profile: Profile) -> SourceMap:
    with path.open("rb") as file:
        XmlStream().read(text_pieces(file, None, [], SAVE_AS_UTF8))  # networkx sets no limits of its own.
    try:
        with path.open("rb") as file:
            graph = networkx.read_graphml(file, force_multigraph=True)
    except (ParseError, networkx.NetworkXError, ValueError, LookupError) as error:
        raise PifError(f"it is truncated, damaged or not GraphML ({error})") from error
    return read_graph(graph, profile)


def read_graph(graph: networkx.Graph, profile: Profile) -> SourceMap:
    if not isinstance(graph, networkx.Graph):
        raise PifError(f"a map is a path or a networkx graph, not a {type(graph).__name__}")
    places = {node: _place(node, attributes) for node, attributes in graph.nodes(data=True)}
    edges = (_polyline(*edge, places, profile) for edge in _directed_edges(graph))
    polylines = join_opposites(edge for edge in edges if edge)
    points = source_points(polylines, graph.graph.get("crs"))
    highways = graph.nodes(data="highway")
    join_at_nodes(points, polylines, {node: node_controls({"highway": plain_text(each)}) for node, each in highways})
    return SourceMap(LineCollector(each.line for each in polylines).table(), points)


def _place(node: Hashable, attributes: Attributes) -> tuple[float, float]:
    try:
        return float(attributes["x"]), float(attributes["y"])
    except (KeyError, TypeError, ValueError) as error:
        raise PifError(f"node {node} needs the numbers x (longitude) and y (latitude)") from error


def _directed_edges(graph: networkx.Graph) -> Iterator[tuple[Hashable, Hashable, Attributes]]:
    for start, end, attributes in graph.edges(data=True):
        if graph.is_directed():
            yield start, end, attributes
        elif _is_one_way(attributes) and "from" in attributes:  # OSMnx keeps an undirected edge's direction here.
            is_forward = plain_text(attributes["from"]) == plain_text(start)
            yield (start, end, attributes) if is_forward else (end, start, attributes)
        else:
            yield start, end, attributes
            yield end, start, {**attributes, "geometry": _geometry(start, end, attributes)[::-1]}


def _polyline(
    start: Hashable,
    end: Hashable,
    attributes: Attributes,
    places: Mapping[Hashable, tuple[float, float]],
    profile: Profile,
) -> Polyline | None:
    traits = _traits(attributes, profile)
    if traits is None:
        return None
    shape = _geometry(start, end, attributes)
    if shape and math.dist(shape[-1], places[start]) < math.dist(shape[0], places[start]):
        shape.reverse()
    # A simplified edge lists its ways in no fixed order, so the lowest id stands for them.
    way_text = min(_texts(attributes.get("osmid")), key=lambda text: (len(text), text), default="")
    link_id = ":".join(filter(None, (way_text, plain_text(start), plain_text(end))))
    name = " / ".join(sorted(_texts(attributes.get("name")) or _texts(attributes.get("ref"))))
    line = Line(integer_id(way_text) if way_text else NO_ID, traits, name, (link_id, link_id))
    return Polyline(line, (places[start], *shape[1:-1], places[end]), (start, end))


def _traits(attributes: Attributes, profile: Profile) -> Traits | None:
    """Returns an edge's traits. An edge is one direction, but its `lanes` are those of its whole way."""
    tags = {key: ";".join(texts) for key in _LIST_TAGS if (texts := _texts(attributes.get(key)))}
    tags |= {key: min(texts) for key in ("junction", "service") if (texts := _texts(attributes.get(key)))}
    tags.setdefault("maxspeed", plain_text(attributes.get("speed_kph")))
    tags["oneway"] = "yes" if _is_one_way(attributes) else "no"
    choices = (
        road_traits({**tags, "highway": name}, profile)
        for name in sorted(_texts(attributes.get("highway")) or ["road"])
    )
    best = min(filter(None, choices), key=lambda traits: traits.road_class, default=None)
    return best._replace(backward=None) if best else None


def _is_one_way(attributes: Attributes) -> bool:
    return any(text.lower() in ("true", "yes", "1") for text in _texts(attributes.get("oneway")))


def _geometry(start: Hashable, end: Hashable, attributes: Attributes) -> list[tuple[float, float]]:
    geometry = attributes.get("geometry")
    if geometry is None or isinstance(geometry, float):  # A table leaves NaN where there is none.
        return []
    try:
        if isinstance(geometry, str):
            (geometry,) = wkt_parts(geometry)
        return [(float(point[0]), float(point[1])) for point in getattr(geometry, "coords", geometry)]
    except (TypeError, ValueError, IndexError, NotImplementedError) as error:
        raise PifError(f"the geometry of the edge from {start} to {end} is not a LineString") from error


def _texts(value: Any) -> list[str]:
    """Returns the texts of a value, of a list, or of a list as GraphML holds it: `['primary', 'trunk']`."""
    if isinstance(value, str) and value.startswith("[") and value.endswith("]"):
        try:
            value = ast.literal_eval(value)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return [value]
    values = value if isinstance(value, list | tuple | set | np.ndarray) else [value]
    return [text for item in values if (text := plain_text(item)) not in ("", "nan")]
