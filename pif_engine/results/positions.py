"""The online estimate: where the vehicle is now, from the fixes so far."""

import math

import numpy as np

from pif_engine.filter.records import MATCHED, NEVER_MS, TimedFix
from pif_engine.filter.smoothing import deferred_cost
from pif_engine.filter.window import Context, Window, is_off_road, newest_layer
from pif_engine.jit import BufferFull, Record, subroutine
from pif_engine.model.thresholds import (
    LIVE_FIX_WEIGHT,
    MAX_ALTERNATIVES,
    MIN_ALTERNATIVE_PROBABILITY,
)
from pif_engine.results.outputs import Outputs


@subroutine
def write_position(context: Context, out: Outputs, fix: TimedFix, status: int) -> None:
    """Add a row for the fix with the likeliest links, each at its likeliest offset."""
    links, settings, window, counts = context.graph.links, context.costs.settings, context.window, out.counts
    if counts.candidates + MAX_ALTERNATIVES + 1 > len(out.candidates):
        raise BufferFull("candidates")
    row = out.positions[counts.positions]
    counts.positions += 1
    row.vehicle, row.time_ms, row.time_repeat = counts.vehicle, fix.time_ms, window.track.time_repeat
    row.lat, row.lon, row.status, row.first_candidate, row.candidate_count = (
        fix.lat,
        fix.lon,
        status,
        counts.candidates,
        0,
    )
    row.layer_ms = _layer_time_ms(window, fix, status)
    if status != MATCHED:
        return

    layer = window.layers[window.track.layer_count - 1]
    states = window.states[layer.first_state : window.track.state_count]
    shares, total = window.backward, 0.0  # A link's whole probability goes to its likeliest state.
    for i in range(len(states)):
        shares[i] = 0.0 if _is_placed(links, states[i]) else -1.0
    for i in range(len(states)):
        if not _is_placed(links, states[i]):
            total += math.exp(states[i].forward)
            continue
        leader = -1
        for k in range(len(states)):
            is_same_link = (
                _is_placed(links, states[k]) and links[states[k].link].original == links[states[i].link].original
            )
            if is_same_link and (leader < 0 or states[k].forward > states[leader].forward):
                leader = k
        link = links[states[i].link]
        extra_cost = _lagging_cost(link, settings, layer, states[i]) + LIVE_FIX_WEIGHT * deferred_cost(
            link, settings, layer, states[i]
        )
        weight = math.exp(states[i].forward - extra_cost)
        shares[leader] += weight
        total += weight
    for i in range(len(states)):
        shares[i] /= total

    for rank in range(MAX_ALTERNATIVES + 1):
        top = 0
        for i in range(len(states)):
            if shares[i] > shares[top]:
                top = i
        if rank > 0 and shares[top] < MIN_ALTERNATIVE_PROBABILITY:
            return
        candidate = out.candidates[counts.candidates]
        candidate.link, candidate.offset_m = links[states[top].link].original, states[top].offset_m
        # As in the smoothed route, a vehicle that stands just past a junction is taken to wait at it.
        if layer.is_standing and candidate.offset_m < settings.min_end_piece_m:
            candidate.offset_m = 0.0
        candidate.probability, shares[top] = shares[top], 0.0
        counts.candidates += 1
        row.candidate_count += 1


@subroutine
def retime_positions(out: Outputs, end: int, old_ms: int, new_ms: int) -> int:
    """Gives a layer's new time to the vehicle's rows that have its old one, which are the last before row `end`.

    Returns the first of those rows, which is the `end` for the layer before.
    """
    while end > 0 and out.positions[end - 1].vehicle == out.counts.vehicle:
        row = out.positions[end - 1]
        if row.layer_ms == old_ms:
            row.layer_ms = new_ms
        elif row.layer_ms != NEVER_MS:
            break
        end -= 1
    return end


@subroutine
def _layer_time_ms(window: Window, fix: TimedFix, status: int) -> int:
    """Returns the time of the newest layer if it is the fix's own, or if the fix was matched by sharing it."""
    if window.track.layer_count == 0:
        return NEVER_MS
    layer = newest_layer(window)
    is_own = layer.lat == fix.lat and layer.lon == fix.lon
    return layer.time_ms if is_own or status == MATCHED else NEVER_MS


@subroutine
def _is_placed(links: np.ndarray, state: Record) -> bool:
    """Whether a state is on a road at this fix. Other states only take probability away from the links."""
    return not is_off_road(links, state) and state.wrong_count == 0


@subroutine
def _lagging_cost(link: Record, settings: Record, layer: Record, state: Record) -> float:
    """Returns an extra cost for a state at a link's end.

    Such a state looks cheap only because it has not yet paid for the turn and the metres ahead.
    """
    if state.offset_m < link.length_m or layer.is_standing:
        return 0.0
    sigmas = math.sqrt(state.east_m**2 + state.north_m**2) / layer.sigma_m
    return settings.lagging_cost * sigmas
