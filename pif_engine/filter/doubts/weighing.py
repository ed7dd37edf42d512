"""Opening the rare hypotheses where the usual ones fit badly. They then compete in the same lattice.

A *total* here is the cost of a trajectory up to the new layer, counted from the best one up to the layer before.

A step's *misfit* is what its best path cost beyond a plain drive of its length. A large one sends the search over the
lenient graph. Two in a row add skips to the layer between them. If a fix lies on a road that no likely path reaches,
the last two minutes are matched again with a wider beam.

Costs are not normalised by distance, so a hypothesis that puts off driving would look good for a while. A skip
therefore prepays a plain drive, and the path out of it gets back the part that led towards the next fix. For the same
reason, the off-map state prepays its return while a road is near.
"""

import math

from pif_engine.filter.candidates import empty_layer, find_paths, find_paths_from_age, project_again
from pif_engine.filter.doubts.breaks import add_arrivals, add_off_map_state, cheapest_break, off_map_fix_cost
from pif_engine.filter.doubts.skips import add_skips
from pif_engine.filter.forward import advance_layer, run_forward
from pif_engine.filter.records import OFF_MAP, OFF_ROAD, OUTLIER
from pif_engine.filter.window import Context, Window, keep_first_layers, move_new_layer, state_span
from pif_engine.jit import Record, subroutine
from pif_engine.model.doubts import wrong_fix_cost
from pif_engine.model.thresholds import (
    LENIENT_MISFIT,
    ON_ROAD_COST,
    REFERENCE_STEP_SECONDS,
    SECOND_LOOK_MISFIT,
    SHORT_STEP_LENIENT_MISFIT,
    SKIP_WITHIN,
)


@subroutine
def fits_badly(context: Context) -> bool:
    """Whether any rare hypothesis could matter in the new layer. For most fixes none can."""
    window, settings, index = context.window, context.costs.settings, context.window.track.layer_count
    layer = window.layers[index]
    if not settings.has_doubts:
        return False
    if layer.recent_misfit > _lenient_above(window) or layer.repeat_ms > 0 or context.scratch.query.is_wide:
        return True
    if layer.nearest_cost > off_map_fix_cost(context):
        return True
    if index == 0:
        return False
    # Skips and the off-map state are a layer's last.
    last = window.states[state_span(window, index - 1)][-1]
    if last.age_ms > 0 or last.link == OFF_MAP:
        return True
    if layer.misfit + SKIP_WITHIN > wrong_fix_cost(settings, window.layers[index - 1], layer, False):
        return True
    return _suspects_last_fix(settings, window)


@subroutine
def weigh_doubts(context: Context) -> bool:
    """Adds the rare hypotheses that could matter to the new layer.

    Returns whether the vehicle is stranded, which means that a road is near the fix but no likely path reaches it.
    """
    window, settings, query = context.window, context.costs.settings, context.scratch.query
    index = window.track.layer_count
    layer = window.layers[index]
    # The fix before may have been wrong. A detour to it often shows only on the way back.
    if _suspects_last_fix(settings, window):
        _add_skips_to_last_layer(context)
    _find_paths_from_skips(context)
    # The map may be wrong, so the search is run again on the lenient graph.
    misfit = _best_total(window, index) + layer.nearest_cost - layer.drive_cost
    remembered = layer.recent_misfit - layer.misfit
    is_off_map = index > 0 and window.layers[index - 1].status == OFF_ROAD
    if (
        settings.allows_broken_rules
        and not (query.is_lenient or is_off_map)
        and misfit + remembered > _lenient_above(window)
    ):
        query.is_lenient = True
        empty_layer(window)
        project_again(context)
        find_paths(context)
        _find_paths_from_skips(context)
    is_stranded = False
    if index > 0 and query.target_count > 0:
        is_stranded = (
            layer.nearest_cost < ON_ROAD_COST and _best_total(window, index) - layer.drive_cost > SECOND_LOOK_MISFIT
        )
        # The vehicle may have come back onto the map, or jumped.
        add_arrivals(context, _best_total(window, index))
    on_road_total = _best_total(window, index)
    # This fix may be wrong or stale, or the vehicle may be off the map.
    if index > 0:
        add_skips(context, index, math.inf if query.is_wide or layer.repeat_ms > 0 else on_road_total)
    add_off_map_state(context, on_road_total)
    run_forward(context)
    return is_stranded


@subroutine
def _lenient_above(window: Window) -> float:
    """Returns the misfit above which the lenient graph is searched.

    Short steps show a fault a little at a time, and are cheap to search, so they need less of a misfit.
    """
    index = window.track.layer_count
    layer = window.layers[index]
    share = min((layer.time_ms - window.layers[max(index - 1, 0)].time_ms) / 1000 / REFERENCE_STEP_SECONDS, 1.0)
    return SHORT_STEP_LENIENT_MISFIT + share * (LENIENT_MISFIT - SHORT_STEP_LENIENT_MISFIT)


@subroutine
def _suspects_last_fix(settings: Record, window: Window) -> bool:
    """Whether going straight past the last fix might save about as much as leaving it out costs."""
    index = window.track.layer_count
    if index < 2 or window.layers[index - 1].has_skips:
        return False
    first, last, layer = window.layers[index - 2], window.layers[index - 1], window.layers[index]
    saving = last.misfit + layer.misfit - layer.nearest_cost
    return saving > wrong_fix_cost(settings, first, last, first.status == OUTLIER)


@subroutine
def _add_skips_to_last_layer(context: Context) -> None:
    """Adds skips to the window's last layer.

    The new layer's rows lie just after its rows, so they are moved aside and then back.
    """
    window, track, index = context.window, context.window.track, context.window.track.layer_count
    layer, room = window.layers[index], window.layers[index - 2].state_count
    first_link = window.paths[layer.first_path].first_link if layer.path_count else track.link_count
    link_count = track.link_count - first_link
    move_new_layer(window, first_link, link_count, room)
    keep_first_layers(window, index)
    if add_skips(context, index - 1, math.inf):
        advance_layer(context, index - 1)
    move_new_layer(window, first_link + room, link_count, track.state_count - layer.first_state)


@subroutine
def _find_paths_from_skips(context: Context) -> None:
    """Finds the paths that leave the last layer's skips.

    Each age needs its own search, since it decides how far a path may go.
    """
    window, settings, index, age_ms = context.window, context.costs.settings, context.window.track.layer_count, 0
    while index > 0 and context.scratch.query.target_count > 0:
        next_age_ms = 0
        for state in window.states[state_span(window, index - 1)]:
            if state.age_ms > age_ms and (next_age_ms == 0 or state.age_ms < next_age_ms):
                next_age_ms = state.age_ms
        if next_age_ms == 0:
            return
        age_ms = next_age_ms
        rival_total = min(_best_total(window, index), cheapest_break(context, True)[2])
        find_paths_from_age(context, age_ms, rival_total - settings.beam + SKIP_WITHIN)


@subroutine
def _best_total(window: Window, index: int) -> float:
    """Returns the cost of the best trajectory into any state that the new layer has so far."""
    layer, states, best = window.layers[index], window.states[state_span(window, index)], -math.inf
    if index == 0:
        for state in states:
            best = max(best, state.log_weight)
    for path in window.paths[layer.first_path : layer.first_path + layer.path_count]:
        source = window.states[window.layers[index - 1].first_state + path.source]
        best = max(best, 0.0 + source.best + path.log_weight + states[path.target].log_weight)
    return -best
