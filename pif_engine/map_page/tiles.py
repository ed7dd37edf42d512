"""The roads and the traffic of the live map, by tile and zoom, so that a browser gets only what it shows."""

import functools
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pif_engine.map_page.vector_tiles import EXTENT, Lines, encode_tile
from pif_engine.network.arrays import ROAD_CLASSES, lon_lat_of
from pif_engine.network.indexing import places_in, ranges, starts_of
from pif_engine.network.network import Network

MAX_ZOOM = 14  # The page enlarges these tiles for closer views. They alone have the names of the roads.
FROM_ZOOM = dict(zip(ROAD_CLASSES, (0, 0, 8, 9, 10, 11, 13), strict=True))
ALWAYS_SHOWN_ROADS = 10_000  # A map's best classes are shown at every zoom, for as long as they have this few roads.

_SEARCHED_FROM_ZOOM = 11  # A wider tile holds too many minor roads to find its major ones through the R-tree.
_PIXEL = EXTENT // 512
_MARGIN = 1 / 64  # A line just outside a tile can reach into it with its width.
_FARTHEST_OUTSIDE = 0.9  # The page cannot hold points that are further than this many tiles away.
_MAX_LAT = 85.05


class Tile(NamedTuple):
    zoom: int
    x: int
    y: int

    @property
    def exists(self) -> bool:
        return self.zoom <= MAX_ZOOM and max(self.x, self.y) < 1 << self.zoom

    def box(self) -> tuple[float, ...]:
        """Returns west, south, east and north, with a margin."""
        shares = np.array([-_MARGIN, 1 + _MARGIN])
        west, east = (self.x + shares) / 2**self.zoom * 360 - 180
        north, south = np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * (self.y + shares) / 2**self.zoom))))
        return west, south, east, north


class MapTiles:
    def __init__(self, network: Network) -> None:
        self._network, self._graph = network, network.lenient
        self._roads_in = functools.lru_cache(256)(self._find_roads)
        self._bounds_of_class, self._indexing = functools.cache(self._find_bounds), threading.Lock()

    def prepare(self) -> None:
        """Finds the major roads, which the first view of a large map would otherwise have to wait for."""
        self._roads_in(Tile(0, 0, 0))

    def roads(self, tile: Tile) -> bytes:
        roads = self._roads_in(tile)
        properties = {"road": roads, **self._looks(roads)}
        if tile.zoom == MAX_ZOOM:
            properties["name"] = np.array(list(map(self._network.road_name, roads.tolist())), object)
        return encode_tile("roads", self._lines(tile, 2 * roads), properties)

    def traffic(self, tile: Tile, period: Mapping[str, Any]) -> bytes:
        """Returns a line for each direction of a period that lies on a road of this tile."""
        is_here = places_in(self._roads_in(tile), period["directions"] >> 1) >= 0
        directions = period["directions"][is_here]
        values = {name: period[name][is_here] for name in ("kmh", "percents") if period[name] is not None}
        properties = {"road": directions >> 1, "direction": directions, **self._looks(directions >> 1), **values}
        return encode_tile("traffic", self._lines(tile, directions), properties)

    def _looks(self, roads: np.ndarray) -> dict[str, np.ndarray]:
        links = self._graph.links[self._graph.roads["first_link"][roads]]
        return {"class": links["road_class"], "two_way": (links["twin"] >= 0).astype(int)}

    def _lines(self, tile: Tile, directions: np.ndarray) -> Lines:
        roads = self._graph.roads[directions >> 1]
        counts, first = roads["point_count"].astype(np.int64), roads["first_point"]
        steps, is_reversed = ranges(np.zeros_like(counts), counts), np.repeat(directions & 1, counts)
        points = np.repeat(first, counts) + np.where(is_reversed, np.repeat(counts - 1, counts) - steps, steps)
        (lon, lat), tile_count = lon_lat_of(self._graph.points[points]).T, 2**tile.zoom
        # Each road is drawn on the side of the antimeridian where it starts, or where the tile is if that is nearer.
        start_lon, middle_lon = np.repeat(lon[starts_of(counts)], counts), (tile.x + 0.5) / tile_count * 360 - 180
        lon = lon - 360 * (np.rint((lon - start_lon) / 360) + np.rint((start_lon - middle_lon) / 360))
        x = (lon / 360 + 0.5) * tile_count - tile.x
        y = (0.5 - np.arcsinh(np.tan(np.radians(lat.clip(-_MAX_LAT, _MAX_LAT)))) / (2 * np.pi)) * tile_count - tile.y
        # In a wider tile, points are moved onto a grid of about a pixel, where short roads vanish.
        step = 1 if tile.zoom == MAX_ZOOM else _PIXEL // 2 if tile.zoom >= _SEARCHED_FROM_ZOOM else _PIXEL
        xy = np.column_stack([x, y]).clip(-_FARTHEST_OUTSIDE, 1 + _FARTHEST_OUTSIDE)
        return Lines(step * np.rint(xy * EXTENT / step).astype(np.int64), counts)

    def _find_roads(self, tile: Tile) -> np.ndarray:
        """Returns the numbers of the roads that the tile shows, in ascending order."""
        west, south, east, north = tile.box()
        worst_class = sum(zoom <= tile.zoom for zoom in FROM_ZOOM.values()) - 1
        if tile.zoom >= _SEARCHED_FROM_ZOOM:
            roads = self._network.roads_in_box(west, south, east, north)
            is_small = len(self._graph.road_names) <= ALWAYS_SHOWN_ROADS
            return roads if is_small else roads[self._looks(roads)["class"] <= worst_class]
        few = int(np.count_nonzero(np.cumsum(self._classes[1]) <= ALWAYS_SHOWN_ROADS))
        best_class = int(np.flatnonzero(self._classes[1])[0])
        found = []
        for road_class in range(max(worst_class, best_class, few - 1) + 1):
            with self._indexing:
                roads, low, high = self._bounds_of_class(road_class)
            found.append(roads[((low <= (east, north)) & (high >= (west, south))).all(axis=1)])
        return np.sort(np.concatenate(found))

    @functools.cached_property
    def _classes(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the class of each mapped road, and the number of roads in each class."""
        classes = self._graph.links["road_class"][self._graph.roads["first_link"][: len(self._graph.road_names)]]
        return classes, np.bincount(classes, minlength=len(ROAD_CLASSES))

    def _find_bounds(self, road_class: int) -> tuple[np.ndarray, ...]:
        """Returns the roads of a class, and the least and the greatest longitude and latitude of each."""
        roads = np.flatnonzero(self._classes[0] == road_class)
        counts = self._graph.roads["point_count"][roads]
        lon_lat = lon_lat_of(self._graph.points[ranges(self._graph.roads["first_point"][roads], counts)])
        return roads, *(
            each.reduceat(lon_lat, starts_of(counts)).astype(np.float32) for each in (np.minimum, np.maximum)
        )
