"""Giving out smoothed steps: each one's route, joined to the last, with its link times and probabilities."""

import numpy as np

from pif_engine.filter.joining import cut_route, lay_route, reroute, rule_broken_onto
from pif_engine.filter.records import OFF_MAP, OFF_ROAD
from pif_engine.filter.stops import apart_m
from pif_engine.filter.window import WHOLE_TRAJECTORY, Context, follows_first_fix, offsets_of, span_of, state_at
from pif_engine.jit import BufferFull, Record, subroutine
from pif_engine.jit.memory import prefetch
from pif_engine.model.costs import ALLOW
from pif_engine.model.doubts import listed_share
from pif_engine.model.features import measure
from pif_engine.model.thresholds import EMPTY_PIECE_M
from pif_engine.network.arrays import MISSING_ROAD, Graph
from pif_engine.results.confidence import collect_share, end_link_share, write_alternatives
from pif_engine.results.link_times import divide_time
from pif_engine.results.outputs import END_OFF_ROAD, END_REVISED, END_UNREACHABLE, NOT_AN_END, Outputs
from pif_engine.results.trajectories import (
    begin_at_state,
    begin_at_step,
    begin_trajectory,
    end_at_state,
    write_end,
    write_step,
)


@subroutine
def emit_steps(context: Context, out: Outputs, count: int) -> None:
    """Give out the window's first steps, whose paths `smooth` has chosen."""
    window, track = context.window, context.window.track
    for index in range(1, count + 1):
        if index < count:
            for link in window.route_links[span_of(window.paths[window.chosen[index + 1]])]:
                prefetch(context.graph.links, link)
        path = window.paths[window.chosen[index]]
        target = state_at(window, index, path.target)
        if target.age_ms > 0:
            track.left_out_count += 1  # The next step will span this one.
        elif path.link_count == 0:
            is_jump = target.link != OFF_MAP and state_at(window, index - 1, path.source).link != OFF_MAP
            if not (is_jump and follows_first_fix(window, index)):  # Otherwise the first fix was wrong.
                reason = END_UNREACHABLE if is_jump else END_OFF_ROAD
                end_at_state(context.graph.links, window, out, index - 1, path.source, reason)
        else:
            if track.emitted_link < 0:
                begin_at_step(context, index)
            _emit_step(context, out, index)
        track.emitted_state = path.target


@subroutine
def _emit_step(context: Context, out: Outputs, index: int) -> None:
    links, window, settings = context.graph.links, context.window, context.costs.settings
    track, layers, path = window.track, window.layers, window.paths[window.chosen[index]]
    route_links, has_turned = window.route_links[span_of(path)], path.has_turned != 0
    start_m, end_m = offsets_of(links, layers, window.states, index, path)

    count = lay_route(links, window, route_links, start_m, end_m, has_turned)
    count = cut_route(links, window, count, settings.backward == ALLOW and count == 1)
    if count == 0:
        detour = window.paths[track.path_count]
        count, is_detour = reroute(context, index, path, detour)
        if count == 0:
            write_end(links, out, track, END_REVISED)
            begin_at_state(links, window, index - 1, state_at(window, index - 1, path.source))
            count = lay_route(links, window, route_links, start_m, end_m, has_turned)
        elif is_detour:
            route_links = window.route_links[span_of(detour)]
            start_m = np.float64(window.route[count - len(route_links)].start_m)

    # A few metres into a link prove nothing until the vehicle has driven on: it may be waiting to turn elsewhere.
    tip = window.route[count - 1]
    has_barely_entered = count > 1 and tip.start_m == 0 and tip.end_m < settings.min_end_piece_m
    if has_barely_entered:
        last = _last_before_break(context, index)
        driven_on_m = max(settings.min_end_piece_m, settings.standing_radius_m)
        count -= apart_m(layers[index], layers[last]) < driven_on_m

    probability = end_link_probability = listed = 1.0
    if context.mode.has_probabilities:
        length_m, free_flow_seconds = measure(links, route_links, start_m, end_m)
        listed = listed_share(settings, length_m, free_flow_seconds, (layers[index].time_ms - track.emitted_ms) / 1000)
        end_link_probability = end_link_share(links, window, index, path)
        probability = listed * collect_share(links, window, index, route_links, start_m, end_m)
    for i in range(count):
        # Looking for a forbidden turn is slow, and only a lenient search can have made one.
        before = window.route[i - 1].link if i and path.is_lenient else -1
        window.route[i].broken_rule = rule_broken_onto(context.graph, before, window.route[i].link)
    first_step = out.counts.steps
    _write_route(context.graph, window.route[:count], track, out, layers[index].time_ms)
    for step in out.steps[first_step : out.counts.steps]:
        if step.reason == NOT_AN_END:
            step.probability, step.end_link_probability = probability, end_link_probability
    if context.mode.has_probabilities and out.counts.steps == first_step + 1 and out.steps[first_step].piece_count:
        write_alternatives(links, window, index, out, out.steps[first_step], listed)


@subroutine
def _last_before_break(context: Context, index: int) -> int:
    """Returns the last layer that is known to be on the same trajectory.

    Where no path is chosen yet, the fix's status decides.
    """
    window = context.window
    is_chosen = context.mode.lag == WHOLE_TRAJECTORY
    for later in range(index + 1, window.track.layer_count):
        if window.paths[window.chosen[later]].link_count == 0 if is_chosen else window.layers[later].status == OFF_ROAD:
            return later - 1
        if apart_m(window.layers[index], window.layers[later]) > context.costs.settings.off_road_m:
            return later
    return window.track.layer_count - 1


@subroutine
def _write_route(graph: Graph, route: np.ndarray, track: Record, out: Outputs, end_ms: int) -> None:
    """Writes a route as one step.

    If it crosses a missing road, it becomes a step on each side with an end between them.
    """
    first, last = 0, 0
    for i in range(len(route)):
        if abs(route[i].end_m - route[i].start_m) >= EMPTY_PIECE_M:
            last = i
    # Empty pieces at the ends are left out. A standing vehicle keeps one, which holds the time.
    if last > 0 and abs(route[0].end_m - route[0].start_m) < EMPTY_PIECE_M and route[0].broken_rule != MISSING_ROAD:
        first = 1
    track.emitted_link, track.emitted_offset_m = route[0].link, route[0].end_m
    for piece in route[first : last + 1]:
        prefetch(graph.turns, graph.links[piece.link].first_turn)
    divide_time(graph.links, graph.turns, route[first : last + 1], track.emitted_ms, end_ms)
    for i in range(first, last + 1):
        if route[i].broken_rule == MISSING_ROAD:
            _write_pieces(graph.links, route[first:i], track, out)
            write_end(graph.links, out, track, END_OFF_ROAD)
            first, track.emitted_ms = i + 1, route[i].exit_ms
            if first <= last:
                begin_trajectory(track, route[i].exit_ms, graph.links[route[first].link].original, 0.0)
    _write_pieces(graph.links, route[first : last + 1], track, out)


@subroutine
def _write_pieces(links: np.ndarray, pieces: np.ndarray, track: Record, out: Outputs) -> None:
    if len(pieces) == 0:
        return
    counts, last, link = out.counts, pieces[-1], links[pieces[-1].link]
    # A copy that carries a restriction must be kept, but a part of a link stands for the whole link.
    track.emitted_link = link.original if link.end_m - link.start_m < link.length_m else last.link
    track.emitted_offset_m = last.end_m
    if last.exit_ms == track.emitted_ms:
        return
    if counts.pieces + len(pieces) > len(out.pieces):
        raise BufferFull("pieces")
    step = write_step(out, track, track.emitted_ms, last.exit_ms, NOT_AN_END)
    step.piece_count, step.left_out_count = len(pieces), track.left_out_count
    track.emitted_ms, track.left_out_count = last.exit_ms, 0
    for piece in pieces:
        out.pieces[counts.pieces] = piece
        out.pieces[counts.pieces].link = links[piece.link].original
        counts.pieces += 1
