"""What a fix's time means for its vehicle: a repeat, a late fix, a gap, or one more fix of the same minute.

Times count in milliseconds. Fixes that share a whole minute are matched in the order that they came, and get even times
once the next minute begins. At any other time, a second position gets an online message and no step.
"""

from pif_engine.discovery.geometry import distance_m, frame_at
from pif_engine.filter.extending import extend
from pif_engine.filter.records import DUPLICATE, LATE, NEVER_MS, OUTLIER, TimedFix, load_fix, store_fix
from pif_engine.filter.window import Context, keep_first_layers, newest_layer
from pif_engine.jit import BufferFull, Record, subroutine
from pif_engine.model.features import likely_reach_m
from pif_engine.model.thresholds import (
    MAX_FIXES_FROM_THE_FUTURE,
    MAX_TIED_FIXES,
    MINUTE_MS,
    NOISE_MEMORY_FIXES,
    NULL_ISLAND_DEG,
    TIED_STEP_MS,
)
from pif_engine.results.outputs import END_QUIET, Outputs
from pif_engine.results.positions import retime_positions
from pif_engine.tracking.carrying_on import start_at_route_end
from pif_engine.tracking.ending import flush_window
from pif_engine.tracking.sensors import believed_fix, trust_sensors
from pif_engine.tracking.standing import update_stop
from pif_engine.tracking.step import step

_DAY_MS = 86_400_000
_IN_BURST = -1  # A track has this as its last interval while stored fixes are arriving.


@subroutine
def take_fix(context: Context, out: Outputs, fix: TimedFix) -> int:
    """Takes a vehicle's next fix, whatever its time, and returns what became of it."""
    track, settings = context.window.track, context.costs.settings
    elapsed_ms = fix.time_ms - track.last_ms
    if elapsed_ms == 0 and fix.lat == track.last_lat and fix.lon == track.last_lon:
        return DUPLICATE
    is_gap = abs(elapsed_ms) > 1000 * settings.max_gap_seconds
    if elapsed_ms < 0 and not (is_gap and _has_clock_jumped(settings, track, fix)):
        return LATE
    track.far_behind_count = 0
    if is_gap:
        finish(context, out)
        reset_track(track, track.last_ms if elapsed_ms > 0 else track.before_gap_ms)
    elif elapsed_ms > 0:
        _spread_tied_fixes(context, out, min(elapsed_ms, MINUTE_MS))
    track.time_repeat = track.time_repeat + 1 if elapsed_ms == 0 else 0
    believed = _at_time_taken(context, out, believed_fix(settings, track, fix, out.counts))
    track.fixes_since_gap = min(track.fixes_since_gap + 1, NOISE_MEMORY_FIXES)
    track.last_ms, track.last_lat, track.last_lon = fix.time_ms, fix.lat, fix.lon
    return _match(context, out, believed)


@subroutine
def _has_clock_jumped(settings: Record, track: Record, fix: TimedFix) -> bool:
    """Whether a fix that is far behind the last one has the true time, or the time that the clock will now keep.

    A clock that jumps ahead for a fix or two must not make all the true ones after it late. After a longer run, it
    takes several fixes in a row that go on from before the jump, or that are more than a day behind.
    """
    since_gap_ms = fix.time_ms - track.before_gap_ms
    if since_gap_ms > 0 and track.fixes_since_gap <= MAX_FIXES_FROM_THE_FUTURE:
        return True
    if 0 < since_gap_ms <= 1000 * settings.max_gap_seconds or track.last_ms - fix.time_ms > _DAY_MS:
        track.far_behind_count += 1
    return track.far_behind_count > MAX_FIXES_FROM_THE_FUTURE


@subroutine
def _at_time_taken(context: Context, out: Outputs, fix: TimedFix) -> TimedFix:
    """Returns the fix at the time when it was taken, if it was stored and then stamped with the time of its arrival.

    Such fixes follow a gap, and come much closer together than usual, though they lie as far apart as usual. They get
    times at the usual interval from the start of the gap. Only the second of them shows that the first was one.
    """
    window, track = context.window, context.window.track
    count, usual_ms = track.layer_count, track.usual_interval_ms
    interval_ms = min(fix.time_ms - track.last_ms, _DAY_MS)
    if count > 0 and 2 * interval_ms < usual_ms and track.tied_count == 0:
        newest = newest_layer(window)
        if count > 1 and newest.time_ms == track.last_ms and track.last_interval_ms > 2 * usual_ms:
            hop_m, speed_mps = distance_m(newest, frame_at(fix.lon, fix.lat)), window.layers[count - 2].recent_speed_mps
            settings, speed_mps = context.costs.settings, max(speed_mps, 0.0)
            reach_m = likely_reach_m(settings, 0.0, interval_ms / 1000)
            if (
                reach_m < hop_m < settings.max_speed_mps * usual_ms / 1000
                and hop_m > 2 * speed_mps * interval_ms / 1000
            ):
                first = _with_time(load_fix(newest), min(window.layers[count - 2].time_ms + usual_ms, newest.time_ms))
                retime_positions(out, out.counts.positions, newest.time_ms, first.time_ms)
                keep_first_layers(window, count - 1)
                extend(context, first, update_stop(context, first))
                track.last_interval_ms = _IN_BURST
        if track.last_interval_ms == _IN_BURST:
            return _with_time(fix, min(newest_layer(window).time_ms + usual_ms, fix.time_ms))
    if interval_ms > 0:
        track.usual_interval_ms = usual_ms if track.last_interval_ms == _IN_BURST else track.last_interval_ms
        track.last_interval_ms = interval_ms if track.last_ms != NEVER_MS else 0
    return fix


@subroutine
def _with_time(fix: TimedFix, time_ms: int) -> TimedFix:
    return TimedFix(time_ms, fix.lat, fix.lon, fix.speed, fix.heading, fix.accuracy)


@subroutine
def finish(context: Context, out: Outputs) -> None:
    """Gives out all that is pending for a vehicle that has gone quiet."""
    _spread_tied_fixes(context, out, MINUTE_MS)
    flush_window(context, out, END_QUIET)


@subroutine
def match_pending_fixes(context: Context, out: Outputs, latest_ms: int) -> None:
    """Matches the fixes that were left pending by another map or model.

    A provisional time that is later than `latest_ms` is set back to `latest_ms`.
    """
    window = context.window
    window.track.tied_count = 0
    for row in window.pending[: window.track.pending_count]:
        row.time_ms = min(row.time_ms, latest_ms)
        _match(context, out, load_fix(row))
        start_at_route_end(context)
    window.track.pending_count = 0


@subroutine
def reset_track(track: Record, before_gap_ms: int) -> None:
    track.before_gap_ms = before_gap_ms
    track.last_ms = track.trajectory_ms = track.emitted_ms = NEVER_MS
    track.emitted_link = track.emitted_state = -1
    track.last_lat = track.last_lon = track.emitted_offset_m = 0.0
    track.trajectory_repeat = track.time_repeat = track.fixes_since_gap = track.left_out_count = track.tied_count = 0
    track.layer_count = track.state_count = track.path_count = track.link_count = track.pending_count = 0
    track.last_interval_ms = track.usual_interval_ms = track.far_behind_count = 0
    trust_sensors(track)


@subroutine
def _match(context: Context, out: Outputs, fix: TimedFix) -> int:
    window, track, settings = context.window, context.window.track, context.costs.settings
    if track.layer_count > 0 and fix.time_ms - newest_layer(window).time_ms > 1000 * settings.max_gap_seconds:
        flush_window(context, out, END_QUIET)  # Fixes came, but none with a position.
    if track.layer_count == 0 or newest_layer(window).time_ms < fix.time_ms:
        return step(context, out, fix)
    newest, has_position = newest_layer(window), max(abs(fix.lat), abs(fix.lon)) >= NULL_ISLAND_DEG
    if fix.time_ms % MINUTE_MS == 0 and track.tied_count < MAX_TIED_FIXES and has_position:
        # The time was cut to the minute. The fix is matched now for its live position, and again when the minute ends.
        tied = _with_time(fix, newest.time_ms + TIED_STEP_MS)
        if extend(context, tied, update_stop(context, tied)):
            track.tied_count += 1
            return newest_layer(window).status
    # No time has passed, so there is no step: the estimate stands.
    is_near = distance_m(newest, frame_at(fix.lon, fix.lat)) <= settings.off_road_m
    return newest.status if is_near else OUTLIER


@subroutine
def _spread_tied_fixes(context: Context, out: Outputs, span_ms: int) -> None:
    """Match the fixes of one minute again, at even times in the order that they came."""
    window, track, count = context.window, context.window.track, context.window.track.tied_count
    if count == 0:
        return
    if count > len(window.pending):
        raise BufferFull("pending")
    first = track.layer_count - count
    for i in range(count):
        store_fix(window.pending[i], load_fix(window.layers[first + i]))
        window.pending[i].time_ms = track.last_ms + (i + 1) * span_ms // (count + 1)
    row = out.counts.positions
    for i in range(count - 1, -1, -1):
        row = retime_positions(out, row, window.layers[first + i].time_ms, window.pending[i].time_ms)
    keep_first_layers(window, first)
    track.pending_count = count if span_ms > count else 0
    match_pending_fixes(context, out, track.last_ms + span_ms)
