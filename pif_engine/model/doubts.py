"""The rare hypotheses: that a fix is wrong, that the vehicle is off the map, or that the map or its rules are.

A model gives each a log weight in `doubts`, and never considers one that it leaves out.
"""

import math

from pif_engine.jit import Record, subroutine
from pif_engine.model.features import likely_reach_m, overspeed, surge
from pif_engine.model.thresholds import (
    COARSE_SIGMA_M,
    ERRAND_WEIGHT,
    MAX_SPARE_MINUTES,
    RARE_SPEED_MPS,
    REFERENCE_STEP_SECONDS,
    SHORT_STEP_EDGE_SHARE,
    SHORT_STEP_SHARE,
    UNLISTED_DRIVING_SHARE,
    UNLISTED_OVERSPEED_WEIGHT,
    UNLISTED_TIME_EXPONENT,
    WRONG_FIX_MEMORY_SECONDS,
)
from pif_engine.network import arrays

BROKEN_RULES = {
    "wrong_way": arrays.WRONG_WAY,
    "forbidden_turn": arrays.FORBIDDEN_TURN,
    "closed_road": arrays.CLOSED_ROAD,
    "missing_road": arrays.MISSING_ROAD,
}
"""The cost of each of these is paid once, where a path begins to depart from the map."""

EVENTS = (
    "wrong_fix",
    "next_wrong_fix",
    "stale_fix",
    "leaving_map",
    "rejoining_map",
    "off_map_fix",
    "jump",
    "unlisted_path",
)
PER_METRE = ("off_map_m", "breach_m")
DOUBTS = (*EVENTS, *BROKEN_RULES, *PER_METRE)


@subroutine
def event_factor(interval_factor: float) -> float:
    return 1 + SHORT_STEP_SHARE * (interval_factor - 1)


@subroutine
def edge_factor(interval_factor: float) -> float:
    return 1 + SHORT_STEP_EDGE_SHARE * (interval_factor - 1)


@subroutine
def wrong_fix_cost(settings: Record, before: Record, layer: Record, follows_wrong_fix: bool) -> float:
    """Returns the cost of leaving a layer's fix out.

    It is less just after a wrong fix, and about nothing for a fix that says it is coarse.
    """
    cost = settings.wrong_fix
    if cost == math.inf:
        return cost
    seconds = (layer.time_ms - before.time_ms) / 1000
    cost += ERRAND_WEIGHT * math.log(max(seconds / REFERENCE_STEP_SECONDS, 1.0))
    if follows_wrong_fix and seconds < WRONG_FIX_MEMORY_SECONDS and settings.next_wrong_fix < cost:
        cost -= (cost - settings.next_wrong_fix) * (1 - seconds / WRONG_FIX_MEMORY_SECONDS)
    return cost / (1 + (layer.sigma_m / COARSE_SIGMA_M) ** 2)


@subroutine
def crossing_cost(
    settings: Record, factor: float, distance_m: float, seconds: float, speed_mps: float, edge_cost: float
) -> float:
    """Returns the cost of moving in a straight line off the map, including `edge_cost` for leaving or rejoining it.

    It is never more than the cost of a jump over the same distance.
    """
    reach_m, cost = likely_reach_m(settings, speed_mps, seconds), event_factor(factor) * settings.jump
    if distance_m <= settings.max_speed_mps * seconds + settings.radius_m:
        cost = min(cost, edge_factor(factor) * edge_cost - settings.surge * surge(distance_m, reach_m))
    return cost + factor * settings.off_map_m * min(distance_m, reach_m)


@subroutine
def listed_share(settings: Record, length_m: float, free_flow_seconds: float, seconds: float) -> float:
    """Returns the probability that the lattice holds a step's true path at all, judged by the path chosen.

    Spare time could hide a detour, and a path that is far too fast was probably not the one driven.
    """
    spare_seconds = max(seconds - free_flow_seconds, 0.0) + UNLISTED_DRIVING_SHARE * seconds
    # Limits are often guessed, so being above them counts for more the faster the path is in itself.
    haste = overspeed(length_m, free_flow_seconds, seconds) * min(length_m / seconds / RARE_SPEED_MPS, 1.0) ** 2
    odds = math.exp(UNLISTED_OVERSPEED_WEIGHT * haste - settings.unlisted_path)
    return 1 / (1 + odds * min(spare_seconds / REFERENCE_STEP_SECONDS, MAX_SPARE_MINUTES) ** UNLISTED_TIME_EXPONENT)
