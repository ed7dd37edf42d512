"""A generated city, written as OSM.

It is planned on a grid of columns and rows, which is then bent. Every choice depends only on the seed and the place, so
a larger city holds the smaller one at its centre.
"""

import math
import os
from collections.abc import Iterator
from itertools import groupby, pairwise

import numpy as np
import osmium
from osmium.osm import mutable

from pif_engine.simulation.plane import plane_to_lon_lat

Place = tuple[float, float]  # A place is a column and a row. Junctions of streets are at whole numbers.
Tags = dict[str, str]

MID_ATLANTIC = (-35.0, 25.0)

_BLOCK_M = 115.0
_CORRIDOR_M = 150.0  # A river or a motorway widens its block by this much.
_ARTERIAL_SPACING = 6
_CORRIDOR_SPACING = 48
# The river runs between this row and the next, and the motorway between this column and the next.
_RIVER_ROW, _MOTORWAY_COLUMN = -5, 8
_DOWNTOWN_RADIUS = 6.5
_LINKS_PER_JUNCTION = 2.95
_NAMES = ("Alder", "Birch", "Cedar", "Dock", "Elm", "Ferry", "Garden", "Harbour", "Iris", "Juniper", "Kiln", "Linden")


def write_city(
    path: str | os.PathLike[str], links: int = 4000, seed: int = 0, origin: tuple[float, float] = MID_ATLANTIC
) -> None:
    """Writes a city of about this many links around `origin` (lon, lat). The suffix, .osm or .pbf, picks the format."""
    plan = _Plan(seed, radius=max(math.sqrt(links / _LINKS_PER_JUNCTION / math.pi), 4))
    ways = [*plan.streets(), *plan.avenue(), *plan.motorways()]
    node_ids: dict[Place, int] = {}
    way_nodes = [[node_ids.setdefault(place, len(node_ids) + 1) for place in places] for places, _ in ways]
    lon_lat = plane_to_lon_lat(*plan.metres(np.array(list(node_ids), float)), origin).tolist()
    with osmium.SimpleWriter(os.fspath(path), overwrite=True) as writer:
        for (place, node_id), (lon, lat) in zip(node_ids.items(), lon_lat, strict=True):
            writer.add_node(mutable.Node(id=node_id, location=(lon, lat), tags=plan.control_at(place)))
        for way_id, (nodes, (_, tags)) in enumerate(zip(way_nodes, ways, strict=True), start=1):
            writer.add_way(mutable.Way(id=way_id, nodes=nodes, tags=tags))


class _Plan:
    def __init__(self, seed: int, radius: float) -> None:
        self._seed = seed
        reach = math.ceil(1.2 * radius) + 1
        self._indices = range(-reach, reach + 1)
        self._phase = 2 * math.pi * self._chance(0, 0, 0)
        self._junctions = {(i, j) for i in self._indices for j in self._indices if self._is_built(i, j, radius)}

    def streets(self) -> Iterator[tuple[list[Place], Tags]]:
        for is_row in (True, False):
            for index in self._indices:
                for tags, run in groupby(self._indices, key=lambda step: self._block_tags(is_row, index, step)):
                    if tags:
                        steps = list(run)
                        places = [place for step in steps for place in self._block_places(is_row, index, step)]
                        places.append((steps[-1] + 1, index))
                        yield (places if is_row else [(across, along) for along, across in places]), tags

    def avenue(self) -> Iterator[tuple[list[Place], Tags]]:
        """Adds a diagonal avenue from the centre to the north-west, as far as the first river or motorway."""
        places: list[Place] = []
        while (-len(places), len(places)) in self._junctions and len(places) <= 6 * _ARTERIAL_SPACING:
            places.append((-len(places), len(places)))
        yield places, {"highway": "primary", "name": "Grand Avenue", "maxspeed": "50", "lanes": "4"}

    def motorways(self) -> Iterator[tuple[list[Place], Tags]]:
        """Adds the motorway's two carriageways, with a diamond of ramps at each arterial."""
        motorway = {"highway": "motorway", "ref": "M1", "oneway": "yes", "maxspeed": "100", "lanes": "3"}
        ramp = {"highway": "motorway_link", "oneway": "yes"}
        for column in filter(_is_motorway_column, self._indices):
            rows = [row for row in self._indices if _is_arterial(row) and self._block_tags(True, row, column)]
            for sign in (1, -1):
                lane, slip, terminal = (column + 0.5 + sign * aside for aside in (1 / 32, 1 / 8, 1 / 4))
                exits = rows[::sign]
                for start, end in pairwise(exits):
                    yield [(terminal, start), (slip, start + sign), (lane, start + 2 * sign)], ramp
                    yield [(lane, end - 2 * sign), (slip, end - sign), (terminal, end)], ramp
                if len(exits) > 1:
                    yield [(lane, row) for row in range(exits[0] + 2 * sign, exits[-1] - sign, sign)], motorway

    def control_at(self, place: Place) -> Tags:
        column, row = place
        if column % 3 == 0 and row % 3 == 0:
            return {"highway": "traffic_signals" if _is_arterial(column) or _is_arterial(row) else "stop"}
        if place in self._junctions and _is_downtown(column, row) and (column + row) % 2 == 0:
            return {"highway": "traffic_signals"}
        return {}

    def metres(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        column, row = places.T
        east_m = np.interp(column, self._indices, self._offsets_m(_MOTORWAY_COLUMN, salt=1))
        north_m = np.interp(row, self._indices, self._offsets_m(_RIVER_ROW, salt=2))
        suburban = np.clip((np.hypot(column, row) - 4) / 8, 0, 1)
        rows_from_river = (row - _RIVER_ROW + _CORRIDOR_SPACING / 2) % _CORRIDOR_SPACING - _CORRIDOR_SPACING / 2 - 0.5
        meander_m = 120 * np.sin(column / 4 + self._phase) * np.exp(-((rows_from_river / 5) ** 2))
        east_m += suburban * (130 * np.sin(row / 6 + self._phase) + 28 * np.sin(row / 1.7 + column / 3.1))
        north_m += suburban * (110 * np.sin(column / 7 - self._phase) + 24 * np.sin(column / 1.9 - row / 2.7))
        return east_m, north_m + meander_m

    def _offsets_m(self, corridor: int, salt: int) -> list[float]:
        corridors_passed = [(i - corridor - 1) // _CORRIDOR_SPACING + (corridor >= 0) for i in self._indices]
        return [
            _BLOCK_M * (i + 0.45 * (self._chance(salt, i, 0) - 0.5)) + _CORRIDOR_M * passed
            for i, passed in zip(self._indices, corridors_passed, strict=True)
        ]

    def _is_built(self, column: int, row: int, radius: float) -> bool:
        bearing = math.atan2(row, column) + self._phase
        if math.hypot(column, row) > radius * (1 + 0.1 * math.sin(3 * bearing) + 0.06 * math.cos(5 * bearing)):
            return False
        is_park = column % 3 and row % 3 and self._chance(3, column // 3, row // 3) < 0.1
        return not is_park or column == -row or _is_downtown(column, row)

    def _block_tags(self, is_row: bool, index: int, step: int) -> Tags | None:
        """Returns the tags of one block of a row or a column, or None if there is no street."""
        start, end = ((step, index), (step + 1, index)) if is_row else ((index, step), (index, step + 1))
        if start not in self._junctions or end not in self._junctions:
            return None
        name = _NAMES[index % len(_NAMES)]
        crosses_corridor = (
            _is_motorway_column(step) if is_row else step % _CORRIDOR_SPACING == _RIVER_ROW % _CORRIDOR_SPACING
        )
        if _is_arterial(index):
            highway = "secondary" if index % (2 * _ARTERIAL_SPACING) else "primary"
            tags = {"highway": highway, "name": f"{name} {'Road' if is_row else 'Boulevard'}", "lanes": "4"}
            return tags | {"bridge": "yes"} if crosses_corridor else tags
        if crosses_corridor:
            return None
        tags = {
            "highway": "residential" if index % 3 else "tertiary",
            "name": f"{name} {'Street' if is_row else 'Way'}",
        }
        if _is_downtown(*start) and _is_downtown(*end) and abs(index) < _ARTERIAL_SPACING - 1:
            return tags | {"oneway": "yes" if index % 2 else "-1", "maxspeed": "30"}
        return None if index % 3 and self._chance(4 + is_row, index, step) < 0.24 else tags

    def _block_places(self, is_row: bool, index: int, step: int) -> list[Place]:
        """Returns the places of a block as (along, across), without its far end."""
        if is_row and _is_motorway_column(step):
            return [(step, index), (step + 0.25, index), (step + 0.75, index)]
        if index % 3 == 0 or _is_downtown(index, step):
            return [(step, index)]
        return [(step, index), (step + 0.5, index + 0.14 * (self._chance(6 + is_row, index, step) - 0.5))]

    def _chance(self, salt: int, first: int, second: int) -> float:
        """Returns a repeatable random number from 0 to 1, by SplitMix64's mixing function."""
        bits = (((self._seed * 16 + salt) * 1_000_003 + first) * 1_000_003 + second + 0x9E3779B97F4A7C15) % 2**64
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
        return (bits ^ bits >> 31) / 2**64


def _is_arterial(index: float) -> bool:
    return index % _ARTERIAL_SPACING == 0


def _is_motorway_column(column: int) -> bool:
    return column % _CORRIDOR_SPACING == _MOTORWAY_COLUMN


def _is_downtown(column: float, row: float) -> bool:
    return math.hypot(column, row) < _DOWNTOWN_RADIUS
