"""Reads OpenStreetMap's PBF files."""

from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import osmium
from osmium.filter import TagFilter

from pif_engine.errors import PifError
from pif_engine.maps.osm.elements import OsmElement, OsmElements
from pif_engine.maps.osm.pbf_nodes import locate_nodes
from pif_engine.maps.osm.unusual_ways import ROAD_TAGS
from pif_engine.maps.osm.ways import Member, OsmRoads
from pif_engine.maps.source.profiles import Profile
from pif_engine.maps.source.source_map import SourceMap
from pif_engine.maps.source.tags import BARRIERS, node_controls


def read_pbf(path: Path, profile: Profile) -> SourceMap:
    # The path is made absolute, because osmium gives names such as "-" and "http:..." a meaning of their own.
    file = osmium.io.File(str(path.absolute()), "pbf")
    try:
        with osmium.io.Reader(file, osmium.osm.NOTHING) as reader:
            is_history = reader.header().has_multiple_object_versions
        return _read_history(file, profile) if is_history else _read(path, file, profile)
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise PifError(f"it is truncated, damaged or not an OSM file ({error})") from error


def _read(path: Path, file: osmium.io.File, profile: Profile) -> SourceMap:
    """Reads the roads first and then only their own nodes, since most nodes of an extract belong to buildings."""
    roads, point_counts, nodes = OsmRoads(profile), array("q"), array("q")
    is_road = TagFilter(*ROAD_TAGS)
    is_road.enable_for(osmium.osm.WAY)
    for item in osmium.FileProcessor(file, osmium.osm.WAY | osmium.osm.RELATION).with_filter(is_road):
        if isinstance(item, osmium.osm.Changeset) or item.deleted:
            continue
        if isinstance(item, osmium.osm.Relation):
            roads.add_relation(item.id, dict(item.tags), _members(item))
        elif isinstance(item, osmium.osm.Way) and roads.add_way(item.id, {tag.k: tag.v for tag in item.tags}):
            own_nodes = [node.ref for node in item.nodes]
            point_counts.append(len(own_nodes))
            nodes.extend(own_nodes)

    signs = ("highway", "traffic_signals"), ("crossing", "traffic_signals"), ("highway", "stop")
    is_control = TagFilter(*signs, *(("barrier", value) for value in BARRIERS))
    controlled = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(is_control)
    controls = {node.id: node_controls(dict(node.tags), profile) for node in controlled}
    ids = np.frombuffer(nodes, np.int64)
    return roads.source_map(ids, locate_nodes(path, ids), np.frombuffer(point_counts, np.int64), controls)


def _read_history(file: osmium.io.File, profile: Profile) -> SourceMap:
    """Reads a file with several versions of its elements.

    It cannot use osmium's fast filters, which would hide the version that deletes a road.
    """
    elements = OsmElements()
    for item in osmium.FileProcessor(file):
        if isinstance(item, osmium.osm.Changeset):
            continue
        element = OsmElement(item.id, item.version, item.deleted, dict(item.tags), [])
        if isinstance(item, osmium.osm.Node):
            elements.add_node(element, (item.lon, item.lat) if item.location.valid() else None)
        elif isinstance(item, osmium.osm.Way):
            elements.add_way(element._replace(members=[node.ref for node in item.nodes]))
        elif isinstance(item, osmium.osm.Relation):
            elements.add_relation(element._replace(members=list(_members(item))))
    return elements.source_map(profile)


def _members(relation: osmium.osm.Relation) -> Iterator[Member]:
    for member in relation.members:
        yield member.role, member.type, member.ref
