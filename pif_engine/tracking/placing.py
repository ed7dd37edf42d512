"""Deciding what a fix is: the next of its trajectory, an outlier, off the road, or the start of a new trajectory.

A fix that does not fit is held. If a later one fits, the held ones are bridged. If instead they go on agreeing with
each other, they are believed: matched after all, behind a break where no path leads to them.
"""

from pif_engine.discovery.geometry import Frame, distance_m, frame_at
from pif_engine.jit import Record, subroutine
from pif_engine.model.features import POSITION_SLACK_M
from pif_engine.tracking.emit import begin_trajectory, end_trajectory
from pif_engine.tracking.extend import EXTENDED, NO_PATH, NO_ROAD, extend
from pif_engine.tracking.outputs import END_OFF_ROAD, END_QUIET, END_UNREACHABLE, MATCHED, OFF_ROAD, OUTLIER
from pif_engine.tracking.records import TimedFix, load_fix, store_fix
from pif_engine.tracking.standing import Rest, first_rest, first_unsettled_layer, load_rest, next_rest, store_rest
from pif_engine.tracking.window import Job, Window, keep_first_layers

MAX_HELD_FIXES = 32
PATIENCE_MS = 10_000
"""Held fixes are believed only once they span this long."""

WIDER_BEAM = 3.0
MIN_WIDENED_LAYERS, WIDENED_MS = 2, 120_000
MAX_COASTING_MS = 20_000
SPIKE = 0.7
"""A fix is a spike if going straight past it is this much shorter than going by way of it."""

MAX_BRIDGE_STRETCH = 1.25
"""A road this much longer than the track off the road is not where the vehicle went."""


@subroutine
def place(job: Job, fix: TimedFix) -> int:
    """Take in a fix, and return its status."""
    window, settings = job.window, job.costs.settings
    track, frame = window.track, frame_at(fix.lon, fix.lat)
    if _is_after_gap(settings, window, fix):
        _settle_held_fixes(job)
    if _is_after_gap(settings, window, fix):
        end_trajectory(job, END_QUIET)

    result = NO_PATH if _follows_wild_fixes(window, frame) else _append(job, fix)
    if result == EXTENDED and _is_far_fetched(settings, window):
        keep_first_layers(window, track.layer_count - 1)
        result = NO_PATH
    if result == NO_PATH and _is_after_spike(settings, window, frame) and _replace_newest(job, 1, fix):
        result = EXTENDED

    if result == EXTENDED:
        if track.held_count > 0:
            _bridge_held_fixes(job, fix)
        return MATCHED if track.layer_count > 0 else OFF_ROAD
    # Receivers with no position report (0, 0), for any length of time.
    if result == NO_ROAD and abs(fix.lat) < 1e-5 and abs(fix.lon) < 1e-5:
        return OUTLIER
    if track.layer_count == 0:
        return OFF_ROAD

    _hold(settings, window, fix, frame, result != NO_ROAD)
    if not _are_held_fixes_believed(settings, window):
        return OFF_ROAD if result == NO_ROAD and track.held_is_plausible else OUTLIER
    accept_held_fixes(job)
    return MATCHED if track.layer_count > 0 else OFF_ROAD


@subroutine
def close(job: Job) -> None:
    """The vehicle has gone quiet: give out all that is pending."""
    _settle_held_fixes(job)
    end_trajectory(job, END_QUIET)


@subroutine
def _settle_held_fixes(job: Job) -> None:
    """No more evidence will come, so only a lone wild fix is left out."""
    track = job.window.track
    if track.held_count > 1 or track.held_is_plausible:
        accept_held_fixes(job)
    track.held_count = 0


@subroutine
def _is_after_gap(settings: Record, window: Window, fix: TimedFix) -> bool:
    return window.track.layer_count > 0 and fix.time_ms - _newest(window).time_ms > 1000 * settings.max_gap_seconds


@subroutine
def accept_held_fixes(job: Job) -> None:
    window, track = job.window, job.window.track
    for i in range(track.held_count):
        fix = load_fix(window.held[i])
        if track.layer_count > 0 and fix.time_ms <= _newest(window).time_ms:
            continue
        result = _append(job, fix)
        if result == NO_PATH and _find_another_way(job, fix):
            result = EXTENDED
        if result != EXTENDED:
            end_trajectory(job, END_OFF_ROAD if result == NO_ROAD else END_UNREACHABLE)
            _append(job, fix)
    track.held_count = 0


@subroutine
def _newest(window: Window) -> Record:
    return window.layers[window.track.layer_count - 1]


@subroutine
def _append(job: Job, fix: TimedFix) -> int:
    window, settings, frame = job.window, job.costs.settings, frame_at(fix.lon, fix.lat)
    count = window.track.layer_count
    if count == 0:
        begin_trajectory(window.track, fix.time_ms)
        return extend(job, fix, first_rest(settings, frame), settings.beam)
    before = window.layers[count - 1]
    rest = next_rest(settings, before, frame, (fix.time_ms - before.time_ms) / 1000)
    if rest.is_standing and not before.is_standing:
        first = first_unsettled_layer(settings, window.layers[:count], rest, window.track.emitted_link < 0)
        _rebuild(job, first, count, rest, True, settings.beam)
    return extend(job, fix, rest, settings.beam)


@subroutine
def _rebuild(job: Job, first: int, end: int, rest: Rest, is_all_at_rest: bool, beam: float) -> None:
    """Match the fixes of the layers from `first` on again: all at the given rest, or each as it was."""
    window = job.window
    keep_first_layers(window, first)
    for index in range(first, end):
        layer = window.layers[index]
        own_rest, fix = load_rest(layer), load_fix(layer)
        if not is_all_at_rest or extend(job, fix, rest, beam) != EXTENDED:
            extend(job, fix, own_rest, beam)


@subroutine
def _find_another_way(job: Job, fix: TimedFix) -> bool:
    """Before a break: bring back states that the beam dropped, then doubt the last few seconds of fixes.

    A receiver that loses the sky in a tunnel coasts straight on, and so can lead up the wrong branch.
    """
    window, settings = job.window, job.costs.settings
    count = window.track.layer_count
    first = max(count - MIN_WIDENED_LAYERS, 1)
    while first > 1 and fix.time_ms - window.layers[first - 1].time_ms <= WIDENED_MS:
        first -= 1
    _rebuild(job, first, count, load_rest(_newest(window)), False, settings.beam * WIDER_BEAM)
    if _append(job, fix) == EXTENDED:
        return True
    doubted = 1
    while settings.max_outliers > 0 and doubted < window.track.layer_count:
        if fix.time_ms - window.layers[window.track.layer_count - doubted].time_ms > MAX_COASTING_MS:
            break
        if _replace_newest(job, doubted, fix):
            return True
        doubted *= 2
    return False


@subroutine
def _brisk_reach_m(settings: Record, before: Record, time_ms: int) -> float:
    """How far a vehicle might well have got since a layer, from how fast it was going."""
    seconds, speed_mps = (time_ms - before.time_ms) / 1000, settings.max_speed_mps
    if before.pace_mps >= 0:
        speed_mps = min(speed_mps, 8 + max(1.3 * before.pace_mps + 0.2 * seconds, min(0.5 * seconds, 27.0)))
    return speed_mps * seconds + POSITION_SLACK_M


@subroutine
def _is_far_fetched(settings: Record, window: Window) -> bool:
    """The newest step is far too fast both for its roads and for this vehicle."""
    layer = _newest(window)
    if settings.max_outliers == 0 or not layer.is_hurried:
        return False
    return layer.length_m > _brisk_reach_m(settings, window.layers[window.track.layer_count - 2], layer.time_ms)


@subroutine
def _newest_held(window: Window) -> Frame:
    held = window.held[window.track.held_count - 1]
    return frame_at(held.lon, held.lat)


@subroutine
def _follows_wild_fixes(window: Window, frame: Frame) -> bool:
    """Time brings a cluster of wild fixes within reach, but makes it no less wild."""
    if window.track.held_count == 0 or window.track.held_is_plausible:
        return False
    return distance_m(frame, _newest_held(window)) < 0.4 * distance_m(frame, _newest(window))


@subroutine
def _is_after_spike(settings: Record, window: Window, frame: Frame) -> bool:
    count = window.track.layer_count
    if settings.max_outliers == 0 or count < 2 or window.track.held_count > 0:
        return False
    before, spike = window.layers[count - 2], window.layers[count - 1]
    return distance_m(before, frame) < SPIKE * (distance_m(before, spike) + distance_m(spike, frame))


@subroutine
def _replace_newest(job: Job, layer_count: int, fix: TimedFix) -> bool:
    """Try the fix in place of the newest layers, which may themselves have been the wild ones."""
    window, settings = job.window, job.costs.settings
    end = window.track.layer_count
    first = end - layer_count
    before, slot = window.layers[first - 1], window.layers[first]
    old_fix, old_rest = load_fix(slot), load_rest(slot)
    keep_first_layers(window, first)
    rest = next_rest(settings, before, frame_at(fix.lon, fix.lat), (fix.time_ms - before.time_ms) / 1000)
    if extend(job, fix, rest, settings.beam) == EXTENDED and not _is_far_fetched(settings, window):
        return True
    store_fix(slot, old_fix)
    store_rest(slot, old_rest)
    _rebuild(job, first, end, old_rest, False, settings.beam)
    return False


@subroutine
def _bridge_held_fixes(job: Job, fix: TimedFix) -> None:
    """The newest step passes over held fixes. Break it if they went off the road by a way that it does not follow."""
    window, track = job.window, job.window.track
    before = window.layers[track.layer_count - 2]
    here, track_m, was_off_road = frame_at(before.lon, before.lat), 0.0, False
    for i in range(track.held_count):
        held = frame_at(window.held[i].lon, window.held[i].lat)
        here, track_m = held, track_m + distance_m(here, held)
        was_off_road |= not window.held[i].has_road
    track_m += distance_m(here, _newest(window))
    track.held_count = 0
    if (
        was_off_road
        and track.held_is_plausible
        and _newest(window).length_m > MAX_BRIDGE_STRETCH * track_m + POSITION_SLACK_M
    ):
        keep_first_layers(window, track.layer_count - 1)
        end_trajectory(job, END_OFF_ROAD)
        _append(job, fix)


@subroutine
def _hold(settings: Record, window: Window, fix: TimedFix, frame: Frame, has_road: bool) -> None:
    track = window.track
    if track.held_count > 0:
        seconds = (fix.time_ms - window.held[track.held_count - 1].time_ms) / 1000
        if distance_m(frame, _newest_held(window)) > settings.max_speed_mps * seconds + POSITION_SLACK_M:
            track.held_count = 0
    if track.held_count == 0:
        newest = _newest(window)
        track.held_is_plausible = distance_m(frame, newest) <= _brisk_reach_m(settings, newest, fix.time_ms)
    store_fix(window.held[track.held_count], fix)
    window.held[track.held_count].has_road = has_road
    track.held_count += 1


@subroutine
def _are_held_fixes_believed(settings: Record, window: Window) -> bool:
    count = window.track.held_count
    if settings.max_outliers == 0 or count >= MAX_HELD_FIXES:
        return True
    has_lasted = window.held[count - 1].time_ms - window.held[0].time_ms >= PATIENCE_MS
    return has_lasted and (window.track.held_is_plausible != 0 or count > settings.max_outliers)
