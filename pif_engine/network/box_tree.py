"""Packs the R-tree over road segments."""

import numpy as np

from pif_engine.network.arrays import BOX
from pif_engine.network.indexing import changes, ranges, spatial_order

FAN_OUT = 8
LEAF_SEGMENTS = 8
LEAF_LENGTH_M = 120.0


def pack_boxes(xyz: np.ndarray, along_m: np.ndarray, roads: np.ndarray) -> np.ndarray:
    level = _leaves(xyz, along_m, roads)
    levels = [level[spatial_order((level["low"].astype(float) + level["high"]) / 2, FAN_OUT)]]
    boxes_below = 0
    while len(levels) == 1 or len(levels[-1]) > 1:
        children = levels[-1]
        firsts = np.arange(0, len(children), FAN_OUT)
        level = np.zeros(len(firsts), BOX)
        level["low"] = np.minimum.reduceat(children["low"], firsts)
        level["high"] = np.maximum.reduceat(children["high"], firsts)
        level["first"] = boxes_below + firsts
        level["count"] = np.diff(firsts, append=len(children))
        level["road"] = -1
        boxes_below += len(children)
        levels.append(level)
    return np.concatenate(levels)


def _leaves(xyz: np.ndarray, along_m: np.ndarray, roads: np.ndarray) -> np.ndarray:
    segment_counts = roads["point_count"] - 1
    segments = ranges(roads["first_point"], segment_counts)
    road = np.repeat(np.arange(len(roads)), segment_counts)
    middle_m = (along_m[segments] + along_m[segments + 1]) / 2
    begins_stretch = changes(road) | changes(middle_m // LEAF_LENGTH_M)
    place_in_stretch = np.arange(len(road)) - np.flatnonzero(begins_stretch)[np.cumsum(begins_stretch) - 1]
    firsts = np.flatnonzero(place_in_stretch % LEAF_SEGMENTS == 0)

    leaves = np.zeros(len(firsts), BOX)
    low = np.minimum.reduceat(np.minimum(xyz[segments], xyz[segments + 1]), firsts)
    high = np.maximum.reduceat(np.maximum(xyz[segments], xyz[segments + 1]), firsts)
    leaves["low"], leaves["high"] = _rounded_down(low), -_rounded_down(-high)
    leaves["first"] = segments[firsts]
    leaves["count"] = np.diff(firsts, append=len(segments))
    leaves["road"] = road[firsts]
    return leaves


def _rounded_down(values: np.ndarray) -> np.ndarray:
    nearest = values.astype(np.float32)
    return np.where(nearest > values, np.nextafter(nearest, np.float32(-np.inf)), nearest)
