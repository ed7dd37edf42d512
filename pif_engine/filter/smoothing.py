"""Lagged smoothing: when a step is due, and which of its paths to give out in the light of the later fixes."""

import math

import numpy as np

from pif_engine.crf.recursions import run_backward, trace_back, weigh_paths
from pif_engine.filter.records import MATCHED, OFF_MAP, OFF_ROAD
from pif_engine.filter.window import WHOLE_TRAJECTORY, Context, newest_layer
from pif_engine.jit import Record, subroutine
from pif_engine.model.observation import beyond_the_road_m, distance_log_weight, new_share_of
from pif_engine.model.thresholds import (
    MAX_LAG_FIXES,
    MAX_WAIT_MS,
    MIN_CONTINUATION_ODDS,
    SMOOTHED_FIX_WEIGHT,
    STEADY_OFFSET_COST,
)


@subroutine
def is_step_due(context: Context) -> bool:
    """Whether the window's first step has as many fixes and seconds after it as the lag asks for.

    Fixes that seem wrong or stale say nothing of the route, so they do not count, unless they go on for long.
    """
    layers, lag, last = context.window.layers, context.mode.lag, context.window.track.layer_count - 1
    if lag == WHOLE_TRAJECTORY or last - 1 < lag:
        return False
    min_lag_ms = 1000 * context.costs.settings.min_lag_seconds
    if (
        lag == 0
        or last - 1 >= MAX_LAG_FIXES
        or layers[last].time_ms - layers[1].time_ms >= max(MAX_WAIT_MS, min_lag_ms)
    ):
        return True
    telling_count, ahead_ms = 0, 0
    for index in range(2, last + 1):
        # One fix off the road may well be wrong too.
        is_believed = layers[index].status == MATCHED or layers[index].status == layers[index - 1].status == OFF_ROAD
        if is_believed and layers[index].repeat_ms == 0:
            telling_count, ahead_ms = telling_count + 1, layers[index].time_ms - layers[1].time_ms
    return telling_count >= lag and ahead_ms >= min_lag_ms


@subroutine
def smooth(context: Context, count: int, expects_more: bool) -> None:
    """Run the backward recursion, and put a path for each of the first `count` steps in `window.chosen`."""
    window, track = context.window, context.window.track
    layers, states, paths, last = window.layers, window.states, window.paths, track.layer_count - 1
    if context.mode.has_probabilities:
        _start_backward(context, expects_more)
        run_backward(layers, states, paths, 1, last, window.backward)
        source = track.emitted_state
        # Where a trajectory starts depends on the steps after its first, so those are chosen too.
        for index in range(1, (last if track.emitted_link < 0 else count) + 1):
            weigh_paths(layers, states, paths, index, window.backward, window.shares)
            window.chosen[index] = _likeliest_from(layers[index], paths, window.shares, source)
            source = paths[window.chosen[index]].target
    if context.mode.is_viterbi:
        trace_back(layers, states, paths, last, window.chosen)


@subroutine
def _likeliest_from(layer: Record, paths: np.ndarray, shares: np.ndarray, source: int) -> int:
    """Returns the likeliest path that starts where the last step ended, unless another path is far likelier."""
    top, top_joined = layer.first_path, -1
    for j in range(layer.first_path, layer.first_path + layer.path_count):
        if shares[j] > shares[top]:
            top = j
        if paths[j].source == source and (top_joined < 0 or shares[j] > shares[top_joined]):
            top_joined = j
    return top_joined if top_joined >= 0 and shares[top_joined] >= MIN_CONTINUATION_ODDS * shares[top] else top


@subroutine
def deferred_cost(link: Record, settings: Record, layer: Record, state: Record) -> float:
    """Returns the part of a fix's cost that it leaves to the next few fixes, which share the receiver's offset."""
    distance_m = beyond_the_road_m(settings, link, math.sqrt(state.east_m**2 + state.north_m**2))
    cost = -distance_log_weight(distance_m, layer.sigma_m, settings.tail_dof)
    return layer.observation_weight * (cost - new_share_of(cost, layer.offset_weight))


@subroutine
def _start_backward(context: Context, expects_more: bool) -> None:
    """Gives the newest layer's states their backward weights, which stand for the fixes that have not come yet."""
    window, layer = context.window, newest_layer(context.window)
    for i in range(layer.first_state, layer.first_state + layer.state_count):
        state, window.backward[i] = window.states[i], 0.0
        if expects_more and layer.offset_weight < 1:
            cost = STEADY_OFFSET_COST * layer.observation_weight * (1 - layer.offset_weight)
            if state.link != OFF_MAP and state.age_ms == 0:
                cost = deferred_cost(context.graph.links[state.link], context.costs.settings, layer, state)
            window.backward[i] = -SMOOTHED_FIX_WEIGHT * cost
