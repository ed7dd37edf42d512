"""Adding a fix to the lattice: its candidate states, the paths to them, and one step of the forward recursion."""

import math

import numpy as np

from pif_engine.crf.recursions import advance, best_arrival, best_state
from pif_engine.discovery.geometry import Frame, frame_at
from pif_engine.discovery.paths import begin_paths, next_path
from pif_engine.discovery.search import add_seeds, search
from pif_engine.discovery.states import Sighting, find_states
from pif_engine.jit import BufferFull, Record, subroutine
from pif_engine.model.features import error_memory, hurry, interval_factor, measure, speed_factor, whole_path_features
from pif_engine.model.observation import MIN_SPEED_FOR_HEADING_MPS, NOISE_MEMORY_FIXES, fix_sigma_m, next_noise_m
from pif_engine.tracking.records import TimedFix, store_fix
from pif_engine.tracking.standing import Rest, apart_m, matched_place, store_rest
from pif_engine.tracking.window import Job, Window, offsets_of, span_of

EXTENDED, NO_ROAD, NO_PATH = range(3)

MIN_SIGHTING_WEIGHT = 0.02
SHORT_STEP_BEAMS = 3.0
PACE_MEMORY_SECONDS = 5.0
HURRIED = 2.0  # Times the speed limits.
MAX_PATH_LINKS = 0xFFFF


@subroutine
def extend(job: Job, fix: TimedFix, rest: Rest, beam: float) -> int:
    """Append a layer for the fix, or leave the window as it is and say why not."""
    window, query, settings = job.window, job.scratch.query, job.costs.settings
    track, layers = window.track, window.layers
    index = track.layer_count
    if index == len(layers):
        raise BufferFull("layers")
    if track.state_count + settings.max_states > len(window.states):
        raise BufferFull("states")
    if track.path_count + settings.max_states * settings.paths_per_state >= len(window.paths):
        raise BufferFull("paths")

    layer, frame = layers[index], frame_at(fix.lon, fix.lat)
    store_fix(layer, fix)
    store_rest(layer, rest)
    layer.x, layer.y, layer.z = frame.x, frame.y, frame.z
    before = layers[max(index - 1, 0)]
    layer.hop_x, layer.hop_y, layer.hop_z = layer.x - before.x, layer.y - before.y, layer.z - before.z
    layer.first_state, layer.first_path = track.state_count, track.path_count
    layer.state_count = layer.path_count = 0
    live = window.states[before.first_state : track.state_count]
    if find_states(job.graph, job.costs, job.scratch, _sight(settings, layers, index, frame), live) == 0:
        return NO_ROAD

    if index == 0:
        for i in range(query.target_count):
            if job.scratch.targets[i].cost <= beam * SHORT_STEP_BEAMS:
                _append_state(window, layer, job.scratch.targets[i])
    else:
        aim_search(query, settings, layers, index, beam)
        for i in range(len(live)):
            offset_m, cost = np.float64(live[i].offset_m), -np.float64(live[i].best)
            add_seeds(job.graph.links, settings, job.scratch, i, live[i].link, offset_m, cost)
        if search(job.graph, job.costs, job.scratch):
            _append_paths(job, index)
        if layer.state_count == 0:
            return NO_PATH

    track.layer_count += 1
    advance(layers, window.states, window.paths, index, window.backward, False)
    if job.mode.has_probabilities:
        advance(layers, window.states, window.paths, index, window.backward, True)
    _learn_from_best_path(job.graph.links, settings, window, index)
    return EXTENDED


@subroutine
def aim_search(query: Record, settings: Record, layers: np.ndarray, index: int, beam: float) -> None:
    """Set up a search, as yet with no seeds, for the step into a layer."""
    layer, before = layers[index], layers[index - 1]
    query.x, query.y, query.z = matched_place(layer)
    query.seconds = (layer.time_ms - before.time_ms) / 1000
    query.reported_speed_mps = (layer.speed + before.speed) / 2
    layer.error_memory = layer.sighting_weight * error_memory(settings, query.seconds, before.drift_m)
    query.error_memory = layer.error_memory
    query.cost_factor = interval_factor(settings, query.seconds)
    query.speed_factor = speed_factor(apart_m(layer, before), query.seconds)
    query.max_length_m = settings.max_speed_mps * query.seconds + settings.radius_m
    # Short steps charge more for each metre, and are cheap to search.
    query.beam, query.seed_count = beam * min(max(query.cost_factor**2, 1.0), SHORT_STEP_BEAMS), 0


@subroutine
def _sight(settings: Record, layers: np.ndarray, index: int, frame: Frame) -> Sighting:
    layer = layers[index]
    moved_m = apart_m(layer, layers[index - 1]) if index > 0 else math.inf
    layer.sighting_weight = 1.0
    if moved_m < settings.independent_after_m:
        layer.sighting_weight = max(moved_m / settings.independent_after_m, MIN_SIGHTING_WEIGHT)
    is_moving = layer.speed >= MIN_SPEED_FOR_HEADING_MPS
    if math.isnan(layer.speed):
        is_moving = index > 0 and layer.rest_count == 1
    heading_deg = layer.heading if is_moving and settings.heading_concentration > 0 else math.nan
    layer.noise_m = layers[index - 1].noise_m if index > 0 else settings.sigma_m
    layer.sigma_m = fix_sigma_m(settings, layer.accuracy, layer.noise_m)
    x, y, z = matched_place(layer)
    return Sighting(
        Frame(x, y, z, frame.sin_lon, frame.cos_lon, frame.sin_lat, frame.cos_lat),
        np.float64(layer.sigma_m),
        np.float64(layer.sighting_weight),
        np.float64(heading_deg),
        np.float64(layer.speed),
    )


@subroutine
def _append_state(window: Window, layer: Record, target: Record) -> None:
    state = window.states[window.track.state_count]
    state.link, state.offset_m, state.east_m, state.north_m = (
        target.link,
        target.offset_m,
        target.east_m,
        target.north_m,
    )
    state.log_weight, state.forward = -target.cost, 0.0
    window.track.state_count += 1
    layer.state_count += 1


@subroutine
def _append_paths(job: Job, index: int) -> None:
    """Keep each target within the beam as a state, with its cheapest paths."""
    window, scratch, settings = job.window, job.scratch, job.costs.settings
    track, layer, query = window.track, window.layers[index], scratch.query
    sources = window.states[window.layers[index - 1].first_state :]
    for i in range(query.target_count):
        target = scratch.targets[i]
        if target.total > query.best_total + query.beam:
            continue
        limit = min(target.total + settings.path_beam, query.best_total + query.beam) - target.cost
        limit += 1e-6 + 1e-9 * abs(limit)  # The same costs are summed again in another order.
        first_path, first_link = track.path_count, track.link_count
        needs_alternatives = job.mode.has_probabilities or settings.has_credits
        if not needs_alternatives:
            # Viterbi alone needs only paths that might beat the cheapest once whole-path features have added to it.
            begin_paths(job.graph, job.costs, scratch, i, limit)
            cost, penalty = _append_next_path(job, layer, sources, target, -math.inf)
            needs_alternatives, limit = penalty > 0, min(limit, cost + penalty)
        if needs_alternatives:
            track.path_count, track.link_count = first_path, first_link
            begin_paths(job.graph, job.costs, scratch, i, limit)
            for left in range(settings.paths_per_state - 1, -1, -1):
                if _append_next_path(job, layer, sources, target, limit if left else -math.inf)[0] == math.inf:
                    break
        if track.path_count > first_path:
            layer.path_count += track.path_count - first_path
            _append_state(window, layer, target)


@subroutine
def _append_next_path(
    job: Job, layer: Record, sources: np.ndarray, target: Record, limit: float
) -> tuple[float, float]:
    """Returns the search's cost for the path, infinite if none is left, and what whole-path features add to it."""
    window, scratch, track = job.window, job.scratch, job.window.track
    route = window.route_links[track.link_count :]
    found = next_path(job.graph, job.costs, scratch, limit, route)
    if found.seed < 0 or found.link_count > MAX_PATH_LINKS:
        return math.inf, 0.0
    seed, penalty = scratch.seeds[found.seed], -found.credit
    source = sources[seed.state]
    drift_m = _drift_m(source, target)
    features = whole_path_features(
        job.graph.links, scratch.query, route[: found.link_count], seed.offset_m, target.offset_m, drift_m
    )
    for k in range(len(features)):
        penalty -= job.costs.settings.path_weights[k] * features[k]
    path = window.paths[track.path_count]
    path.source, path.target, path.has_turned = seed.state, layer.state_count, seed.has_turned
    path.first_link, path.link_count = track.link_count, found.link_count
    path.log_weight = -found.cost - penalty - source.best
    track.path_count += 1
    track.link_count += found.link_count
    return found.cost, penalty


@subroutine
def _drift_m(source: Record, target: Record) -> float:
    return math.sqrt((target.east_m - source.east_m) ** 2 + (target.north_m - source.north_m) ** 2)


@subroutine
def _learn_from_best_path(links: np.ndarray, settings: Record, window: Window, index: int) -> None:
    """Keep what the likeliest path into a layer says of the vehicle's speed and of its receiver."""
    layers, states = window.layers, window.states
    layer = layers[index]
    layer.pace_mps, layer.length_m, layer.is_hurried = -1.0, 0.0, False
    if index == 0:
        layer.error_memory, layer.drift_m = 0.0, settings.sigma_m
        return
    path = window.paths[best_arrival(layers, states, window.paths, index, best_state(layers, states, index))]
    source, state = states[layers[index - 1].first_state + path.source], states[layer.first_state + path.target]
    drift_m = layers[index - 1].drift_m
    layer.drift_m = drift_m + layer.sighting_weight * (_drift_m(source, state) - drift_m) / NOISE_MEMORY_FIXES
    layer.noise_m = next_noise_m(
        layer.noise_m, layer.sigma_m, math.sqrt(state.east_m**2 + state.north_m**2), layer.sighting_weight
    )
    start_m, end_m = offsets_of(links, layers, states, index, path)
    length_m, free_flow_seconds = measure(links, window.route_links[span_of(path)], start_m, end_m)
    seconds, pace_mps = (layer.time_ms - layers[index - 1].time_ms) / 1000, layers[index - 1].pace_mps
    share = min(seconds / PACE_MEMORY_SECONDS, 1.0) if pace_mps >= 0 else 1.0
    layer.pace_mps = min(pace_mps + share * (length_m / seconds - pace_mps), settings.max_speed_mps)
    layer.length_m, layer.is_hurried = length_m, hurry(length_m, free_flow_seconds, seconds) > HURRIED
