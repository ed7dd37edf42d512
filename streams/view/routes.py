"""What the live map's server answers at each path. Every answer is compressed."""

import functools
import re
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar
from urllib.parse import parse_qs

import numpy as np

from pif_engine.map_page.page import compress, render_page
from pif_engine.map_page.periods import as_json
from pif_engine.map_page.roads import map_facts, roads_json
from pif_engine.map_page.tiles import MapTiles, Tile
from streams.view.fleet import LiveFleet

Content = TypeVar("Content")

_TILE_PATH = re.compile("/tiles/(roads|traffic)/([0-9]{1,2})/([0-9]{1,5})/([0-9]{1,5})")
_NUMBER = re.compile("[0-9]{1,12}")


class Answer(NamedTuple):
    gzipped: bytes
    content_type: str = "application/json; charset=utf-8"


class Routes:
    def __init__(self, fleet: LiveFleet, title: str, credit: str | None) -> None:
        page, self._tiles = render_page(title), MapTiles(fleet.network)
        threading.Thread(target=self._tiles.prepare, name="map index", daemon=True).start()
        self.security_policy = f"{page.security_policy}; frame-ancestors 'none'"
        self._page = Answer(compress(page.html), "text/html; charset=utf-8")
        self._fleet_snapshot = _Snapshot(lambda: Answer(compress(fleet.fleet_json())), 0.2)
        self._traffic_at = functools.lru_cache(8)(lambda end_time: _Snapshot(lambda: fleet.traffic_at(end_time), 1.0))
        self._road_tile = functools.lru_cache(256)(lambda tile: compress(self._tiles.roads(tile)))
        self._documents: dict[str, Callable[[str], bytes]] = {
            "/outline": lambda _: as_json(fleet.traffic.outline() | map_facts(fleet.network, credit)),
            "/roads": lambda query: roads_json(fleet.network, np.array(_NUMBER.findall(query), np.int64)),
            "/traffic": self._traffic_json,
            "/day": lambda query: fleet.day_json(_number(query, "direction"), _number(query, "corridor")),
            "/vehicle": lambda query: fleet.vehicle_json(parse_qs(query).get("id", [""])[0]),
        }

    def answer(self, path: str, query: str) -> Answer | None:
        if path == "/":
            return self._page
        if path == "/fleet":
            return self._fleet_snapshot.get()
        if path in self._documents:
            return Answer(compress(self._documents[path](query)))
        if not (found := _TILE_PATH.fullmatch(path)) or not (tile := Tile(*map(int, found.groups()[1:]))).exists:
            return None
        if found[1] == "roads":
            gzipped = self._road_tile(tile)
        else:
            gzipped = compress(self._tiles.traffic(tile, self._traffic(query)["period"]))
        return Answer(gzipped, "application/vnd.mapbox-vector-tile")

    def _traffic(self, query: str) -> dict[str, Any]:
        return self._traffic_at(_number(query, "time")).get()

    def _traffic_json(self, query: str) -> bytes:
        """Of the period's directions this has only the one that is asked for. The others come in tiles."""
        traffic, direction = self._traffic(query), _number(query, "direction")
        period = traffic["period"]
        is_asked = period["directions"] == (-1 if direction is None else direction)
        own = {name: period[name][is_asked] for name in ("directions", "kmh", "percents") if period[name] is not None}
        return as_json(traffic | {"period": period | own})


def _number(query: str, name: str) -> int | None:
    text = parse_qs(query).get(name, [""])[0]
    return int(text) if _NUMBER.fullmatch(text) else None


class _Snapshot(Generic[Content]):
    """A snapshot is shared by all browsers, so that more of them do not take more of the consumer's time."""

    def __init__(self, make: Callable[[], Content], lifetime_s: float) -> None:
        self._make, self._lifetime_s = make, lifetime_s
        self._lock, self._expiry = threading.Lock(), 0.0

    def get(self) -> Content:
        with self._lock:
            if time.monotonic() >= self._expiry:
                self._content = self._make()
                self._expiry = time.monotonic() + self._lifetime_s
            return self._content
