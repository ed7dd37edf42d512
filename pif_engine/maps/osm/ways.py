"""Makes a source map of OpenStreetMap's ways and relations, whichever format they came in."""

from array import array
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pif_engine.maps.osm.unusual_ways import as_ordinary_road, keep_link_ids, with_conditions_lifted
from pif_engine.maps.source.profiles import Profile
from pif_engine.maps.source.source_map import (
    SOURCE_POINT,
    Line,
    LineCollector,
    LineTable,
    Restriction,
    SourceMap,
    Traits,
)
from pif_engine.maps.source.tags import Tags, closed_road_traits, is_tunnel, restriction_rule, road_traits
from pif_engine.network.arrays import UNITS_PER_DEGREE
from pif_engine.network.indexing import pieces_of, places_in

# These say nothing of how a road is driven. Without them, most ways have the same tags as some earlier way.
_LABEL_KEYS = ("name", "ref", "alt_name", "old_", "source", "note", "wiki", "addr:", "tiger:", "surface", "destination")

Member = tuple[str, str, int]
"""A role, the first letter of a type, and an id."""


class _Kind(NamedTuple):
    traits: Traits
    is_tunnel: bool
    flags: tuple[bool, bool, bool]  # These are the three flags that `keep_link_ids` takes.


@lru_cache(1 << 15)
def _kind_of(items: tuple[tuple[str, str], ...], profile: Profile) -> _Kind | None:
    tags = dict(items)
    ordinary, is_lawful = as_ordinary_road(tags), road_traits(tags, profile) is not None
    if ordinary:
        open_traits = road_traits(ordinary, "any") if profile == "any" else None
    else:
        open_traits = road_traits(with_conditions_lifted(tags), profile)
    traits = open_traits or closed_road_traits(ordinary or tags)
    return traits and _Kind(traits, is_tunnel(tags), (is_lawful, bool(open_traits) and not is_lawful, bool(ordinary)))


class OsmRoads:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._lines, self._flags = LineCollector(), array("b")
        self._restrictions: dict[int, list[Restriction]] = {}
        self._bus_route_ways: set[int] = set()

    def add_way(self, way: int, tags: Tags) -> bool:
        """Adds a way if it is a road, and returns whether it is."""
        kind = _kind_of(tuple([item for item in tags.items() if not item[0].startswith(_LABEL_KEYS)]), self._profile)
        if kind:
            self._flags.extend(kind.flags)
            self._lines.add(Line(way, kind.traits, tags.get("name") or tags.get("ref", ""), is_tunnel=kind.is_tunnel))
        return kind is not None

    def add_relation(self, relation: int, tags: Tags, members: Iterable[Member]) -> None:
        if rule := restriction_rule(tags, self._profile):
            self._restrictions[relation] = list(_restrictions(rule, list(members)))
        elif self._profile == "bus" and tags.get("route") in ("bus", "trolleybus"):
            self._bus_route_ways.update(ref for _, kind, ref in members if kind == "w")

    def source_map(
        self, nodes: np.ndarray, x_y: np.ndarray, point_counts: np.ndarray, controls: dict[int, int]
    ) -> SourceMap:
        """Returns the source map.

        `nodes` has the roads' nodes in the order added, and an x or y out of range means that a node is missing.
        """
        lines, flags = self._lines.table(), np.frombuffer(self._flags, bool).reshape(-1, 3)
        firsts = np.sort(np.unique(lines.rows["way"], return_index=True)[1])
        if len(firsts) < len(lines.rows):  # Extracts that were merged can repeat a way.
            is_first = np.repeat(np.isin(np.arange(len(point_counts)), firsts), point_counts)
            nodes, x_y, point_counts = nodes[is_first], x_y[is_first], point_counts[firsts]
            lines, flags = lines._replace(rows=lines.rows[firsts]), flags[firsts]
        is_bus_route = np.isin(lines.rows["way"], list(self._bus_route_ways))
        if is_bus_route.any():
            lines = _with_limits(lines, ~is_bus_route)
        points, (is_lawful, may_open, is_unusual) = _points(nodes, x_y, point_counts, controls), flags.T
        is_closed = ~(is_lawful | keep_link_ids(points, is_lawful, may_open, is_unusual))
        restrictions = [each for of_relation in self._restrictions.values() for each in of_relation]
        return SourceMap(lines, points, restrictions, is_closed)


def _with_limits(lines: LineTable, is_limited: np.ndarray) -> LineTable:
    """Marks each road as one that buses seldom take, or not.

    Buses keep to their routes, so where a map has those, they decide.
    """
    variants = []
    for traits in lines.traits:
        for limit in (False, True):
            forward, backward = (each and each._replace(is_limited=limit) for each in (traits.forward, traits.backward))
            variants.append(traits._replace(forward=forward, backward=backward))
    rows = lines.rows.copy()
    rows["traits"] = 2 * rows["traits"] + is_limited
    return lines._replace(rows=rows, traits=variants)


def _points(nodes: np.ndarray, x_y: np.ndarray, point_counts: np.ndarray, controls: dict[int, int]) -> np.ndarray:
    points = np.zeros(len(nodes), SOURCE_POINT)
    points["line"] = np.repeat(np.arange(len(point_counts), dtype=np.int32), point_counts)
    points["vertex"] = points["node"] = nodes
    control_nodes = np.array(sorted(controls), np.int64)
    bits = np.array([*map(controls.get, control_nodes.tolist()), 0])  # The last is what other nodes look up.
    for piece in pieces_of(len(points)):
        lon, lat = x_y[piece].T / UNITS_PER_DEGREE
        points["lon"][piece], points["lat"][piece] = np.where((abs(lon) > 180) | (abs(lat) > 90), np.nan, lon), lat
        points["controls"][piece] = bits[places_in(control_nodes, nodes[piece])]
    return points


def _restrictions(rule: str, members: list[Member]) -> Iterator[Restriction]:
    def ids(role: str, kind: str) -> tuple[int, ...]:
        return tuple(member[2] for member in members if member[:2] == (role, kind))

    via_nodes = ids("via", "n")
    for from_way in ids("from", "w"):
        yield Restriction(rule, from_way, via_nodes[0] if via_nodes else None, ids("via", "w"), ids("to", "w"))
