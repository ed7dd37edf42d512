"""Gathers OSM elements that come in any order, more than once, or marked as deleted."""

import re
from array import array
from typing import Any, NamedTuple

import numpy as np

from pif_engine.errors import PifError
from pif_engine.maps.osm.unusual_ways import ROAD_TAGS
from pif_engine.maps.osm.ways import OsmRoads
from pif_engine.maps.source.profiles import Profile
from pif_engine.maps.source.source_map import SourceMap
from pif_engine.maps.source.tags import Tags, node_controls
from pif_engine.network.arrays import UNITS_PER_DEGREE
from pif_engine.network.indexing import changes

Place = tuple[float, float]  # A place is a longitude and a latitude.

_NOWHERE = (999.0, 999.0)
_NO_NODE = -(1 << 62)  # In a way, this stands for a point that has neither an id nor a place.
_OF_A_WAY = -2  # This is the rank of a place that a way gives. The node's own element outranks it.
_FAILURE = re.compile(r"error|timed out|out of memory", re.IGNORECASE)


class OsmElement(NamedTuple):
    id: int
    version: int  # The version is 0 if the file has none.
    is_deleted: bool
    tags: dict[str, str]
    members: Any  # These are a way's node ids, or a relation's members.


def check_remark(remark: str) -> None:
    """Refuses an incomplete answer.

    A server that fails part of the way still sends a well-formed file, with a remark at its end.
    """
    if _FAILURE.search(remark):
        said = " ".join(remark.split())[:200]
        raise PifError(f"the server did not finish it ({said}); ask for a smaller area or a longer timeout")


class OsmElements:
    def __init__(self) -> None:
        # Each of these arrays has two numbers for each node.
        self._node_ranks, self._node_places = array("q"), array("d")
        # Each node with a barrier, a signal or a stop sign has its version, its bits and its tags here.
        self._controls: dict[int, tuple[int, int, Tags]] = {}
        self._ways: dict[int, OsmElement] = {}
        self._relations: dict[int, OsmElement] = {}

    def add_node(self, node: OsmElement, place: Place | None) -> None:
        if place or node.is_deleted:
            self._node_ranks.extend((node.id, 2 * node.version + node.is_deleted))
            self._node_places.extend(place or _NOWHERE)
        bits = node_controls(node.tags) | node_controls(node.tags, "bus") if node.tags else 0
        if bits or node.id in self._controls:
            copies = self._controls.get(node.id, (0, 0, {})), (node.version, bits, node.tags)
            self._controls[node.id] = max(copies, key=lambda copy: copy[:2])

    def way_node(self, node: int | None, place: Place | None) -> int:
        """Returns the id of a way's point.

        Overpass's `out geom` gives its place too, and `out tags geom` gives only that.
        """
        if place is None:
            return _NO_NODE if node is None else node
        if node is None:
            x, y = (round(degrees * UNITS_PER_DEGREE) for degrees in (place[0] + 180, place[1] + 90))
            node = -(x << 31 | y)
        self._node_ranks.extend((node, _OF_A_WAY))
        self._node_places.extend(place)
        return node

    def add_way(self, way: OsmElement) -> None:
        may_be_road = not way.tags or not ROAD_TAGS.isdisjoint(way.tags.items())
        if may_be_road or way.id in self._ways:
            self._ways[way.id] = _merged(self._ways.get(way.id), way._replace(members=array("q", way.members)))

    def add_relation(self, relation: OsmElement) -> None:
        self._relations[relation.id] = _merged(self._relations.get(relation.id), relation)

    def source_map(self, profile: Profile) -> SourceMap:
        roads = OsmRoads(profile)
        for relation in self._relations.values():
            if not relation.is_deleted:
                roads.add_relation(relation.id, relation.tags, relation.members)
        ways = [way for way in self._ways.values() if not way.is_deleted and roads.add_way(way.id, way.tags)]
        if self._ways and not any(way.tags or way.is_deleted for way in self._ways.values()):
            raise PifError("it has no roads: its ways lack tags or are of other kinds; ask Overpass for `out body`")
        nodes = np.concatenate([np.zeros(0, np.int64), *(way.members for way in ways)]).astype(np.int64)
        x_y, is_found, is_deleted = self._look_up(nodes)
        misplaced = np.unique(nodes[is_found & ~is_deleted & (np.abs(x_y[:, 1]) > 90 * UNITS_PER_DEGREE)]).tolist()
        if ways and not is_found.any():
            raise PifError("it has no roads: its ways come without their nodes; ask Overpass for `out geom`")
        # As in JOSM, a way runs straight past a deleted node.
        owners = np.repeat(np.arange(len(ways)), [len(way.members) for way in ways])[~is_deleted]
        controls = {node: node_controls(tags, profile) for node, (_, _, tags) in self._controls.items()}
        point_counts = np.bincount(owners, minlength=len(ways))
        source = roads.source_map(nodes[~is_deleted], x_y[~is_deleted], point_counts, controls)
        if not misplaced:
            return source
        loss = f"{len(misplaced):,} of its nodes, such as {misplaced[0]}, have no valid longitude and latitude"
        if np.isnan(source.points["lon"]).all():
            raise PifError(f"it has no roads: {loss}")
        return source._replace(losses=[f"{loss}, so their roads are cut there"])

    def _look_up(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the x and y of each node's latest version, whether the file has it, and whether it is deleted."""
        ids, ranks = np.append(self._node_ranks, np.array([_NO_NODE, _OF_A_WAY])).reshape(-1, 2).T
        order = np.lexsort((ranks, ids))
        latest = order[np.roll(changes(ids[order]), -1)]
        rows = latest[np.minimum(ids[latest].searchsorted(nodes), len(latest) - 1)]
        is_found = (ids[rows] == nodes) & (nodes != _NO_NODE)
        degrees = np.append(self._node_places, _NOWHERE).reshape(-1, 2)[rows]
        degrees[~is_found | ~(np.abs(degrees) <= 180).all(axis=1)] = _NOWHERE
        # Halves round away from zero, as osmium's do, so that a map and its PBF have one fingerprint.
        x_y = np.trunc(degrees * UNITS_PER_DEGREE + np.copysign(0.500001, degrees)).astype(np.int64)
        return x_y, is_found, is_found & (ranks[rows] % 2 == 1)


def _merged(known: OsmElement | None, new: OsmElement) -> OsmElement:
    """Merges two copies of an element.

    The later version wins. Copies of one version fill each other's gaps, because `out skel` leaves out the tags.
    """
    if known is None:
        return new
    if known.version and new.version and known.version != new.version:
        return max(known, new, key=lambda element: element.version)
    version, is_deleted = known.version or new.version, known.is_deleted or new.is_deleted
    return OsmElement(known.id, version, is_deleted, known.tags or new.tags, known.members or new.members)
