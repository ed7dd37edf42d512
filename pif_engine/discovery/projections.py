"""The points of roads that are nearest to a fix, found through the R-tree."""

import math

import numpy as np

from pif_engine.discovery.geometry import Frame, east_north_m
from pif_engine.jit import Record, subroutine
from pif_engine.network.arrays import Graph


@subroutine
def project(graph: Graph, frame: Frame, radius_m: float, stack: np.ndarray, found: np.ndarray) -> int:
    """Fill `found` with each place within the radius where a road comes closest, and return how many there are.

    A hairpin or a loop comes closest more than once.
    """
    boxes, count, depth = graph.boxes, 0, 1
    stack[0] = len(boxes) - 1
    while depth > 0:
        depth -= 1
        box = boxes[stack[depth]]
        if box.road >= 0:
            count = _project_on_leaf(graph.points, graph.roads[box.road], box, frame, radius_m, found, count)
            continue
        for child in range(box.first, box.first + box.count):
            low, high = boxes[child].low, boxes[child].high
            dx = max(low[0] - frame.x, frame.x - high[0], 0.0)
            dy = max(low[1] - frame.y, frame.y - high[1], 0.0)
            dz = max(low[2] - frame.z, frame.z - high[2], 0.0)
            stack[depth] = child
            depth += dx * dx + dy * dy + dz * dz <= radius_m * radius_m
    return count


@subroutine
def _project_on_leaf(
    points: np.ndarray, road: Record, box: Record, frame: Frame, radius_m: float, found: np.ndarray, count: int
) -> int:
    last_point = road.first_point + road.point_count - 1
    east, north = east_north_m(frame, points[box.first])
    for i in range(box.first, box.first + box.count):
        next_east, next_north = east_north_m(frame, points[i + 1])
        run_east, run_north = next_east - east, next_north - north
        share = -(east * run_east + north * run_north) / max(run_east**2 + run_north**2, 1e-12)
        is_closest = share > 0 or i == road.first_point
        if share > 1 and i + 1 < last_point:
            after_east, after_north = east_north_m(frame, points[i + 2])
            is_closest = next_east * (after_east - next_east) + next_north * (after_north - next_north) >= 0
        share = min(max(share, 0.0), 1.0)
        squared = (east + share * run_east) ** 2 + (north + share * run_north) ** 2
        if is_closest and squared <= radius_m * radius_m:
            along_m = (1 - share) * points[i].along_m + share * points[i + 1].along_m
            count = _keep(found, count, box.road, along_m, math.sqrt(squared))
        east, north = next_east, next_north
    return count


@subroutine
def _keep(found: np.ndarray, count: int, road: int, along_m: float, distance_m: float) -> int:
    slot, farthest = count, 0
    for i in range(count):
        # The inside of a bend has a closest point on each of its segments; one of them is enough.
        if found[i].road == road and abs(found[i].along_m - along_m) < 1.5 * (distance_m + found[i].distance_m):
            slot = i
        if found[i].distance_m > found[farthest].distance_m:
            farthest = i
    if slot == len(found):
        slot = farthest
    if slot == count or distance_m < found[slot].distance_m:
        found[slot].road, found[slot].along_m, found[slot].distance_m = road, along_m, distance_m
    return max(count, slot + 1)
