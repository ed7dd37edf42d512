"""Steps joined into trajectories: their link traversals and their lines on the map."""

import numpy as np

from pif_engine.discovery.geometry import along_road_m, find_segment, lon_lat_between, lon_lat_on_link
from pif_engine.jit import Record, kernel, subroutine
from pif_engine.model.thresholds import SAME_OFFSET_M
from pif_engine.network.arrays import UNITS_PER_DEGREE, Graph
from pif_engine.results.outputs import NOT_AN_END

TRAVERSAL = np.dtype(
    [
        ("trajectory", "i4"),
        ("link", "i4"),
        *[(name, "f8") for name in ("start_offset_m", "end_offset_m", "enter_time", "exit_time")],
    ]
)
SPAN = np.dtype(
    [("first_step", "i8"), ("last_step", "i8"), ("end_traversal", "i8"), ("end_point", "i8"), ("length_m", "f8")]
)
"""A span is one trajectory, as far as a batch holds it."""


@kernel
def join_steps(steps: np.ndarray, pieces: np.ndarray, spans: np.ndarray, traversals: np.ndarray) -> tuple[int, int]:
    """Fill in `spans` and `traversals`, and return how many there are of each."""
    span_count, count, first_step, first_traversal, length_m = 0, 0, 0, 0, 0.0
    for i in range(len(steps)):
        step = steps[i]
        for k in range(step.first_piece, step.first_piece + step.piece_count):
            piece, row = pieces[k], traversals[max(count - 1, 0)]
            if (
                count == first_traversal
                or row.link != piece.link
                or abs(row.end_offset_m - piece.start_m) > SAME_OFFSET_M
            ):
                row = traversals[count]
                row.trajectory, row.link = span_count, piece.link
                row.start_offset_m, row.enter_time = piece.start_m, piece.enter_ms / 1000
                count += 1
            row.end_offset_m, row.exit_time = piece.end_m, piece.exit_ms / 1000
            length_m += abs(piece.end_m - piece.start_m)
        following = steps[min(i + 1, len(steps) - 1)]
        # A recording may lack the message that ended a trajectory.
        goes_on = following.vehicle == step.vehicle and following.trajectory_ms == step.trajectory_ms
        if step.reason != NOT_AN_END or i + 1 == len(steps) or not goes_on:
            if step.end_link >= 0:  # An end under another map has no place on this one.
                span = spans[span_count]
                span.first_step, span.last_step, span.end_traversal, span.length_m = first_step, i, count, length_m
                span_count += 1
            first_step, first_traversal, length_m = i + 1, count, 0.0
    return span_count, count


@kernel
def draw_lines(graph: Graph, steps: np.ndarray, spans: np.ndarray, traversals: np.ndarray, lon_lat: np.ndarray) -> None:
    """Write each span's points, at least two, and set its `end_point`."""
    count, first_traversal = 0, 0
    for i in range(len(spans)):
        span, first = spans[i], count
        for k in range(first_traversal, span.end_traversal):
            row = traversals[k]
            count = _draw(graph, graph.links[row.link], row.start_offset_m, row.end_offset_m, lon_lat, first, count)
        if count == first:
            end_m = np.float64(steps[span.last_step].end_offset_m)
            count = _draw(graph, graph.links[steps[span.last_step].end_link], end_m, end_m, lon_lat, first, count)
        if count == first + 1:
            lon_lat[count, 0], lon_lat[count, 1] = lon_lat[first, 0], lon_lat[first, 1]
            count += 1
        first_traversal, span.end_point = span.end_traversal, count


@kernel
def place_candidates(graph: Graph, candidates: np.ndarray, lon_lat: np.ndarray) -> None:
    """Writes the longitude and latitude of each candidate position."""
    for i in range(len(candidates)):
        lon_lat[i, 0], lon_lat[i, 1] = lon_lat_on_link(graph, candidates[i].link, candidates[i].offset_m)


@subroutine
def _draw(graph: Graph, link: Record, start_m: float, end_m: float, lon_lat: np.ndarray, first: int, count: int) -> int:
    road = graph.roads[link.road]
    start_point, start_share = find_segment(graph.points, road, along_road_m(link, start_m))
    end_point, end_share = find_segment(graph.points, road, along_road_m(link, end_m))
    lon, lat = lon_lat_between(graph.points, start_point, start_share)
    count = _add_point(lon_lat, first, count, lon, lat)
    for i in range(abs(end_point - start_point)):
        point = graph.points[start_point + 1 + i if end_point > start_point else start_point - i]
        count = _add_point(lon_lat, first, count, point.lon / UNITS_PER_DEGREE, point.lat / UNITS_PER_DEGREE)
    lon, lat = lon_lat_between(graph.points, end_point, end_share)
    return _add_point(lon_lat, first, count, lon, lat)


@subroutine
def _add_point(lon_lat: np.ndarray, first: int, count: int, lon: float, lat: float) -> int:
    lon, lat = np.rint(lon * 1e7) / 1e7, np.rint(lat * 1e7) / 1e7
    if count > first and lon == lon_lat[count - 1, 0] and lat == lon_lat[count - 1, 1]:
        return count
    lon_lat[count, 0], lon_lat[count, 1] = lon, lat
    return count + 1
