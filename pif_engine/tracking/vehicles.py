"""The kernel that serves files and streams: (vehicle states, a batch of fixes) → (new states, outputs).

It reads no clock, and takes each vehicle's fixes one by one, so how they are batched cannot matter.
"""

import numpy as np

from pif_engine.filter.records import DUPLICATE, LATE, NEVER_MS, TimedFix
from pif_engine.filter.window import Context
from pif_engine.jit import BufferFull, Record, kernel, subroutine
from pif_engine.jit.memory import copy_bytes, prefetch
from pif_engine.results.outputs import COUNTS, END_MAP_CHANGED, Outputs
from pif_engine.results.positions import write_position
from pif_engine.results.trajectories import write_step
from pif_engine.state.packing import (
    UnsoundWindow,
    are_pending_fixes_sound,
    is_route_end_sound,
    is_sound,
    pack,
    packed_size,
    unpack,
)
from pif_engine.state.stored import WINDOW_SPAN
from pif_engine.tracking.carrying_on import find_emitted_link, note_emitted_place
from pif_engine.tracking.clock import finish, match_pending_fixes, reset_track, take_fix

TASK = np.dtype([*WINDOW_SPAN.descr, *[(name, "i8") for name in ("first_fix", "end_fix", "is_quiet", "new_state_end")]])
"""A task says what to do for one vehicle."""

_COUNTS_BYTES = COUNTS.itemsize


@kernel
def run_tasks(
    context: Context,
    out: Outputs,
    tasks: np.ndarray,
    packed_states: np.ndarray,
    fixes: np.ndarray,
    order: np.ndarray,
    outcomes: np.ndarray,
    checkpoint: Record,
) -> None:
    """Work through the tasks from `checkpoint` on, which moves after each. After `BufferFull`, call again with room."""
    window = context.window
    track, counts = window.track, out.counts
    copy_bytes(counts, 0, checkpoint, 0, _COUNTS_BYTES)
    context.scratch.query.is_wide = False  # `BufferFull` may have cut a second look short.
    while counts.vehicle < len(tasks):
        task = tasks[counts.vehicle]
        reset_track(track, NEVER_MS)
        if task.state_end > task.state_start:
            _restore(context, out, task, packed_states[task.state_start : task.state_end])
        for i in range(task.first_fix, task.end_fix):
            row = fixes[order[i]]
            prefetch(fixes, order[min(i + 1, len(order) - 1)])
            speed, heading, accuracy = np.float32(row.speed), np.float32(row.heading), np.float32(row.accuracy)
            fix = TimedFix(round(row.time * 1000), row.lat, row.lon, speed, heading, accuracy)  # type: ignore[arg-type]
            outcomes[order[i]] = outcome = take_fix(context, out, fix)
            if context.mode.has_probabilities and outcome != DUPLICATE and outcome != LATE:
                write_position(context, out, fix, outcome)
        if task.is_quiet:
            finish(context, out)
        else:
            if counts.state_bytes + packed_size(track) > len(out.state_bytes):
                raise BufferFull("state_bytes")
            note_emitted_place(context.graph, track)
            counts.state_bytes = pack(window, out.state_bytes, counts.state_bytes)
        task.new_state_end = counts.state_bytes
        counts.vehicle += 1
        copy_bytes(checkpoint, 0, counts, 0, _COUNTS_BYTES)


@subroutine
def _restore(context: Context, out: Outputs, task: Record, packed: np.ndarray) -> None:
    window, track = context.window, context.window.track
    unpack(packed, window)
    if track.pending_count == 0:
        if task.needs_check and not is_sound(window, context.graph.links):
            raise UnsoundWindow
        return
    if not are_pending_fixes_sound(window):
        raise UnsoundWindow
    track.layer_count = track.state_count = track.path_count = track.link_count = track.left_out_count = 0
    first = window.pending[0]
    if track.emitted_link >= 0 and task.is_of_another_map and not find_emitted_link(context, first.lon, first.lat):
        # A place of 0 marks a route that had stopped on a missing road, where its trajectory has already ended.
        track.emitted_link = -1
        if abs(track.emitted_x) + abs(track.emitted_y) + abs(track.emitted_z) > 0:
            write_step(out, track, track.emitted_ms, track.emitted_ms, END_MAP_CHANGED)
    if not is_route_end_sound(track, context.graph.links) or track.emitted_ms > first.time_ms:
        raise UnsoundWindow
    match_pending_fixes(context, out, track.last_ms)
