"""Packs the R-tree over road segments, and searches it from Python. The filter's own search is in projections.py."""

from itertools import pairwise

import numpy as np

from pif_engine.geodesy import to_xyz
from pif_engine.network.arrays import BOX, FAN_OUT, LEAF, RoadTree, lon_lat_of
from pif_engine.network.indexing import changes, pieces_of, ranges, spatial_order

LEAF_SEGMENTS = 8
LEAF_LENGTH_M = 120.0
_MOST_STEPS = 255


def pack_tree(points: np.ndarray, roads: np.ndarray, first_road: int) -> RoadTree:
    """Returns the tree over these ROAD records, of which the first has the number `first_road`."""
    if len(roads) == 0:
        return RoadTree(np.zeros(0, BOX), np.zeros(0, LEAF))
    parts = (_leaves(points, roads[each], first_road + each.start) for each in pieces_of(len(roads)))
    leaves, low, high = map(np.concatenate, zip(*parts, strict=True))
    order = spatial_order((low + high) // 2, FAN_OUT)
    low, high = low[order], high[order]
    levels: list[np.ndarray] = []
    while not levels or len(levels[0]) > 1:
        levels.insert(0, np.concatenate([_boxes(low[each], high[each]) for each in pieces_of(len(low))]))
        firsts = np.arange(0, len(low), FAN_OUT)
        low, high = np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts)
    return RoadTree(np.concatenate(levels), leaves[order])


def leaves_in(tree: RoadTree, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Returns the leaves that may reach into any of some earth-centred boxes, which have a row each."""
    if len(tree.leaves) == 0:
        return tree.leaves
    level_sizes = [len(tree.leaves)]
    while len(level_sizes) == 1 or level_sizes[0] > 1:
        level_sizes.insert(0, -(-level_sizes[0] // FAN_OUT))
    asked, found, first_box = np.arange(len(low)), np.zeros(len(low), np.int64), 0
    for size, next_size in pairwise(level_sizes):
        boxes, children = tree.boxes[first_box + found], FAN_OUT * found[:, None] + np.arange(FAN_OUT)
        least, most = (((each[asked] - boxes["origin"]) / boxes["step_m"][:, None])[..., None] for each in (low, high))
        rows, slots = np.nonzero(((boxes["high"] >= least) & (boxes["low"] <= most)).all(1) & (children < next_size))
        asked, found, first_box = asked[rows], children[rows, slots], first_box + size
    return tree.leaves[np.unique(found)]


def _leaves(points: np.ndarray, roads: np.ndarray, first_road: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the roads' leaves, and the low and high corners of their boxes in whole metres."""
    segment_counts = roads["point_count"] - 1
    segments = ranges(roads["first_point"], segment_counts)
    starts, ends = points[segments], points[segments + 1]
    road = np.repeat(np.arange(len(roads)), segment_counts)
    begins_stretch = changes(road) | changes((starts["along_m"] + ends["along_m"]) / 2 // LEAF_LENGTH_M)
    place_in_stretch = np.arange(len(road)) - np.flatnonzero(begins_stretch)[np.cumsum(begins_stretch) - 1]
    firsts = np.flatnonzero(place_in_stretch % LEAF_SEGMENTS == 0)

    leaves = np.zeros(len(firsts), LEAF)
    leaves["road"], leaves["first_point"] = first_road + road[firsts], segments[firsts]
    leaves["segment_count"] = np.diff(firsts, append=len(segments))
    start_xyz, end_xyz = (to_xyz(*lon_lat_of(each).T) for each in (starts, ends))
    low = np.floor(np.minimum.reduceat(np.minimum(start_xyz, end_xyz), firsts))
    high = np.ceil(np.maximum.reduceat(np.maximum(start_xyz, end_xyz), firsts))
    return leaves, low.astype(np.int32), high.astype(np.int32)


def _boxes(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Returns a box for each FAN_OUT of these children. The last child fills any slots that are left over."""
    slots = np.minimum(np.arange(-(-len(low) // FAN_OUT) * FAN_OUT), len(low) - 1).reshape(-1, FAN_OUT)
    low, high = low[slots].transpose(0, 2, 1), high[slots].transpose(0, 2, 1)
    boxes, origins = np.zeros(len(slots), BOX), low.min(axis=2, keepdims=True)
    boxes["origin"], boxes["step_m"] = origins[..., 0], ((high - origins).max(axis=(1, 2)) + 1) / (_MOST_STEPS - 1)
    steps_m = boxes["step_m"].astype(float)[:, None, None]
    boxes["low"], boxes["high"] = np.floor((low - origins) / steps_m), np.ceil((high - origins) / steps_m)
    return boxes
