"""Where trajectories begin and end, and the row that each step or end takes in the outputs."""

import numpy as np

from pif_engine.filter.window import Context, Window, is_off_road, state_at
from pif_engine.jit import BufferFull, Record, subroutine
from pif_engine.network.arrays import LAWFUL, MISSING_ROAD
from pif_engine.results.outputs import Outputs


@subroutine
def begin_trajectory(track: Record, time_ms: int, link: int, offset_m: float) -> None:
    track.trajectory_repeat = track.trajectory_repeat + 1 if track.trajectory_ms == time_ms else 0
    track.trajectory_ms = track.emitted_ms = time_ms
    track.emitted_link, track.emitted_offset_m = link, offset_m


@subroutine
def begin_at_state(links: np.ndarray, window: Window, index: int, state: Record) -> None:
    """Starts the route at a state.

    On a missing road that is only a place to go on from, and the trajectory begins at the road's end.
    """
    track = window.track
    track.emitted_ms = max(window.layers[index].time_ms - state.age_ms, track.emitted_ms)
    track.emitted_link, track.emitted_offset_m = state.link, state.offset_m
    if not is_off_road(links, state):
        begin_trajectory(track, track.emitted_ms, state.link, state.offset_m)


@subroutine
def begin_at_step(context: Context, index: int) -> None:
    """Start where the step's chosen path does or, if that is just before a junction, at the junction."""
    links, window, track = context.graph.links, context.window, context.window.track
    state = state_at(window, index - 1, window.paths[window.chosen[index]].source)
    begin_at_state(links, window, index - 1, state)
    if (
        is_off_road(links, state)
        or links[state.link].length_m - state.offset_m >= context.costs.settings.min_end_piece_m
    ):
        return
    for later in range(index, track.layer_count):
        path = window.paths[window.chosen[later]]
        if path.has_turned or path.link_count == 0:
            return
        if path.link_count > 1:
            link = window.route_links[path.first_link + 1]
            if links[link].broken_rule == LAWFUL:
                track.emitted_link, track.emitted_offset_m = links[link].original, 0.0
            return


@subroutine
def end_at_state(links: np.ndarray, window: Window, out: Outputs, index: int, number: int, reason: int) -> None:
    """End the trajectory that is under way. If none is, a state on a road is a trajectory of one fix."""
    track, state = window.track, state_at(window, index, number)
    time_ms = window.layers[index].time_ms - state.age_ms
    if track.emitted_link < 0 and not is_off_road(links, state) and time_ms > track.emitted_ms:
        begin_trajectory(track, time_ms, state.link, state.offset_m)
    write_end(links, out, track, reason)


@subroutine
def write_end(links: np.ndarray, out: Outputs, track: Record, reason: int) -> None:
    if track.emitted_link >= 0 and links[track.emitted_link].broken_rule != MISSING_ROAD:
        write_step(out, track, track.emitted_ms, track.emitted_ms, reason)
    track.emitted_link, track.left_out_count = -1, 0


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
    step.piece_count = step.alternative_count = step.left_out_count = 0
    return step
