"""Making a step's route start where the route already given out ends.

The likeliest path of a step, taken alone, need not join the one before, but consumers need routes that do.
"""

import math

import numpy as np

from pif_engine.discovery.geometry import distance_m, place_on_link
from pif_engine.discovery.paths import begin_paths, next_path
from pif_engine.discovery.search import add_seeds, add_targets_on_parts, search
from pif_engine.filter.candidates import aim_search
from pif_engine.filter.window import Context, Window, offsets_of, span_of
from pif_engine.jit import BufferFull, Record, subroutine
from pif_engine.model.features import measure
from pif_engine.model.thresholds import JOIN_NOISE_M, MAX_JOIN_EXTRA_M
from pif_engine.network.arrays import LAWFUL, RULE_MASK, RULE_SHIFT, Graph


@subroutine
def lay_route(
    links: np.ndarray, window: Window, route_links: np.ndarray, start_m: float, end_m: float, has_turned: bool
) -> int:
    """Write a path to `window.route` and return its number of pieces. A U-turn starts with an empty piece."""
    route, count = window.route, 0
    if len(route_links) + 1 > len(route):
        raise BufferFull("route")
    if has_turned:
        first = links[route_links[0]]
        route[0].link = max(first.twin, first.wrong_way)
        route[0].start_m = route[0].end_m = first.length_m - start_m
        count = 1
    for i in range(len(route_links)):
        piece = route[count + i]
        piece.link = route_links[i]
        piece.start_m = start_m if i == 0 else links[route_links[i]].start_m
        piece.end_m = end_m if i == len(route_links) - 1 else max(links[route_links[i]].end_m, piece.start_m)
    return count + len(route_links)


@subroutine
def cut_route(links: np.ndarray, window: Window, count: int, may_go_back: bool) -> int:
    """Start the route at the emitted position if it passes along that link. Returns its pieces, or 0 if it does not."""
    route, track = window.route, window.track
    for first in range(count):
        link = links[route[first].link]
        is_on_stretch = link.start_m <= track.emitted_offset_m <= link.end_m + JOIN_NOISE_M
        if link.original != links[track.emitted_link].original or not is_on_stretch:
            continue
        for i in range(first, count):
            route[i - first] = route[i]
        piece = route[0]
        piece.start_m = track.emitted_offset_m
        if piece.end_m < piece.start_m and not may_go_back:
            piece.end_m = piece.start_m
            if count - first > 1 and links[route[1].link].road == link.road:  # The U-turn is made from further on.
                route[1].start_m = links[piece.link].length_m - piece.end_m
                route[1].end_m = max(route[1].end_m, route[1].start_m)
        return count - first
    return 0


@subroutine
def reroute(context: Context, index: int, path: Record, detour: Record) -> tuple[int, bool]:
    """Lay a route from the emitted position to a path's end.

    Returns its pieces, or 0 if there is no believable one, and whether `detour` holds links that differ from the
    path's by more than noise.
    """
    graph, window, scratch, settings = context.graph, context.window, context.scratch, context.costs.settings
    track, query, links = window.track, scratch.query, graph.links
    path_links = window.route_links[span_of(path)]
    start_m, end_m = offsets_of(links, window.layers, window.states, index, path)
    from_link, from_m = track.emitted_link, np.float64(track.emitted_offset_m)
    gap_m = _between_m(graph, from_link, from_m, path_links[-1], end_m)
    allowed_m = measure(links, path_links, start_m, end_m)[0] + MAX_JOIN_EXTRA_M

    age_ms = max(window.layers[index - 1].time_ms - track.emitted_ms, 0)
    aim_search(query, settings, window.layers, index, age_ms, 0)
    query.beam, query.seed_count, query.is_lenient = 0.0, 0, path.is_lenient or links[from_link].broken_rule != LAWFUL
    query.max_length_m = min(allowed_m, query.max_length_m + JOIN_NOISE_M)
    if gap_m < JOIN_NOISE_M:
        query.max_length_m = JOIN_NOISE_M
    add_seeds(graph, settings, scratch, 0, from_link, from_m, 0.0)
    if gap_m < JOIN_NOISE_M and not path.has_turned:
        query.seed_count = 1  # The second seed, which turns round, is left out.
    state, target = window.states[window.layers[index].first_state + path.target], scratch.targets[0]
    target.link, target.offset_m, target.cost = state.link, state.offset_m, 0.0
    target.east_m, target.north_m = state.east_m, state.north_m
    query.target_count, nearest = 1, 0
    if query.is_lenient:
        add_targets_on_parts(graph, scratch)

    search(graph, context.costs, scratch, math.inf)
    for i in range(query.target_count):
        if scratch.targets[i].total < scratch.targets[nearest].total:
            nearest = i
    if query.best_total < math.inf:
        begin_paths(graph, context.costs, scratch, nearest, query.best_total * (1 + 1e-9) + 1e-6)
        found = next_path(graph, context.costs, scratch, -math.inf, window.route_links[track.link_count :])
        if found.seed >= 0:
            seed = scratch.seeds[found.seed]
            detour.first_link, detour.link_count = track.link_count, found.link_count
            count = lay_route(
                links, window, window.route_links[span_of(detour)], seed.offset_m, end_m, seed.has_turned != 0
            )
            return count, _between_m(graph, from_link, from_m, path_links[0], start_m) > JOIN_NOISE_M
    if gap_m >= JOIN_NOISE_M:
        return 0, False
    piece = window.route[0]
    piece.link, piece.start_m, piece.end_m = from_link, from_m, from_m
    return 1, False


@subroutine
def rule_broken_onto(graph: Graph, link: int, onto: int) -> int:
    """Returns the rule that is broken by driving from `link` onto another link.

    `link` is -1 at a trajectory's start.
    """
    if graph.links[onto].broken_rule != LAWFUL or link < 0:
        return graph.links[onto].broken_rule
    first = graph.links[link].first_turn + graph.links[link].turn_count
    for turn in range(first, first + graph.links[link].extra_turn_count):
        if graph.turns[turn].to_link == onto:
            return graph.turns[turn].code >> RULE_SHIFT & RULE_MASK
    return LAWFUL


@subroutine
def _between_m(graph: Graph, link: int, offset_m: float, other_link: int, other_offset_m: float) -> float:
    return distance_m(place_on_link(graph, link, offset_m), place_on_link(graph, other_link, other_offset_m))
