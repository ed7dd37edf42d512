"""Cuts a route into legs, and each leg into segments: the straight stretches between two nodes of the map.

The kernel cache watches no other file of this package, so these kernels use only this file and the engine.
"""

import math
from typing import NamedTuple

import numpy as np

from pif_engine.discovery.geometry import along_road_m, east_north_m, find_segment, frame_at, lon_lat_between
from pif_engine.jit import BufferFull, Record, kernel, subroutine
from pif_engine.model.thresholds import SAME_OFFSET_M
from pif_engine.network.arrays import Graph
from pif_engine.network.network import Network

SEGMENT = np.dtype(
    [
        *[(name, "i8") for name in ("from_point", "to_point", "from_node", "to_node")],
        *[(name, "f8") for name in ("length_m", "speed_mps")],
    ]
)
_USUAL_SEGMENTS_PER_PIECE = 8


class Waypoints(NamedTuple):
    """These are the places on a route between which its legs run."""

    links: np.ndarray
    offsets_m: np.ndarray
    piece_ends: np.ndarray  # The route has covered the pieces before this row when it reaches the place.


class RouteSegments(NamedTuple):
    rows: np.ndarray  # SEGMENT
    lon_lat: np.ndarray  # Segment `i` runs from row `i` to the next.
    leg_bounds: np.ndarray  # Leg `i` has the segments from entry `i` up to the next, and at least one.


def segments_of(network: Network, pieces: np.ndarray, waypoints: Waypoints) -> RouteSegments:
    piece_count = waypoints.piece_ends[-1] - waypoints.piece_ends[0]
    room = _USUAL_SEGMENTS_PER_PIECE * piece_count + len(waypoints.links)
    leg_bounds = np.zeros(len(waypoints.links), np.int64)
    while True:
        rows, lon_lat = np.empty(room, SEGMENT), np.empty((room + 1, 2))
        try:
            count = _cut_legs(network.lenient, network.inner_nodes, pieces, *waypoints, rows, lon_lat, leg_bounds)
        except BufferFull:
            room *= 4
        else:
            return RouteSegments(rows[:count], lon_lat[: count + 1], leg_bounds)


def road_bearings_deg(network: Network, links: np.ndarray, offsets_m: np.ndarray) -> np.ndarray:
    """Returns the direction of travel at each place, clockwise from north."""
    bearings_deg = np.empty(len(links))
    _find_bearings(network.lenient, links, offsets_m, bearings_deg)
    return bearings_deg


@kernel
def _cut_legs(
    graph: Graph,
    inner_nodes: np.ndarray,
    pieces: np.ndarray,
    links: np.ndarray,
    offsets_m: np.ndarray,
    piece_ends: np.ndarray,
    rows: np.ndarray,
    lon_lat: np.ndarray,
    leg_bounds: np.ndarray,
) -> int:
    out, count = RouteSegments(rows, lon_lat, leg_bounds), 0
    for leg in range(len(links) - 1):
        first = count
        for piece in pieces[piece_ends[leg] : piece_ends[leg + 1]]:
            link = graph.links[piece.link]
            count = _add_piece(graph, inner_nodes, link, piece.start_m, piece.end_m, out, first, count)
        if count == first:
            # The vehicle stood. Clients still expect a segment, whose nodes say where.
            link = graph.links[links[leg + 1]]
            along_m = along_road_m(link, offsets_m[leg + 1])
            point, _ = find_segment(graph.points, graph.roads[link.road], along_m)
            _write_segment(graph, inner_nodes, link, point, link.is_reversed != 0, out, count)
            _extend_segment(graph.points, point, along_m, along_m, out, count)
            count += 1
        leg_bounds[leg + 1] = count
    return count


@subroutine
def _add_piece(
    graph: Graph,
    inner_nodes: np.ndarray,
    link: Record,
    start_m: float,
    end_m: float,
    out: RouteSegments,
    first_of_leg: int,
    count: int,
) -> int:
    """Adds the segments that a piece of a link covers, and returns how many the route then has."""
    points, road = graph.points, graph.roads[link.road]
    from_m, to_m = along_road_m(link, start_m), along_road_m(link, end_m)
    if from_m == to_m:
        return count
    is_backward = to_m < from_m
    low_m, high_m = min(from_m, to_m), max(from_m, to_m)
    # A piece that ends at a node must not reach into the next segment by a rounding error.
    margin_m = min(SAME_OFFSET_M, (high_m - low_m) / 2)
    low_point, _ = find_segment(points, road, low_m + margin_m)
    high_point, _ = find_segment(points, road, high_m - margin_m)
    for i in range(high_point - low_point + 1):
        point = high_point - i if is_backward else low_point + i
        last = out.rows[max(count - 1, 0)]
        # A fix that is no waypoint does not divide the segment that it lies on.
        goes_on = count > first_of_leg and last.from_point == point + is_backward
        if not (goes_on and last.to_point == point + 1 - is_backward):
            _write_segment(graph, inner_nodes, link, point, is_backward, out, count)
            count += 1
        near_m = low_m if point == low_point else np.float64(points[point].along_m)
        far_m = high_m if point == high_point else np.float64(points[point + 1].along_m)
        enter_m, exit_m = (far_m, near_m) if is_backward else (near_m, far_m)
        _extend_segment(points, point, enter_m, exit_m, out, count - 1)
    return count


@subroutine
def _write_segment(
    graph: Graph, inner_nodes: np.ndarray, link: Record, point: int, is_backward: bool, out: RouteSegments, index: int
) -> None:
    """Starts a segment between `point` and the next point of the road, with no length yet."""
    if index == len(out.rows):
        raise BufferFull("segments")
    row = out.rows[index]
    row.from_point, row.to_point = (point + 1, point) if is_backward else (point, point + 1)
    row.from_node = _node_at(graph, inner_nodes, link.road, row.from_point)
    row.to_node = _node_at(graph, inner_nodes, link.road, row.to_point)
    row.length_m, row.speed_mps = 0.0, link.speed_mps


@subroutine
def _extend_segment(points: np.ndarray, point: int, from_m: float, to_m: float, out: RouteSegments, index: int) -> None:
    """Adds a stretch to a segment. Its ends are distances along the road."""
    if index == 0 and out.rows[0].length_m == 0:
        out.lon_lat[0, 0], out.lon_lat[0, 1] = _lon_lat_at(points, point, from_m)
    out.rows[index].length_m += abs(to_m - from_m)
    out.lon_lat[index + 1, 0], out.lon_lat[index + 1, 1] = _lon_lat_at(points, point, to_m)


@subroutine
def _lon_lat_at(points: np.ndarray, point: int, along_m: float) -> tuple[float, float]:
    start_m, end_m = points[point].along_m, points[point + 1].along_m
    share = (along_m - start_m) / (end_m - start_m) if end_m > start_m else 0.0
    return lon_lat_between(points, point, min(max(share, 0.0), 1.0))


@subroutine
def _node_at(graph: Graph, inner_nodes: np.ndarray, road: int, point: int) -> int:
    first_point = graph.roads[road].first_point
    if point == first_point:
        return graph.road_names[road].from_node
    if point == first_point + graph.roads[road].point_count - 1:
        return graph.road_names[road].to_node
    return inner_nodes[point - 2 * road - 1]


@kernel
def _find_bearings(graph: Graph, links: np.ndarray, offsets_m: np.ndarray, bearings_deg: np.ndarray) -> None:
    for i in range(len(links)):
        link = graph.links[links[i]]
        point, _ = find_segment(graph.points, graph.roads[link.road], along_road_m(link, offsets_m[i]))
        start_lon, start_lat = lon_lat_between(graph.points, point, 0.0)
        end_lon, end_lat = lon_lat_between(graph.points, point, 1.0)
        east_m, north_m = east_north_m(frame_at(start_lon, start_lat), frame_at(end_lon, end_lat))
        bearings_deg[i] = (math.degrees(math.atan2(east_m, north_m)) + 180 * link.is_reversed) % 360
