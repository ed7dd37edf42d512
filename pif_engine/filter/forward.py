"""The forward recursion into a new layer, and what its likeliest path says of the vehicle and its receiver."""

import math

import numpy as np

from pif_engine.crf.recursions import advance, best_arrival, best_state
from pif_engine.filter.candidates import error_drift_m
from pif_engine.filter.records import MATCHED, OFF_MAP, OFF_ROAD, OUTLIER
from pif_engine.filter.stops import apart_m
from pif_engine.filter.window import Context, is_off_road, offsets_of, span_of, state_span
from pif_engine.jit import Record, subroutine
from pif_engine.model.features import ERROR_DRIFT, error_drift, error_memory, likely_reach_m, measure
from pif_engine.model.observation import next_noise_m
from pif_engine.model.thresholds import (
    MISFIT_MEMORY_SECONDS,
    NOISE_MEMORY_FIXES,
    PLAIN_DRIVE_STRETCH,
    STATUS_MARGIN,
    USUAL_COST_PER_M,
)

NO_FIT = 1000.0
"""The misfit of a layer with no states."""


@subroutine
def run_forward(context: Context) -> None:
    """Runs the forward recursion into the new layer. It may be run again after more states have been added."""
    window, settings, index = context.window, context.costs.settings, context.window.track.layer_count
    layer, before = window.layers[index], window.layers[max(index - 1, 0)]
    if index == 0:
        layer.recent_speed_mps, layer.drift_m, layer.cost_per_m = -1.0, settings.sigma_m, USUAL_COST_PER_M
    else:
        layer.recent_speed_mps, layer.drift_m = before.recent_speed_mps, before.drift_m
        layer.noise_m, layer.cost_per_m = before.noise_m, before.cost_per_m
    step_cost = NO_FIT
    if layer.state_count > 0:
        step_cost = layer.nearest_cost - advance_layer(context, index)
        follows_outlier = index > 0 and before.status == OUTLIER
        layer.status = _status(context.graph.links, window.states[state_span(window, index)], follows_outlier)
        if index > 0:
            _learn_from_best_path(context, index)
    layer.drive_cost, remembered = 0.0, 0.0
    if index > 0 and settings.has_doubts:
        seconds = (layer.time_ms - before.time_ms + before.repeat_ms) / 1000
        hop_m = min(apart_m(layer, before), likely_reach_m(settings, before.recent_speed_mps, seconds))
        layer.drive_cost = layer.step_factor * layer.cost_per_m * hop_m
        remembered = max(1 - seconds / MISFIT_MEMORY_SECONDS, 0.0) * before.recent_misfit
        # A receiver's usual drift is part of a plain drive, and must not add up to a misfit.
        memory = layer.observation_weight * error_memory(settings, seconds, before.drift_m)
        remembered += settings.path_weights[ERROR_DRIFT] * error_drift(memory, before.drift_m + 0.0, seconds)
    layer.misfit = min(step_cost - layer.drive_cost, NO_FIT)
    layer.recent_misfit = max(layer.misfit + remembered, 0.0)


@subroutine
def advance_layer(context: Context, index: int) -> float:
    """Returns the log weight that the likeliest trajectory gains in the layer."""
    window = context.window
    if context.mode.has_probabilities:
        advance(window.layers, window.states, window.paths, index, window.backward, True)
    return advance(window.layers, window.states, window.paths, index, window.backward, False)


@subroutine
def _status(links: np.ndarray, states: np.ndarray, follows_outlier: bool) -> int:
    """Returns the status of the fix as it seems now, which is that of its likeliest state."""
    on_road = off_road = wrong = -math.inf
    for state in states:
        if state.wrong_count > 0:
            wrong = max(wrong, state.best)
        elif is_off_road(links, state):
            off_road = max(off_road, state.best)
        else:
            on_road = max(on_road, state.best)
    # The margin favours the status of the fix before, so that a run of wrong fixes is reported as one.
    if wrong + (STATUS_MARGIN if follows_outlier else -STATUS_MARGIN) > max(on_road, off_road):
        return OUTLIER
    return MATCHED if on_road + STATUS_MARGIN >= off_road else OFF_ROAD


@subroutine
def _learn_from_best_path(context: Context, index: int) -> None:
    links, settings, window = context.graph.links, context.costs.settings, context.window
    layers, states, layer, before = window.layers, window.states, window.layers[index], window.layers[index - 1]
    path = window.paths[best_arrival(layers, states, window.paths, index, best_state(layers, states, index))]
    source, state = states[before.first_state + path.source], states[layer.first_state + path.target]
    if state.age_ms > 0 or layer.repeat_ms > 0:
        return
    seconds = (layer.time_ms - before.time_ms + source.age_ms) / 1000
    if path.link_count == 0:
        is_off_map = state.link == OFF_MAP or source.link == OFF_MAP
        _learn_speed(settings, layer, apart_m(layer, before) if is_off_map and source.age_ms == 0 else -1.0, seconds)
        return
    # The first few fixes count for more, so that the estimates soon leave their starting values.
    share = layer.observation_weight / min(1 + window.track.fixes_since_gap, NOISE_MEMORY_FIXES)
    layer.drift_m += share * (error_drift_m(source, state) - before.drift_m)
    off_road_m = math.sqrt(state.east_m**2 + state.north_m**2)
    # The noise is that of the receiver's usual fix, so a fix that stated less accuracy than usual is scaled down.
    as_usual = min(max(layer.noise_m, settings.sigma_m) / layer.sigma_m, 1.0)
    if not settings.sigma_m < layer.noise_m < window.track.usually_stated_m:
        # Noise that the receiver does not admit to is learned slowly, or a few fixes on a wrong road would excuse it.
        share = layer.observation_weight / NOISE_MEMORY_FIXES
    layer.noise_m = next_noise_m(layer.noise_m, as_usual * layer.sigma_m, as_usual * off_road_m, share)
    route = window.route_links[span_of(path)]
    start_m, end_m = offsets_of(links, layers, states, index, path)
    _learn_speed(settings, layer, measure(links, route, start_m, end_m)[0], seconds)
    cost, length_m = 0.0, 0.0
    for link in route:
        if not links[link].broken_rule:
            cost, length_m = (
                cost + context.costs.links[link].per_m * links[link].length_m,
                length_m + links[link].length_m,
            )
    if length_m > 0:
        layer.cost_per_m = PLAIN_DRIVE_STRETCH * cost / length_m


@subroutine
def _learn_speed(settings: Record, layer: Record, length_m: float, seconds: float) -> None:
    """Notes the speed of the vehicle's last step. A negative length, which follows a jump, leaves it unknown."""
    layer.recent_speed_mps = min(length_m / seconds, settings.max_speed_mps) if length_m >= 0 else -1.0
