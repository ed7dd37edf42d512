"""The paper's two discovery stages: a new layer's candidate states, and the candidate paths that lead to them.

The new layer lies just after the window's last, and joins the window only when `close_layer` says so.
"""

import math

import numpy as np

from pif_engine.discovery.geometry import Frame, chart_at, distance_m, east_north_m, frame_at, place_on_link
from pif_engine.discovery.paths import begin_paths, next_path
from pif_engine.discovery.scratch import MAX_STATES
from pif_engine.discovery.search import add_seeds, add_targets_on_parts, search
from pif_engine.discovery.states import Observation, find_roads, find_states
from pif_engine.filter.records import OFF_MAP, TimedFix, store_fix
from pif_engine.filter.stops import Stop, apart_m, matched_place, store_stop
from pif_engine.filter.window import Context, Window, add_path, add_state, keep_first_layers, state_span
from pif_engine.jit import BufferFull, Record, subroutine
from pif_engine.model.doubts import event_factor
from pif_engine.model.features import error_memory, interval_factor, likely_reach_m, speed_factor, whole_path_features
from pif_engine.model.observation import fix_sigma_m, heading_log_weight, stated_sigma_m
from pif_engine.model.thresholds import (
    LONG_STOP_SECONDS,
    MAX_SETTLED_AFTER_WRONG_FIX,
    MAX_SETTLED_LINKS,
    MAX_WAIT_MS,
    MIN_OBSERVATION_WEIGHT,
    MIN_SPEED_FOR_HEADING_MPS,
    OPEN_TURNS_WITHIN_MS,
    PARKED_MPS,
    POSITION_SLACK_M,
    SHORT_STEP_BEAMS,
    SLOW_TRAFFIC_MPS,
    WIDE_BEAMS,
)
from pif_engine.network.arrays import MISSING_ROAD

MAX_PATH_LINKS = 0xFFFF  # A path's record counts its links in 16 bits.
_ROUNDING_SIGMA_M = 111 / math.sqrt(12)  # Three decimals put a fix anywhere within a cell of up to 111 m.


@subroutine
def open_layer(context: Context, fix: TimedFix, stop: Stop) -> None:
    window, settings, query = context.window, context.costs.settings, context.scratch.query
    index = window.track.layer_count
    if index == len(window.layers):
        raise BufferFull("layers")
    layer, before, frame = window.layers[index], window.layers[max(index - 1, 0)], frame_at(fix.lon, fix.lat)
    store_fix(layer, fix)
    store_stop(layer, stop)
    layer.x, layer.y, layer.z = frame.x, frame.y, frame.z
    layer.hop_x, layer.hop_y, layer.hop_z = layer.x - before.x, layer.y - before.y, layer.z - before.z
    query.sin_lon, query.cos_lon, query.sin_lat, query.cos_lat = frame[3:]
    layer.step_factor, layer.repeat_ms = 1.0, 0
    if index > 0:
        layer.step_factor = interval_factor(settings, (fix.time_ms - before.time_ms + before.repeat_ms) / 1000)
    if index > 0 and is_repeat(settings, before, fix):
        layer.repeat_ms = min(before.repeat_ms + fix.time_ms - before.time_ms, MAX_WAIT_MS)
    empty_layer(window)
    query.is_lenient = settings.allows_broken_rules and (
        query.is_wide or (index > 0 and _may_be_breaking_a_rule(context))
    )


@subroutine
def _may_be_breaking_a_rule(context: Context) -> bool:
    """Whether to search the lenient graph at once, because the vehicle may be in the middle of breaking a rule.

    Close fixes pass a forbidden turn with little misfit at any one of them, so for those the turn is opened in advance.
    """
    window, index = context.window, context.window.track.layer_count
    is_short = window.layers[index].time_ms - window.layers[index - 1].time_ms <= OPEN_TURNS_WITHIN_MS
    for state in window.states[state_span(window, index - 1)]:
        if state.link != OFF_MAP:
            link = context.graph.links[state.link]
            is_at_turn = is_short and link.length_m - state.offset_m < context.costs.settings.radius_m
            if link.broken_rule or (is_at_turn and context.costs.links[state.link].has_forbidden_turn):
                return True
    return False


@subroutine
def is_repeat(settings: Record, before: Record, fix: TimedFix) -> bool:
    """Whether the fix may be the last one again under a new time. A speed of 0 says that it is a true stop."""
    is_same = fix.lat == before.lat and fix.lon == before.lon
    return is_same and settings.stale_fix < math.inf and not fix.speed < PARKED_MPS


@subroutine
def empty_layer(window: Window) -> None:
    """Leaves the new layer with no states or paths."""
    track, layer = window.track, window.layers[window.track.layer_count]
    keep_first_layers(window, track.layer_count)
    layer.first_state, layer.first_path = track.state_count, track.path_count
    layer.state_count = layer.path_count = layer.has_skips = 0


@subroutine
def close_layer(window: Window) -> bool:
    """Adds the new layer to the window if it has any state, and returns whether it did."""
    has_states = window.layers[window.track.layer_count].state_count > 0
    window.track.layer_count += has_states
    return has_states


@subroutine
def project_fix(context: Context) -> bool:
    """Finds the new layer's candidate states. Returns whether any road is near."""
    observation = _observe(context, context.window.track.layer_count)
    find_roads(context.graph, context.costs.settings, context.scratch, observation)
    return _find_candidates(context, observation)


@subroutine
def project_again(context: Context) -> None:
    """Finds the candidate states again, on the same roads, after the search has been made lenient."""
    _find_candidates(context, _observe(context, context.window.track.layer_count))


@subroutine
def _find_candidates(context: Context, observation: Observation) -> bool:
    window, scratch = context.window, context.scratch
    index = window.track.layer_count
    live = window.states[window.layers[max(index - 1, 0)].first_state : window.track.state_count]
    find_states(context.graph, context.costs, scratch, observation, live)
    window.layers[index].nearest_cost = scratch.query.least_target_cost
    if scratch.query.is_lenient and index > 0:
        add_targets_on_parts(context.graph, scratch)
    return scratch.query.target_count > 0


@subroutine
def find_paths(context: Context) -> None:
    """Gives the new layer the candidate states that paths from the last layer reach, and those paths."""
    find_paths_from_age(context, 0, math.inf)


@subroutine
def find_paths_from_age(context: Context, age_ms: int, rival_total: float) -> None:
    """Does the same, starting only from the last layer's states of this age. Only skips have an age above 0.

    `rival_total` is the cost of the best trajectory found some other way. Paths a beam behind it are left out.
    """
    window, scratch, settings = context.window, context.scratch, context.costs.settings
    index, query = window.track.layer_count, scratch.query
    if query.target_count == 0:
        return
    if index == 0:
        for target in scratch.targets[: query.target_count]:
            broken_rule_cost = settings.broken_rule_costs[context.graph.links[target.link].broken_rule]
            is_mapped = context.graph.links[target.link].broken_rule != MISSING_ROAD
            if is_mapped and target.cost + broken_rule_cost <= settings.beam * SHORT_STEP_BEAMS:
                add_target(context.graph.links, window, window.layers[0], target).log_weight -= broken_rule_cost
        return
    live, query.seed_count = window.states[state_span(window, index - 1)], 0
    for i in range(len(live)):
        state = live[i]
        if state.link != OFF_MAP and state.age_ms == age_ms:
            if query.seed_count == 0:
                aim_search(query, settings, window.layers, index, age_ms, state.wrong_count)
                query.refund = refund_of(context, state) if age_ms else 0.0
            add_seeds(context.graph, settings, scratch, i, state.link, state.offset_m + 0.0, 0.0 - state.best)
    if query.seed_count > 0:
        # No path is worth finding that costs much more than a jump would.
        hop_m = min(apart_m(window.layers[index - 1], window.layers[index]), query.reach_m)
        jump_total = event_factor(query.cost_factor) * settings.jump + query.cost_factor * settings.off_map_m * hop_m
        search(context.graph, context.costs, scratch, rival_total + query.refund if age_ms else jump_total)
        _add_paths(context, index)


@subroutine
def refund_of(context: Context, skip: Record) -> float:
    """Returns the cost that a path out of a skip gets back.

    The skip paid in advance for a plain drive, and only the part of that drive which led towards the new fix is given
    back. If all of it were, any long trip out and back would look like a run of wrong fixes.
    """
    settings, layers, index = context.costs.settings, context.window.layers, context.window.track.layer_count
    direct_m = distance_m(place_on_link(context.graph, skip.link, skip.offset_m + 0.0), matched_place(layers[index]))
    seconds = (layers[index].time_ms - layers[index - 1].time_ms + skip.age_ms) / 1000
    direct_cost = interval_factor(settings, seconds / (1 + skip.wrong_count)) * layers[index - 1].cost_per_m * direct_m
    return min(skip.prepaid + 0.0, direct_cost - layers[index].drive_cost) if skip.prepaid > 0 else 0.0


@subroutine
def aim_search(query: Record, settings: Record, layers: np.ndarray, index: int, age_ms: int, wrong_count: int) -> None:
    """Sets up the search for the step into a layer, from those states of the layer before that are `age_ms` old."""
    layer, before = layers[index], layers[index - 1]
    elapsed_ms, hop_m = layer.time_ms - before.time_ms, apart_m(layer, before)
    query.x, query.y, query.z = matched_place(layer)
    query.seconds = seconds = (elapsed_ms + age_ms) / 1000
    query.reported_m = seconds * (layer.speed + before.speed) / 2 if age_ms == 0 else math.nan
    if query.reported_m < hop_m:
        # No hypothesis can be shorter than the straight line, so a path must not pay alone for speeds that claim it is.
        query.reported_m = hop_m
    query.speed_weight = layer.speed_weight
    query.error_memory = layer.observation_weight * error_memory(settings, seconds, before.drift_m)
    query.cost_factor = layer.step_factor
    if age_ms > 0:
        # A metre must cost the same whether or not fixes are left out, or leaving them out would make driving cheap.
        query.cost_factor = interval_factor(settings, seconds / (1 + wrong_count))
    if wrong_count > 0:
        hop_m = max(before.recent_speed_mps, 0.0) * seconds
    query.speed_factor = speed_factor(hop_m, seconds)
    query.max_length_m = settings.max_speed_mps * seconds + settings.radius_m
    query.reach_m = likely_reach_m(settings, before.recent_speed_mps, seconds)
    stopped_seconds = before.stop_seconds + max(elapsed_ms / 1000 - hop_m / SLOW_TRAFFIC_MPS, 0.0)
    query.is_after_stop = age_ms == 0 and stopped_seconds >= LONG_STOP_SECONDS
    query.beam = settings.beam * min(max(query.cost_factor**2, 1.0), SHORT_STEP_BEAMS)
    query.most_settled = MAX_SETTLED_LINKS
    if wrong_count > 0:
        query.most_settled = MAX_SETTLED_AFTER_WRONG_FIX
    elif query.is_wide:
        query.beam *= WIDE_BEAMS
    elif query.is_lenient:
        # Over short steps a broken_rule costs more than the beam, and must survive until enough fixes have paid for it.
        query.beam *= max(event_factor(query.cost_factor), 1.0)


@subroutine
def _observe(context: Context, index: int) -> Observation:
    settings, layers, query = context.costs.settings, context.window.layers, context.scratch.query
    layer = layers[index]
    moved_m = apart_m(layer, layers[index - 1]) if index > 0 else math.inf
    layer.observation_weight = 1.0
    if moved_m < settings.independent_after_m:
        layer.observation_weight = max(moved_m / settings.independent_after_m, MIN_OBSERVATION_WEIGHT)
    is_moving = layer.speed >= MIN_SPEED_FOR_HEADING_MPS
    if math.isnan(layer.speed):
        is_moving = index > 0 and layer.stop_fix_count == 1
    heading_deg = layer.heading if is_moving and settings.heading_concentration > 0 else math.nan
    track, stated_m = context.window.track, stated_sigma_m(settings, layer.accuracy)
    if track.usually_stated_m == 0:
        track.usually_stated_m = stated_m
    layer.noise_m = layers[index - 1].noise_m if index > 0 else settings.sigma_m
    # The first fix has only its own word for its noise.
    noise_m = layer.noise_m if index > 0 else stated_m
    layer.sigma_m = fix_sigma_m(settings, stated_m, track.usually_stated_m + 0.0, noise_m)
    if settings.max_sigma_m > 0 and _is_rounded(layer) and _is_rounded(layers[max(index - 1, 0)]):
        layer.sigma_m = max(layer.sigma_m, _ROUNDING_SIGMA_M)
    layer.speed_weight, layer.offset_weight = track.speed_weight, 1.0
    if index > 0 and settings.offset_memory_seconds > 0:
        # Repeats of a position say nothing new of the offset, so it has been changing since the first of them.
        seconds = (layer.time_ms - layers[index - 1].time_ms + layers[index - 1].repeat_ms) / 1000
        layer.offset_weight = min(seconds / settings.offset_memory_seconds / layer.observation_weight, 1.0)
    place = matched_place(layer)
    frame = Frame(layer.x, layer.y, layer.z, query.sin_lon, query.cos_lon, query.sin_lat, query.cos_lat)
    query.hop_heading_cost = 0.0
    if not math.isnan(heading_deg) and 0 < moved_m < math.inf:
        here = Frame(place.x, place.y, place.z, query.sin_lon, query.cos_lon, query.sin_lat, query.cos_lat)
        east_m, north_m = east_north_m(here, matched_place(layers[index - 1]))
        log_weight = heading_log_weight(settings, heading_deg, -east_m / moved_m, -north_m / moved_m)
        query.hop_heading_cost = -track.heading_weight * log_weight
    return Observation(
        place,
        chart_at(layer.lon, layer.lat, frame, place),
        np.float64(layer.sigma_m),
        np.float64(layer.observation_weight),
        np.float64(heading_deg),
        np.float64(layer.speed),
        np.float64(track.heading_weight),
        np.float64(track.speed_weight),
        np.float64(layer.offset_weight),
    )


@subroutine
def _is_rounded(layer: Record) -> bool:
    """Whether a fix's coordinates have only three decimals."""
    lat, lon = 1000 * layer.lat, 1000 * layer.lon
    return abs(lat - np.rint(lat)) < 1e-6 and abs(lon - np.rint(lon)) < 1e-6


@subroutine
def add_target(links: np.ndarray, window: Window, layer: Record, target: Record) -> Record:
    """Adds a candidate to the layer as a state. One that was reached on a part of a link is put on the whole link."""
    link = links[target.link].original if links[target.link].start_m > 0 else target.link
    state = add_state(window, layer, link, target.offset_m, -target.cost)
    state.east_m, state.north_m = target.east_m, target.north_m
    return state


@subroutine
def _add_paths(context: Context, index: int) -> None:
    """Keep each target within the beam as a state, with its cheapest paths."""
    window, scratch, settings = context.window, context.scratch, context.costs.settings
    track, layer, query = window.track, window.layers[index], scratch.query
    sources = window.states[state_span(window, index - 1)]
    for i in range(query.target_count):
        target = scratch.targets[i]
        if target.total == math.inf or target.total > query.best_total + query.beam or layer.state_count == MAX_STATES:
            continue
        limit = min(target.total + settings.path_beam, query.best_total + query.beam) - target.cost
        limit += 1e-6 + 1e-9 * abs(limit)  # The same costs are summed again in another order.
        first_path, first_link = track.path_count, track.link_count
        needs_alternatives = context.mode.has_probabilities or settings.has_credits
        if not needs_alternatives:
            # Viterbi alone needs only paths that might beat the cheapest once whole-path features have added to it.
            begin_paths(context.graph, context.costs, scratch, i, limit)
            cost, penalty = _add_next_path(context, layer, sources, target, -math.inf)
            needs_alternatives, limit = penalty > 0, min(limit, cost + penalty)
        if needs_alternatives:
            track.path_count, track.link_count, layer.path_count = first_path, first_link, first_path - layer.first_path
            begin_paths(context.graph, context.costs, scratch, i, limit)
            for left in range(settings.paths_per_state - 1, -1, -1):
                if _add_next_path(context, layer, sources, target, limit if left else -math.inf)[0] == math.inf:
                    break
        if track.path_count > first_path:
            add_target(context.graph.links, window, layer, target)


@subroutine
def _add_next_path(
    context: Context, layer: Record, sources: np.ndarray, target: Record, limit: float
) -> tuple[float, float]:
    """Returns the search's cost for the path, infinite if none is left, and what whole-path features add to it."""
    window, scratch = context.window, context.scratch
    route = window.route_links[window.track.link_count :]
    found = next_path(context.graph, context.costs, scratch, limit, route)
    if found.seed < 0 or found.link_count > MAX_PATH_LINKS:
        return math.inf, 0.0
    seed, penalty = scratch.seeds[found.seed], -found.credit
    source = sources[seed.state]
    drift_m = error_drift_m(source, target)
    features = whole_path_features(
        context.graph.links, scratch.query, route[: found.link_count], seed.offset_m, target.offset_m, drift_m
    )
    for k in range(len(features)):
        penalty -= context.costs.settings.path_weights[k] * features[k]
    log_weight = -found.cost - penalty - source.best + scratch.query.refund
    path = add_path(window, layer, seed.state, log_weight, found.link_count)
    path.has_turned, path.is_lenient = seed.has_turned, scratch.query.is_lenient
    return found.cost, penalty


@subroutine
def error_drift_m(source: Record, target: Record) -> float:
    """Returns how far the GPS error must have moved between two fixes if both states are right."""
    drift_m = math.sqrt((target.east_m - source.east_m) ** 2 + (target.north_m - source.north_m) ** 2)
    # A held state pays for a fix that fell behind through its distance, and must not pay in full again.
    is_held = source.link == target.link and source.offset_m == target.offset_m
    return min(drift_m, POSITION_SLACK_M / 2) if is_held else drift_m
