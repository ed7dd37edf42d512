"""The step that serves files and streams: (vehicle states, a batch of fixes) → (new states, outputs).

It reads no clock, and takes each vehicle's fixes one by one, so how they are batched cannot matter.
"""

import numpy as np

from pif_engine.discovery.geometry import distance_m, frame_at
from pif_engine.jit import BufferFull, Record, kernel, subroutine
from pif_engine.jit_memory import copy_bytes, prefetch
from pif_engine.tracking.emit import emit_due_steps, write_step
from pif_engine.tracking.outputs import COUNTS, DUPLICATE, LATE, MATCHED, NOT_AN_END, OUTLIER
from pif_engine.tracking.packing import UnsoundWindow, are_held_fixes_sound, is_sound, pack, packed_size, unpack
from pif_engine.tracking.placing import accept_held_fixes, close, place
from pif_engine.tracking.positions import write_position
from pif_engine.tracking.records import TimedFix
from pif_engine.tracking.window import Job

TASK = np.dtype(
    [
        *[(name, "i8") for name in ("first_fix", "end_fix", "state_start", "state_end", "is_quiet")],
        ("restart_reason", "i8"),  # Set where the state has only the fixes that another map or model left pending.
        ("restart_ms", "i8"),
        ("new_state_end", "i8"),
    ]
)
"""What to do for one vehicle."""

NEVER_MS = -(1 << 47)
MAX_FIXES_FROM_THE_FUTURE = 3
_COUNTS_BYTES = COUNTS.itemsize


@kernel
def run_tasks(
    job: Job,
    tasks: np.ndarray,
    packed_states: np.ndarray,
    fixes: np.ndarray,
    order: np.ndarray,
    outcomes: np.ndarray,
    checkpoint: Record,
) -> None:
    """Work through the tasks from `checkpoint` on. After `BufferFull`, call again with more room."""
    window, out = job.window, job.out
    track, counts = window.track, out.counts
    copy_bytes(counts, 0, checkpoint, 0, _COUNTS_BYTES)
    while counts.vehicle < len(tasks):
        task = tasks[counts.vehicle]
        _forget(track, NEVER_MS)
        if task.state_end > task.state_start:
            _restore(job, task, packed_states[task.state_start : task.state_end])
        for i in range(task.first_fix, task.end_fix):
            row = fixes[order[i]]
            prefetch(fixes, order[min(i + 1, len(order) - 1)])
            speed, heading, accuracy = np.float32(row.speed), np.float32(row.heading), np.float32(row.accuracy)
            fix = TimedFix(round(row.time * 1000), row.lat, row.lon, speed, heading, accuracy)  # type: ignore[arg-type]
            outcomes[order[i]] = _take(job, fix)
        if task.is_quiet:
            close(job)
        else:
            if counts.state_bytes + packed_size(track) > len(out.state_bytes):
                raise BufferFull("state_bytes")
            counts.state_bytes = pack(window, out.state_bytes, counts.state_bytes)
        task.new_state_end = counts.state_bytes
        counts.vehicle += 1
        copy_bytes(checkpoint, 0, counts, 0, _COUNTS_BYTES)


@subroutine
def _forget(track: Record, before_gap_ms: int) -> None:
    track.before_gap_ms, track.last_ms, track.trajectory_ms = before_gap_ms, NEVER_MS, NEVER_MS
    track.emitted_link = track.emitted_state = -1
    track.last_lat = track.last_lon = track.emitted_offset_m = 0.0
    track.trajectory_repeat = track.time_repeat = track.fixes_since_gap = track.held_is_plausible = 0
    track.layer_count = track.state_count = track.path_count = track.link_count = track.held_count = 0


@subroutine
def _restore(job: Job, task: Record, packed: np.ndarray) -> None:
    unpack(packed, job.window)
    if task.restart_reason != NOT_AN_END:
        if not are_held_fixes_sound(job.window):
            raise UnsoundWindow
        write_step(job.out, job.window.track, task.restart_ms, task.restart_ms, task.restart_reason)
        accept_held_fixes(job)
        emit_due_steps(job)
    elif not is_sound(job.window, job.graph.links, job.costs.settings.max_states):
        raise UnsoundWindow


@subroutine
def _take(job: Job, fix: TimedFix) -> int:
    window, settings = job.window, job.costs.settings
    track, elapsed_ms = window.track, fix.time_ms - window.track.last_ms
    if elapsed_ms == 0 and fix.lat == track.last_lat and fix.lon == track.last_lon:
        return DUPLICATE
    is_gap = abs(elapsed_ms) > 1000 * settings.max_gap_seconds
    # A clock that jumps ahead for a fix or two must not make all the true ones after it late.
    has_jumped = is_gap and track.fixes_since_gap <= MAX_FIXES_FROM_THE_FUTURE and fix.time_ms > track.before_gap_ms
    if elapsed_ms < 0 and not has_jumped:
        return LATE
    if is_gap:
        close(job)
        _forget(track, track.last_ms if elapsed_ms > 0 else track.before_gap_ms)

    track.time_repeat = track.time_repeat + 1 if elapsed_ms == 0 else 0
    track.fixes_since_gap = min(track.fixes_since_gap + 1, MAX_FIXES_FROM_THE_FUTURE + 1)
    track.last_ms, track.last_lat, track.last_lon = fix.time_ms, fix.lat, fix.lon
    newest = window.layers[max(track.layer_count - 1, 0)]
    if track.layer_count > 0 and newest.time_ms == fix.time_ms:
        # No time has passed, so there is no step: the estimate stands.
        status = MATCHED if distance_m(newest, frame_at(fix.lon, fix.lat)) <= 2 * settings.radius_m else OUTLIER
    else:
        status = place(job, fix)
    if job.mode.has_probabilities:
        write_position(job.graph.links, settings, window, job.out, fix, status)
    emit_due_steps(job)
    return status
