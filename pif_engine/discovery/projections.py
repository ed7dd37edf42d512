"""The points of roads that are nearest to a fix, found through the R-tree."""

import math

import numpy as np

from pif_engine.discovery.boxes import boxes_within
from pif_engine.discovery.geometry import Chart, on_chart_m
from pif_engine.discovery.scratch import Scratch
from pif_engine.jit import BufferFull, Record, subroutine, unsigned
from pif_engine.jit.memory import lowest_bit, prefetch
from pif_engine.model.thresholds import SAME_BEND_RATIO
from pif_engine.network.arrays import FAN_OUT, Graph, RoadTree


@subroutine
def project(
    graph: Graph, tree: RoadTree, place: Record, chart: Chart, radius_m: float, scratch: Scratch, count: int
) -> int:
    """Adds to the first `count` projections each place within the radius where a road of this tree comes closest.

    Returns how many there then are. The new ones have the nearest first, so their order does not depend on the tree.
    A hairpin or a loop comes closest more than once.
    """
    queue, found, first_new = scratch.heap, scratch.projections[count:], count
    first, end = _find_leaves(tree, place, radius_m, queue)
    for i in range(first, end):
        leaf = tree.leaves[unsigned(queue[i])]
        prefetch(graph.roads, leaf.road)
        prefetch(graph.points, leaf.first_point)
        prefetch(graph.points, leaf.first_point + leaf.segment_count)
    count = 0
    for i in range(first, end):
        count = _project_on_leaf(graph, tree.leaves[unsigned(queue[i])], chart, radius_m, found, count)
    return first_new + _one_for_each_bend(found, count)


@subroutine
def _find_leaves(tree: RoadTree, place: Record, radius_m: float, queue: np.ndarray) -> tuple[int, int]:
    """Returns the span of the queue that then holds the numbers of the leaves that may be within the radius.

    It goes level by level, so that a box's children can be loading while its siblings are looked at.
    """
    boxes, leaf_count, bits_below = tree.boxes, len(tree.leaves), 3
    while 1 << bits_below < leaf_count:
        bits_below += 3  # FAN_OUT is 2 to the power of 3.
    first, end, first_box, queue[0] = 0, min(leaf_count, 1), 0, 0
    while bits_below > 0:
        next_first_box, queued = first_box + ((leaf_count - 1) >> bits_below) + 1, end
        bits_below -= 3
        last_child = (leaf_count - 1) >> bits_below
        if end + FAN_OUT * (end - first) > len(queue):
            raise BufferFull("heap")
        for i in range(first, end):
            box = queue[unsigned(i)]
            near = boxes_within(boxes, first_box + box, place.x, place.y, place.z, radius_m)
            near &= (2 << min(last_child - FAN_OUT * box, FAN_OUT)) - 1
            while near:
                child = queue[unsigned(queued)] = FAN_OUT * box + lowest_bit(near)
                near &= near - 1
                queued += 1
                if bits_below:
                    prefetch(boxes, next_first_box + child)
                else:
                    prefetch(tree.leaves, child)
        first, end, first_box = end, queued, next_first_box
    return first, end


@subroutine
def _project_on_leaf(graph: Graph, leaf: Record, chart: Chart, radius_m: float, found: np.ndarray, count: int) -> int:
    points, road = graph.points, graph.roads[unsigned(leaf.road)]
    last_point = road.first_point + road.point_count - 1
    east, north = on_chart_m(chart, points[unsigned(leaf.first_point)])
    for i in range(leaf.first_point, leaf.first_point + leaf.segment_count):
        start, end = points[unsigned(i)], points[unsigned(i + 1)]
        next_east, next_north = on_chart_m(chart, end)
        run_east, run_north = next_east - east, next_north - north
        beyond = -(east * run_east + north * run_north) / max(run_east**2 + run_north**2, 1e-12)
        share = min(max(beyond, 0.0), 1.0)
        squared = (east + share * run_east) ** 2 + (north + share * run_north) ** 2
        is_closest = (squared <= radius_m * radius_m) & ((beyond > 0) | (i == road.first_point))
        if is_closest and beyond > 1 and i + 1 < last_point:
            after_east, after_north = on_chart_m(chart, points[unsigned(i + 2)])
            is_closest = next_east * (after_east - next_east) + next_north * (after_north - next_north) >= 0
        if is_closest:
            prefetch(graph.links, road.first_link)
            prefetch(graph.links, road.first_link + 1)
            # The segment's own coordinates settle a tie, as at a junction, where several roads are equally near.
            rank = ((2 * np.int64(start.lon) + end.lon) << 30) + 2 * np.int64(start.lat) + end.lat
            along_m = (1 - share) * start.along_m + share * end.along_m
            count = _insert(found, count, leaf.road, along_m, math.sqrt(squared), rank)
        east, north = next_east, next_north
    return count


@subroutine
def _insert(found: np.ndarray, count: int, road: int, along_m: float, distance_m: float, rank: int) -> int:
    """Puts a projection in its place among the sorted ones. If there is no room, the farthest is lost."""
    slot = count
    while slot > 0 and (found[unsigned(slot - 1)].distance_m, found[unsigned(slot - 1)].rank) > (distance_m, rank):
        if slot < len(found):
            found[unsigned(slot)] = found[unsigned(slot - 1)]
        slot -= 1
    if slot < len(found):
        new = found[unsigned(slot)]
        new.road, new.along_m, new.distance_m, new.rank = road, along_m, distance_m, rank
    return min(count + 1, len(found))


@subroutine
def _one_for_each_bend(found: np.ndarray, count: int) -> int:
    """The inside of a bend has a closest point on each of its segments, of which this keeps only the nearest."""
    kept = 0
    for i in range(count):
        new, is_new = found[unsigned(i)], True
        for nearer in found[:kept]:
            if nearer.road == new.road:
                is_new &= abs(nearer.along_m - new.along_m) >= SAME_BEND_RATIO * (nearer.distance_m + new.distance_m)
        found[unsigned(kept)] = new
        kept += is_new
    return kept
