"""Giving out steps: choosing each one's path, when its lag has passed or its trajectory ends."""

import numpy as np

from pif_engine.crf.recursions import best_state, run_backward, trace_back, weigh_paths
from pif_engine.jit import BufferFull, Record, subroutine
from pif_engine.jit_memory import prefetch
from pif_engine.model.costs import ALLOW
from pif_engine.tracking.confidence import collect_share, end_link_share, write_alternatives
from pif_engine.tracking.joining import cut_route, lay_route, reroute
from pif_engine.tracking.link_times import divide_time
from pif_engine.tracking.outputs import END_REVISED, NOT_AN_END, Outputs
from pif_engine.tracking.packing import pack, packed_size
from pif_engine.tracking.standing import apart_m
from pif_engine.tracking.window import (
    WHOLE_TRAJECTORY,
    Job,
    Window,
    drop_first_layer,
    keep_first_layers,
    offsets_of,
    span_of,
)

MAX_LAG_FIXES = 40
"""The floor in seconds never holds back more fixes than this, which bounds the state."""

LOST_CAUSE = 0.1
"""A path that continues the last one is given up when another is ten times as likely."""

EMPTY_M = 0.004  # Less than a message can show.


@subroutine
def begin_trajectory(track: Record, time_ms: int) -> None:
    track.trajectory_repeat = track.trajectory_repeat + 1 if track.trajectory_ms == time_ms else 0
    track.trajectory_ms, track.emitted_link, track.emitted_state = time_ms, -1, -1


@subroutine
def emit_due_steps(job: Job) -> None:
    window, lag = job.window, job.mode.lag
    while lag != WHOLE_TRAJECTORY and window.track.layer_count - 2 >= lag:
        ahead = window.track.layer_count - 2
        ahead_ms = window.layers[ahead + 1].time_ms - window.layers[1].time_ms
        if lag > 0 and ahead < MAX_LAG_FIXES and ahead_ms < 1000 * job.costs.settings.min_lag_seconds:
            return
        _emit_steps(job, 1)
        drop_first_layer(window)


@subroutine
def end_trajectory(job: Job, reason: int) -> None:
    window, out = job.window, job.out
    track, last = window.track, window.track.layer_count - 1
    if last < 0:
        return
    if job.mode.keeps_lattices:
        if out.counts.lattice_bytes + packed_size(track) > len(out.lattice_bytes):
            raise BufferFull("lattice_bytes")
        out.counts.lattice_bytes = pack(window, out.lattice_bytes, out.counts.lattice_bytes)
    if last > 0:
        _emit_steps(job, last)
    elif track.emitted_link < 0:
        state = window.states[best_state(window.layers, window.states, last)]
        track.emitted_link, track.emitted_offset_m = state.link, state.offset_m
    write_step(out, track, window.layers[last].time_ms, window.layers[last].time_ms, reason)
    keep_first_layers(window, 0)


@subroutine
def write_step(out: Outputs, track: Record, start_ms: int, end_ms: int, reason: int) -> Record:
    """Add a row, as yet with no pieces or alternatives, that ends at the emitted position."""
    counts = out.counts
    if counts.steps == len(out.steps):
        raise BufferFull("steps")
    step = out.steps[counts.steps]
    counts.steps += 1
    step.vehicle, step.start_ms, step.end_ms, step.reason = counts.vehicle, start_ms, end_ms, reason
    step.trajectory_ms, step.trajectory_repeat = track.trajectory_ms, track.trajectory_repeat
    step.end_link, step.end_offset_m = track.emitted_link, track.emitted_offset_m
    step.probability = step.end_link_probability = 1.0
    step.first_piece, step.first_alternative = counts.pieces, counts.alternatives
    step.piece_count = step.alternative_count = 0
    return step


@subroutine
def _emit_steps(job: Job, count: int) -> None:
    """Give out the window's first steps, in the light of all its layers."""
    window, track = job.window, job.window.track
    layers, states, paths, last = window.layers, window.states, window.paths, track.layer_count - 1
    planned = last if track.emitted_link < 0 else count
    if job.mode.has_probabilities:
        run_backward(layers, states, paths, 1, last, window.backward)
        source = track.emitted_state
        for index in range(1, planned + 1):
            weigh_paths(layers, states, paths, index, window.backward, window.shares)
            window.chosen[index] = _likeliest_from(layers[index], paths, window.shares, source)
            source = paths[window.chosen[index]].target
    if job.mode.is_viterbi:
        trace_back(layers, states, paths, last, window.chosen)
    if track.emitted_link < 0:
        _choose_start(job.graph.links, job.costs.settings, window, last)
    for index in range(1, count + 1):
        if index < count:
            for link in window.route_links[span_of(paths[window.chosen[index + 1]])]:
                prefetch(job.graph.links, link)
        _emit_step(job, index)


@subroutine
def _likeliest_from(layer: Record, paths: np.ndarray, shares: np.ndarray, source: int) -> int:
    top, top_joined = layer.first_path, -1
    for j in range(layer.first_path, layer.first_path + layer.path_count):
        if shares[j] > shares[top]:
            top = j
        if paths[j].source == source and (top_joined < 0 or shares[j] > shares[top_joined]):
            top_joined = j
    return top_joined if top_joined >= 0 and shares[top_joined] >= LOST_CAUSE * shares[top] else top


@subroutine
def _choose_start(links: np.ndarray, settings: Record, window: Window, last: int) -> None:
    """Start at the first state or, if that is just before a junction, at the junction."""
    track, state = window.track, window.states[window.paths[window.chosen[1]].source]
    track.emitted_link, track.emitted_offset_m = state.link, state.offset_m
    if links[state.link].length_m - state.offset_m >= settings.stub_m:
        return
    for index in range(1, last + 1):
        path = window.paths[window.chosen[index]]
        if path.has_turned:
            return
        if path.link_count > 1:
            track.emitted_link, track.emitted_offset_m = window.route_links[path.first_link + 1], 0.0
            return


@subroutine
def _emit_step(job: Job, index: int) -> None:
    links, window, out, settings = job.graph.links, job.window, job.out, job.costs.settings
    track, layers, path = window.track, window.layers, window.paths[window.chosen[index]]
    start_ms, end_ms = layers[index - 1].time_ms, layers[index].time_ms
    route_links, has_turned = window.route_links[span_of(path)], path.has_turned != 0
    start_m, end_m = offsets_of(links, layers, window.states, index, path)

    count = lay_route(links, window, route_links, start_m, end_m, has_turned)
    count = cut_route(links, window, count, settings.backward == ALLOW and count == 1)
    if count == 0:
        detour = window.paths[track.path_count]
        count, is_detour = reroute(job, index, path, detour)
        if count == 0:
            write_step(out, track, start_ms, start_ms, END_REVISED)
            begin_trajectory(track, start_ms)
            count = lay_route(links, window, route_links, start_m, end_m, has_turned)
        elif is_detour:
            route_links = window.route_links[span_of(detour)]
            start_m = np.float64(window.route[count - len(route_links)].start_m)

    # A few metres into a link prove nothing until the vehicle has driven on: it may be waiting to turn elsewhere.
    tip = window.route[count - 1]
    is_stub = count > 1 and tip.start_m == 0 and tip.end_m < settings.stub_m
    if is_stub and apart_m(layers[index], layers[track.layer_count - 1]) < 2 * settings.stub_m:
        count -= 1

    step = write_step(out, track, start_ms, end_ms, NOT_AN_END)
    _write_pieces(links, job.graph.turns, window, count, out, step)
    track.emitted_state = path.target
    if job.mode.has_probabilities:
        step.end_link_probability = end_link_share(links, window, index, path)
        step.probability = collect_share(links, window, index, route_links, start_m, end_m)
        write_alternatives(links, window, index, out, step)


@subroutine
def _write_pieces(links: np.ndarray, turns: np.ndarray, window: Window, count: int, out: Outputs, step: Record) -> None:
    """Write the route without its empty pieces. A standing vehicle keeps one, which holds the time."""
    route, counts = window.route, out.counts
    if counts.pieces + count > len(out.pieces):
        raise BufferFull("pieces")
    last = 0
    for i in range(count):
        if abs(route[i].end_m - route[i].start_m) >= EMPTY_M:
            last = i
    for i in range(last + 1):
        # An empty piece in the middle is a tiny link, without which the route would not join up.
        if i > 0 or last == 0 or abs(route[i].end_m - route[i].start_m) >= EMPTY_M:
            prefetch(turns, links[route[i].link].first_turn)
            out.pieces[counts.pieces] = route[i]
            out.pieces[counts.pieces].link = links[route[i].link].original
            counts.pieces += 1
    step.piece_count = counts.pieces - step.first_piece
    step.end_link = window.track.emitted_link = route[last].link
    step.end_offset_m = window.track.emitted_offset_m = route[last].end_m
    divide_time(links, turns, out.pieces[step.first_piece : counts.pieces], step.start_ms, step.end_ms)
