"""The driver model's features. A path's log weight is the dot product of these and the model's weights.

Features of links and turns add up along a path, so the search can follow them. The rest need the whole path.
"""

import math
from collections.abc import Callable

import numpy as np

from pif_engine.jit import Record, subroutine
from pif_engine.model.thresholds import (
    DRIFT_M2_PER_SECOND,
    INSTANT_DRIFT_M2,
    MOTORWAY_SPEED_MPS,
    OVERSPEED_STEEPNESS,
    POSITION_SLACK_M,
    REACH_MARGIN_MPS,
    REACH_SPEED_GAIN_MPS2,
    REACH_SPEED_RATIO,
    REACH_START_MPS2,
    REFERENCE_STEP_SECONDS,
    SPEED_CHANGE_MPS2,
    SURGE_SPREAD_SHARE,
)
from pif_engine.network.arrays import DEAD_END_TURN, HAS_BARRIER, LEFT, RIGHT, ROAD_CLASSES, U_TURN

LINK_FEATURES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "length_m": lambda links: np.ones(len(links), np.float32),
    "free_flow_seconds": lambda links: 1 / links["speed_mps"],
    "residential_m": lambda links: links["road_class"] == ROAD_CLASSES.index("residential"),
    "service_m": lambda links: links["road_class"] == ROAD_CLASSES.index("service"),
    "tertiary_m": lambda links: links["road_class"] == ROAD_CLASSES.index("tertiary"),
    "two_way_m": lambda links: links["twin"] >= 0,
    "limited_access_m": lambda links: links["is_limited"] > 0,
}
"""Each of these gives a feature's amount for one metre of every link."""


def _angles_deg(turns: np.ndarray) -> np.ndarray:
    """Returns the angle of each turn. U-turns count as 0, because they have features of their own."""
    return np.abs(turns["angle_deg"]) * (turns["kind"] < U_TURN)


def _on_both_sides(links: np.ndarray, turns: np.ndarray, field: str) -> tuple[np.ndarray, np.ndarray]:
    return links[field][turns["from_link"]], links[field][turns["to_link"]]


def _fast_turns(links: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Returns how hard each turn is at the speed limits.

    A right angle between streets of 50 km/h is 1, and it grows as the braking distance does.
    """
    speeds_mps = np.maximum(*_on_both_sides(links, turns, "speed_mps"))
    return (1 - np.cos(np.radians(_angles_deg(turns)))) * (speeds_mps / 14) ** 2


def _junctions(links: np.ndarray, turns: np.ndarray) -> np.ndarray:
    lawful_counts, extra_counts, twins = (
        links[name][turns["from_link"]] for name in ("turn_count", "extra_turn_count", "twin")
    )
    return np.where(lawful_counts > 0, lawful_counts, extra_counts) - (twins >= 0) > 1


def _barriers(links: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """A path passes a link's barrier if it goes on at the link's end, and does not turn round."""
    return (links["marks"][turns["from_link"]] & HAS_BARRIER > 0) & (turns["kind"] < U_TURN)


TURN_FEATURES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "stop_signs": lambda links, turns: links["stop_signs"][turns["from_link"]],
    "signals": lambda links, turns: links["signals"][turns["from_link"]],
    "left_turns": lambda links, turns: turns["kind"] == LEFT,
    "right_turns": lambda links, turns: turns["kind"] == RIGHT,
    "right_angles": lambda links, turns: _angles_deg(turns) / 90,
    "fast_turns": _fast_turns,
    "junctions": _junctions,
    "class_changes": lambda links, turns: np.not_equal(*_on_both_sides(links, turns, "road_class")),
    "u_turns": lambda links, turns: turns["kind"] == U_TURN,
    "u_turns_after_stop": lambda links, turns: np.zeros(len(turns)),  # Only a path that starts by turning has one.
    "dead_end_turns": lambda links, turns: turns["kind"] == DEAD_END_TURN,
    "barriers": _barriers,
    "swerves": lambda links, turns: np.minimum(_angles_deg(turns) / 30, 1),
}
"""Each of these takes a map's links and some TURN_ROW records, and gives a feature's amount for each of those turns.

A link's signs and signals count when a path leaves it.
"""

PATH_FEATURES = ("max_speed_mps", "max_lanes", "min_lanes", "overspeed", "speed_mismatch", "error_drift", "surge")
ERROR_DRIFT = PATH_FEATURES.index("error_drift")

FEATURES = (*LINK_FEATURES, *TURN_FEATURES, *PATH_FEATURES)

SCALING = {
    "swerves": "by_speed",
    **dict.fromkeys(("u_turns", "u_turns_after_stop", "dead_end_turns", "barriers", *PATH_FEATURES), "unscaled"),
}
"""Features not named here are "by_interval": multiplied by `interval_factor`."""


@subroutine
def interval_factor(settings: Record, seconds: float) -> float:
    """Returns the factor by which a step of this length scales the weights.

    The longer a step, the more room a driver has for a detour, and the less each metre says.
    """
    offset = settings.interval_offset_seconds
    return ((REFERENCE_STEP_SECONDS + offset) / (seconds + offset)) ** settings.interval_exponent


@subroutine
def speed_factor(hop_m: float, seconds: float) -> float:
    """Returns how strongly a vehicle's speed keeps it straight on.

    The factor is 1 at about 30 m/s, and near 0 in a town.
    """
    return (hop_m / (seconds + 1) / MOTORWAY_SPEED_MPS) ** 4


@subroutine
def _usual_drift_m2(seconds: float) -> float:
    return INSTANT_DRIFT_M2 + DRIFT_M2_PER_SECOND * seconds


@subroutine
def error_memory(settings: Record, seconds: float, recent_drift_m: float) -> float:
    """Returns the share of the last fix's error that the next fix is expected to have too, from 0 to 1.

    It fades with time, and is low for a receiver whose error has lately jumped about.
    """
    usual_m2 = _usual_drift_m2(seconds)
    return max(1 - seconds / settings.error_memory_seconds, 0.0) * usual_m2 / (usual_m2 + recent_drift_m**4 / usual_m2)


@subroutine
def error_drift(memory: float, drift_m: float, seconds: float) -> float:
    """Returns how surprising it is that the GPS error moved this far in a step. `memory` is from `error_memory`."""
    return memory * math.log(1 + drift_m**2 / _usual_drift_m2(seconds)) if memory > 0 else 0.0


@subroutine
def overspeed(length_m: float, free_flow_seconds: float, seconds: float) -> float:
    """Returns how far a path is above its speed limits, after taking off the length that GPS noise may have added.

    The logarithm keeps the penalty mild for a vehicle that really is that fast.
    """
    excess = free_flow_seconds * max(0.0, 1 - POSITION_SLACK_M / max(length_m, 1e-9)) / seconds - 1.0
    return math.log(1 + OVERSPEED_STEEPNESS * excess * excess) if excess > 0 else 0.0


@subroutine
def likely_reach_m(settings: Record, recent_speed_mps: float, seconds: float) -> float:
    """Returns how far a vehicle might well get, from how fast it was going.

    A negative speed means that it is not known.
    """
    speed_mps = settings.max_speed_mps
    if recent_speed_mps >= 0:
        moving_mps = REACH_SPEED_RATIO * recent_speed_mps + REACH_SPEED_GAIN_MPS2 * seconds
        starting_mps = REACH_START_MPS2 * seconds
        speed_mps = min(speed_mps, REACH_MARGIN_MPS + max(moving_mps, starting_mps))
    return speed_mps * seconds + POSITION_SLACK_M


@subroutine
def surge(length_m: float, reach_m: float) -> float:
    """Returns how far a path goes beyond the vehicle's likely reach, on a logarithmic scale."""
    excess = (length_m - reach_m) / (POSITION_SLACK_M + SURGE_SPREAD_SHARE * reach_m)
    return math.log(1 + excess * excess) if excess > 0 else 0.0


@subroutine
def whole_path_features(
    links: np.ndarray, step: Record, route: np.ndarray, start_m: float, end_m: float, drift_m: float
) -> tuple[float, ...]:
    """Returns the PATH_FEATURES of the links in `route`, between an offset on the first and one on the last.

    `step` is the search's query. `drift_m` is how far the GPS error must have moved for both ends to be right.
    """
    seconds = step.seconds
    max_speed_mps, max_lanes, min_lanes = 0.0, 0.0, 255.0
    for i in range(len(route)):
        link = links[route[i]]
        max_speed_mps = max(max_speed_mps, link.speed_mps)
        max_lanes, min_lanes = max(max_lanes, link.lanes), min(min_lanes, link.lanes)
    length_m, free_flow_seconds = measure(links, route, start_m, end_m)
    mismatch = 0.0
    if not math.isnan(step.reported_m):
        # Speeds at the two ends say less and less about the distance between them as the step grows.
        spread_m = POSITION_SLACK_M + SPEED_CHANGE_MPS2 * seconds**2
        mismatch = step.speed_weight * math.log(1 + ((length_m - step.reported_m) / spread_m) ** 2)
    too_fast = overspeed(length_m, free_flow_seconds, seconds)
    drift = error_drift(step.error_memory, drift_m, seconds)
    return max_speed_mps, max_lanes, min_lanes, too_fast, mismatch, drift, surge(length_m, step.reach_m)


@subroutine
def measure(links: np.ndarray, route: np.ndarray, start_m: float, end_m: float) -> tuple[float, float]:
    """Returns a path's length in metres, and its time in seconds at the speed limits."""
    length_m, free_flow_seconds, last = 0.0, 0.0, len(route) - 1
    for i in range(last + 1):
        link = links[route[i]]
        covered_m = abs((end_m if i == last else link.end_m) - (start_m if i == 0 else link.start_m))
        length_m += covered_m
        free_flow_seconds += covered_m / link.speed_mps
    return length_m, free_flow_seconds
