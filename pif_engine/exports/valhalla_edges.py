"""A history as a week of speeds for each edge of a user's Valhalla tiles."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pif_engine.history.calendar import HOURS
from pif_engine.history.history import History
from pif_engine.network.indexing import ranges
from pif_engine.network.network import Network

Locate = Callable[[dict[str, Any]], list[dict[str, Any]]]
"""Valhalla's `locate`, from a request to its parsed answer."""

Edges = dict[int, dict[int, float]]
"""This maps each edge's id to the metres of the edge that lie on each link."""

WEEK_HOURS, BUCKETS_PER_HOUR = 7 * HOURS, 12
MOST_GAP_M, MOST_ANGLE_DEG = 8.0, 40.0  # The tiles may be of an older or newer map than ours.
_TILE_BITS = (1 << 25) - 1  # These bits of an edge's id name its tile.
_LOCATIONS_AT_ONCE = 500
_SEARCH = {"radius": 0, "minimum_reachability": 0, "node_snap_tolerance": 0, "search_cutoff": 2 * MOST_GAP_M}


def find_edges(network: Network, locate: Locate) -> Edges:
    """Returns Valhalla's edges with the links that they lie on.

    Valhalla also cuts a street at each footpath, so the middle of every segment is looked up.
    """
    graph, edges = network.graph, defaultdict[int, dict[int, float]](lambda: defaultdict(float))
    counts = graph.roads["point_count"] - 1
    points, roads = ranges(graph.roads["first_point"], counts), np.repeat(np.arange(len(counts)), counts)
    starts, steps = graph.lon_lat[points], graph.lon_lat[points + 1] - graph.lon_lat[points]
    steps[:, 0] = _half_turn(steps[:, 0])
    headings_deg = np.degrees(np.arctan2(steps[:, 0] * np.cos(np.radians(starts[:, 1])), steps[:, 1]))
    metres = graph.points["along_m"][points + 1] - graph.points["along_m"][points]
    links = np.full((len(counts), 2), -1)
    links[graph.links["road"], graph.links["is_reversed"]] = graph.links["original"]
    middles = _half_turn(starts + steps / 2).tolist()
    for first in range(0, len(middles), _LOCATIONS_AT_ONCE):
        locations = [{"lon": lon, "lat": lat, **_SEARCH} for lon, lat in middles[first : first + _LOCATIONS_AT_ONCE]]
        request = {"locations": locations, "costing": "auto", "verbose": True}
        for segment, answer in enumerate(locate(request), first):
            for found in answer.get("edges") or ():
                angle_deg = abs(_half_turn(found["heading"] - headings_deg[segment]))
                link = int(links[roads[segment], int(angle_deg > 90)])
                is_along = min(angle_deg, 180 - angle_deg) <= MOST_ANGLE_DEG and found["distance"] <= MOST_GAP_M
                if link >= 0 and is_along:
                    edges[found["edge_id"]["value"]][link] += metres[segment]
    return edges


def week_kmh(history: History, edges: Edges) -> Iterator[tuple[int, np.ndarray]]:
    """Yields each edge's speed for every five minutes of a week without holidays, from local midnight on Sunday.

    The edges come tile by tile.
    """
    hours, middles = history.calendar.week_hours(), np.arange(WEEK_HOURS) + 0.5
    buckets = (np.arange(WEEK_HOURS * BUCKETS_PER_HOUR) + 0.5) / BUCKETS_PER_HOUR
    lengths_m = history.network.graph.links["length_m"]
    for edge, metres_of in sorted(edges.items(), key=lambda each: (each[0] & _TILE_BITS, each[0])):
        links, metres = np.array(list(metres_of)), np.array(list(metres_of.values()))
        edge_s = (metres / lengths_m[links]) @ history.usual.seconds_at_each(links, hours)
        yield edge, 3.6 * metres.sum() / np.interp(buckets, middles, edge_s, period=WEEK_HOURS)


def _half_turn(degrees: Any) -> Any:
    return (degrees + 180) % 360 - 180
