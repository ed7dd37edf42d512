"""Dividing a step's time among the links of its route.

Each piece gets the time that it takes to cruise. What is left over was spent slowing or waiting, and is shared out in
proportion to the delay that each piece is expected to hold. Fixes are taken by the clock, so they fall where vehicles
spend their time: a fix near a signal is evidence that the wait was at that signal and not at another.
"""

import math

import numpy as np

from pif_engine.jit import Record, subroutine
from pif_engine.network.arrays import KIND_MASK, STRAIGHT

# Cruising takes this share of the time at the limit, since many drivers are faster where nothing holds them up.
CRUISE_SHARE = 0.9
TRAFFIC_SHARE = 0.5  # Delay that can arise anywhere is expected to add this share of the time at the limit.
LIMIT_TRUST = 0.5  # Limits are often guessed, and a driver's speed carries over from one link to the next.
SURE_WAIT_SECONDS = 15.0  # Much less spare time than this is slow driving, not a wait.
SIGNAL_SECONDS, STOP_SIGN_SECONDS, TURN_SECONDS = 8.0, 3.0, 4.0
FIX_AT_JUNCTION_SECONDS = 3.0  # Any junction may have a signal or a queue that the map lacks.
QUEUE_M, NOISE_M = 30.0, 10.0

# These multiply the delay of a signal or a stop sign. A step that starts in a queue is about to leave it. One that ends
# in a queue, or seems to end just past it, has had all its spare time to wait there.
STARTS_IN_QUEUE, ENDS_IN_QUEUE, ENDS_JUST_PAST, QUEUE_SPILLS_BACK = 1.0, 5.0, 3.0, 1.5


@subroutine
def divide_time(links: np.ndarray, turns: np.ndarray, pieces: np.ndarray, start_ms: int, end_ms: int) -> None:
    """Set each piece's `enter_ms` and `exit_ms`. They run from `start_ms` to `end_ms` without a gap."""
    route_m = limit_s = 0.0
    for i in range(len(pieces)):
        route_m += _metres(pieces[i])
        limit_s += _seconds_at_limit(links, pieces[i])
    driven_m = junctions_s = 0.0
    for i in range(len(pieces)):
        driven_m += _metres(pieces[i])
        # The piece's own time holds its delay, in microseconds, until that time is known.
        pieces[i].exit_ms = int(1e6 * _junction_delay_s(links, turns, pieces, i, driven_m, route_m - driven_m))
        junctions_s += 1e-6 * pieces[i].exit_ms

    step_s = (end_ms - start_ms) / 1000
    spare_s = max(step_s - CRUISE_SHARE * limit_s, 0.0)
    wait_chance = min(spare_s / SURE_WAIT_SECONDS, 1.0) ** 2
    junction_scale = spare_s * wait_chance / (wait_chance * junctions_s + TRAFFIC_SHARE * limit_s)
    driving_s = step_s - junction_scale * junctions_s

    passed_s, time_ms = 0.0, start_ms
    per_limit_s, per_m = driving_s * LIMIT_TRUST / limit_s, driving_s * (1 - LIMIT_TRUST) / route_m
    for i in range(len(pieces)):
        passed_s += per_limit_s * _seconds_at_limit(links, pieces[i]) + per_m * _metres(pieces[i])
        passed_s += junction_scale * 1e-6 * pieces[i].exit_ms
        pieces[i].enter_ms = time_ms
        time_ms = end_ms if i == len(pieces) - 1 else start_ms + round(1000 * passed_s)
        pieces[i].exit_ms = time_ms


@subroutine
def _junction_delay_s(
    links: np.ndarray, turns: np.ndarray, pieces: np.ndarray, i: int, driven_m: float, remaining_m: float
) -> float:
    """Returns the expected delay at the end of piece `i`, which is `driven_m` after the step's start and `remaining_m`
    before its end.
    """
    piece = pieces[i]
    link = links[piece.link]
    control_s, to_junction_m = _control_s(link), max(link.end_m - piece.end_m, 0.0)
    start_s = STARTS_IN_QUEUE * control_s + (FIX_AT_JUNCTION_SECONDS if i == 0 else 0.0)
    seconds = start_s * _in_queue(driven_m + to_junction_m) if start_s > 0 else 0.0
    if i == len(pieces) - 1:
        return seconds + (ENDS_IN_QUEUE * control_s + FIX_AT_JUNCTION_SECONDS) * _in_queue(to_junction_m)

    following = links[pieces[i + 1].link]
    if control_s > 0:
        seconds += control_s * (1 + ENDS_JUST_PAST * math.exp(-remaining_m / NOISE_M))
    if _control_s(following) > 0:
        seconds += QUEUE_SPILLS_BACK * _control_s(following) * _in_queue(following.length_m)
    return seconds if _goes_straight(links, turns, link, pieces[i + 1].link) else seconds + TURN_SECONDS


@subroutine
def _goes_straight(links: np.ndarray, turns: np.ndarray, link: Record, next_link: int) -> bool:
    own = turns[link.first_turn : link.first_turn + link.turn_count + link.extra_turn_count]
    for turn in own:
        if turn.to_link == next_link:
            return turn.code & KIND_MASK == STRAIGHT
    # The route may name another copy of the link than the turn does, which takes longer to find out.
    for k in range(len(own)):
        if links[own[k].to_link].original == links[next_link].original:
            return own[k].code & KIND_MASK == STRAIGHT
    return False


@subroutine
def _in_queue(to_junction_m: float) -> float:
    return math.exp(-to_junction_m / QUEUE_M)


@subroutine
def _control_s(link: Record) -> float:
    return link.signals * SIGNAL_SECONDS + link.stop_signs * STOP_SIGN_SECONDS


@subroutine
def _metres(piece: Record) -> float:
    """Returns a piece's length, but never zero, so that a standing vehicle's one piece takes the step's time."""
    return abs(np.float64(piece.end_m) - piece.start_m) + 1e-6


@subroutine
def _seconds_at_limit(links: np.ndarray, piece: Record) -> float:
    return _metres(piece) / links[piece.link].speed_mps
