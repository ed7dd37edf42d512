"""The hypotheses that break a trajectory: the vehicle is off the map, or has jumped to a road that no path reaches."""

import math

from pif_engine.discovery.geometry import distance_m, place_on_link
from pif_engine.discovery.scratch import MAX_STATES
from pif_engine.filter.candidates import add_target, refund_of
from pif_engine.filter.records import OFF_MAP
from pif_engine.filter.stops import matched_place
from pif_engine.filter.window import Context, add_path, add_state, follows_first_fix, state_at, state_span
from pif_engine.jit import subroutine
from pif_engine.model.doubts import crossing_cost, edge_factor, wrong_fix_cost
from pif_engine.model.observation import new_share_of
from pif_engine.model.thresholds import STEADY_OFFSET_COST
from pif_engine.network.arrays import MISSING_ROAD


@subroutine
def add_arrivals(context: Context, rival_total: float) -> None:
    """Lets the new layer's candidates be reached by a break, if that costs at most a beam more than `rival_total`.

    `rival_total` is the best total of the states that the layer has already.
    """
    window, settings, links = context.window, context.costs.settings, context.graph.links
    layer, scratch = window.layers[window.track.layer_count], context.scratch
    source, cost, total = cheapest_break(context, True)
    for target in scratch.targets[: scratch.query.target_count]:
        link = links[target.link]
        broken_rule_cost = settings.broken_rule_costs[link.broken_rule]
        is_mapped = link.start_m == 0 and link.broken_rule != MISSING_ROAD
        is_likely = total + broken_rule_cost + target.cost <= min(rival_total, total) + settings.beam
        if is_likely and total + broken_rule_cost < math.inf and is_mapped and layer.state_count < MAX_STATES:
            add_path(window, layer, source, -cost - broken_rule_cost, 0)
            add_target(links, window, layer, target)


@subroutine
def add_off_map_state(context: Context, rival_total: float) -> None:
    """Adds the state in which the vehicle is at its fix, on no road.

    Evidence for that builds up over several fixes, so the state is kept for as long as it gains on the others.
    """
    window, settings = context.window, context.costs.settings
    index = window.track.layer_count
    layer = window.layers[index]
    fix_cost, source, cost, total = off_map_fix_cost(context), -1, 0.0, settings.leaving_map
    lead = settings.beam
    if index > 0:
        source, cost, total = cheapest_break(context, False)
        is_going_on = source >= 0 and state_at(window, index - 1, source).link == OFF_MAP
        if is_going_on or layer.nearest_cost > fix_cost:
            # If the state were any further behind than this, leaving the map at a later fix would be cheaper.
            lead = edge_factor(layer.step_factor) * settings.leaving_map
    total += fix_cost - layer.nearest_cost
    if total < math.inf and total <= rival_total + lead and layer.state_count < MAX_STATES:
        # Beside a road, staying off the map would look good only because rejoining has not yet been paid for.
        prepaid = 0.0
        is_beside_road = layer.nearest_cost < fix_cost + (1 - layer.offset_weight) * STEADY_OFFSET_COST
        if context.scratch.query.target_count > 0 and is_beside_road:
            prepaid = (
                edge_factor(layer.step_factor) * settings.rejoining_map if settings.rejoining_map < math.inf else 0.0
            )
        if index > 0:
            add_path(window, layer, source, -cost, 0)
        own_cost = fix_cost + prepaid + (0.0 if index else settings.leaving_map)
        add_state(window, layer, OFF_MAP, 0.0, layer.nearest_cost - own_cost).prepaid = prepaid


@subroutine
def off_map_fix_cost(context: Context) -> float:
    """Returns the cost of the new layer's fix if the vehicle is off the map.

    It pays for the same evidence as a state on a road does: its place, and its heading against the way that it moved.
    The longer a step, the less likely it is that all of it was spent off the map.
    """
    layer = context.window.layers[context.window.track.layer_count]
    place_cost = new_share_of(context.costs.settings.off_map_fix / math.sqrt(layer.step_factor), layer.offset_weight)
    return layer.observation_weight * (place_cost + context.scratch.query.hop_heading_cost)


@subroutine
def cheapest_break(context: Context, ends_on_road: bool) -> tuple[int, float, float]:
    """Returns the state of the last layer to break from, the break's cost, and the trajectory's cost up to the break's
    end.
    """
    window, settings = context.window, context.costs.settings
    index = window.track.layer_count
    layer, before, sources = (
        window.layers[index],
        window.layers[index - 1],
        window.states[state_span(window, index - 1)],
    )
    chosen, chosen_cost, least, factor = -1, math.inf, math.inf, layer.step_factor + 0.0
    for i in range(len(sources)):
        source, place, edge_cost = sources[i], matched_place(before), settings.rejoining_map if ends_on_road else 0.0
        if -source.best - source.prepaid >= least:
            continue
        if source.link != OFF_MAP:
            place = place_on_link(context.graph, source.link, source.offset_m + 0.0)
            edge_cost += settings.leaving_map
        seconds = (layer.time_ms - before.time_ms + max(source.age_ms, before.repeat_ms)) / 1000
        hop_m = distance_m(place, matched_place(layer))
        cost = crossing_cost(settings, factor, hop_m, seconds, before.recent_speed_mps, edge_cost)
        if source.age_ms == 0 and before.repeat_ms > 0 and layer.repeat_ms == 0:
            # The crossing has had the time of the repeats, so it pays for their being stale, as a path from a skip has.
            cost += settings.stale_fix
        cost -= refund_of(context, source) if source.age_ms > 0 else source.prepaid
        if ends_on_road and source.link != OFF_MAP and follows_first_fix(window, index):
            # Nothing speaks for a vehicle's first fix, so it may be the wrong one.
            cost = min(cost, wrong_fix_cost(settings, before, layer, False) + layer.drive_cost)
        if cost - source.best < least:
            chosen, chosen_cost, least = i, cost, cost - source.best
    return chosen, chosen_cost, least
