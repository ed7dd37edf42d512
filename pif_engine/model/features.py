"""The driver model's features. A path's log weight is the dot product of these and the model's weights.

Features of links and turns add up along a path, so the search can follow them. The rest need the whole path.
"""

import math
from collections.abc import Callable

import numpy as np

from pif_engine.jit import Record, subroutine
from pif_engine.network.arrays import DEAD_END_TURN, LEFT, RIGHT, ROAD_CLASSES, U_TURN, Graph

LINK_FEATURES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "length_m": lambda links: np.ones(len(links), np.float32),
    "free_flow_seconds": lambda links: 1 / links["speed_mps"],
    "residential_m": lambda links: links["road_class"] == ROAD_CLASSES.index("residential"),
    "service_m": lambda links: links["road_class"] == ROAD_CLASSES.index("service"),
    "limited_access_m": lambda links: links["is_limited"] > 0,
}
"""For one metre of each link."""


def _is_ordinary(graph: Graph) -> np.ndarray:
    return graph.turns["kind"] < U_TURN


def _class_changes(graph: Graph) -> np.ndarray:
    classes = graph.links["road_class"]
    return classes[graph.turns["from_link"]] != classes[graph.turns["to_link"]]


TURN_FEATURES: dict[str, Callable[[Graph], np.ndarray]] = {
    "stop_signs": lambda graph: graph.links["stop_signs"][graph.turns["from_link"]],
    "signals": lambda graph: graph.links["signals"][graph.turns["from_link"]],
    "left_turns": lambda graph: graph.turns["kind"] == LEFT,
    "right_turns": lambda graph: graph.turns["kind"] == RIGHT,
    "turn_sharpness": lambda graph: (1 - np.cos(np.radians(graph.turns["angle_deg"]))) * _is_ordinary(graph),
    "class_changes": _class_changes,
    "u_turns": lambda graph: graph.turns["kind"] == U_TURN,
    "dead_end_turns": lambda graph: graph.turns["kind"] == DEAD_END_TURN,
}
"""For each turn. A link's signs and signals count when a path leaves it."""

PATH_FEATURES = ("max_speed_mps", "max_lanes", "min_lanes", "overspeed", "speed_mismatch")

FEATURES = (*LINK_FEATURES, *TURN_FEATURES, *PATH_FEATURES)

UNSCALED_FEATURES = frozenset({"u_turns", "dead_end_turns", *PATH_FEATURES})
"""The others are multiplied by `interval_factor`."""

POSITION_SLACK_M = 30.0
"""How much longer than the drive GPS noise can make a path."""


@subroutine
def interval_factor(settings: Record, seconds: float) -> float:
    """The longer a step, the more room a driver has for a detour, and the less each metre says."""
    offset = settings.interval_offset_seconds
    return ((60.0 + offset) / (seconds + offset)) ** settings.interval_exponent


@subroutine
def hurry(length_m: float, free_flow_seconds: float, seconds: float) -> float:
    """A path's speed as a multiple of its limits, giving noise the benefit of the doubt."""
    return free_flow_seconds * max(0.0, 1 - POSITION_SLACK_M / max(length_m, 1e-9)) / seconds


@subroutine
def whole_path_features(
    links: np.ndarray, route: np.ndarray, start_m: float, end_m: float, seconds: float, reported_speed_mps: float
) -> tuple[float, float, float, float, float]:
    """PATH_FEATURES of the links in `route`, between an offset on the first and one on the last."""
    max_speed_mps, max_lanes, min_lanes = 0.0, 0.0, 255.0
    for i in range(len(route)):
        link = links[route[i]]
        max_speed_mps = max(max_speed_mps, link.speed_mps)
        max_lanes, min_lanes = max(max_lanes, link.lanes), min(min_lanes, link.lanes)
    length_m, free_flow_seconds = measure(links, route, start_m, end_m)
    # Logarithms keep both penalties mild for a vehicle that really is that fast.
    excess = hurry(length_m, free_flow_seconds, seconds) - 1.0
    overspeed = math.log1p(4 * excess * excess) if excess > 0 else 0.0
    mismatch = 0.0
    if not math.isnan(reported_speed_mps):
        # Speeds at the two ends say less and less about the distance between them as the step grows.
        mismatch = math.log1p(((length_m - reported_speed_mps * seconds) / (POSITION_SLACK_M + 0.15 * seconds**2)) ** 2)
    return max_speed_mps, max_lanes, min_lanes, overspeed, mismatch


@subroutine
def measure(links: np.ndarray, route: np.ndarray, start_m: float, end_m: float) -> tuple[float, float]:
    """A path's length in metres, and its time in seconds at the speed limits."""
    length_m, free_flow_seconds, last = 0.0, 0.0, len(route) - 1
    for i in range(last + 1):
        link = links[route[i]]
        covered_m = abs((end_m if i == last else link.length_m) - (start_m if i == 0 else 0.0))
        length_m += covered_m
        free_flow_seconds += covered_m / link.speed_mps
    return length_m, free_flow_seconds
