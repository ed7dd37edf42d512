"""Deciding what a fix is: the next of its trajectory, an outlier, off the road, or the start of a new trajectory.

A fix that does not fit is held. If a later one fits, the held ones are bridged. If instead they go on agreeing with
each other, they are believed: matched after all, behind a break where no path leads to them.
"""

import numpy as np

from pif_engine.discovery.geometry import Frame, distance_m, frame_at
from pif_engine.jit import Record, subroutine
from pif_engine.model.features import POSITION_SLACK_M
from pif_engine.tracking.emit import begin_trajectory, end_trajectory
from pif_engine.tracking.extend import EXTENDED, NO_PATH, NO_ROAD, extend
from pif_engine.tracking.outputs import END_OFF_ROAD, END_QUIET, END_UNREACHABLE, MATCHED, OFF_ROAD, OUTLIER
from pif_engine.tracking.records import TimedFix, load_fix, store_fix
from pif_engine.tracking.standing import first_rest, load_rest, next_rest
from pif_engine.tracking.window import Job, Window, keep_first_layers

MAX_HELD_FIXES = 32
PATIENCE_MS = 10_000
"""Held fixes are believed only once they span this long."""

WIDER_BEAM = 3.0
MAX_WIDENED_LAYERS = 32
SPIKE = 0.7
"""A fix is a spike if going straight past it is this much shorter than going by way of it."""

MAX_BRIDGE_STRETCH = 1.25
"""A road this much longer than the track off the road is not where the vehicle went."""


@subroutine
def place(job: Job, fix: TimedFix) -> int:
    """Take in a fix, and return its status."""
    window, settings = job.window, job.costs.settings
    track, frame = window.track, frame_at(fix.lon, fix.lat)
    if track.layer_count > 0 and fix.time_ms - _newest(window).time_ms > 1000 * settings.max_gap_seconds:
        close(job)

    result = NO_PATH if _follows_wild_fixes(window, frame) else _append(job, fix)
    if result == EXTENDED and _is_far_fetched(settings, window):
        keep_first_layers(window, track.layer_count - 1)
        result = NO_PATH
    if result == NO_PATH and _is_after_spike(settings, window, frame) and _replace_newest(job, fix):
        result = EXTENDED

    if result == EXTENDED:
        if _has_left_the_map(window):
            keep_first_layers(window, track.layer_count - 1)
            end_trajectory(job, END_OFF_ROAD)
            _append(job, fix)
        track.held_count = 0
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
    track = job.window.track
    if track.held_count > 1 or track.held_is_plausible:
        accept_held_fixes(job)
    track.held_count = 0
    end_trajectory(job, END_QUIET)


@subroutine
def accept_held_fixes(job: Job) -> None:
    window, track = job.window, job.window.track
    for i in range(track.held_count):
        fix = load_fix(window.held[i])
        if track.layer_count > 0 and fix.time_ms <= _newest(window).time_ms:
            continue
        result = _append(job, fix)
        if result == NO_PATH and job.costs.settings.beam > 0:
            _match_again(job, min(track.layer_count - 1, MAX_WIDENED_LAYERS), job.costs.settings.beam * WIDER_BEAM)
            result = _append(job, fix)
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
    count = np.int64(window.track.layer_count)
    if count == 0:
        begin_trajectory(window.track, fix.time_ms)
        return extend(job, fix, first_rest(settings, frame), settings.beam)
    before = window.layers[count - 1]
    rest = next_rest(settings, before, frame, (fix.time_ms - before.time_ms) / 1000)
    if rest.is_standing and before.unsettled > 0:
        first = max(count - before.unsettled, 1)
        keep_first_layers(window, first)
        for index in range(first, count):
            extend(job, load_fix(window.layers[index]), rest, settings.beam)
    return extend(job, fix, rest, settings.beam)


@subroutine
def _match_again(job: Job, layer_count: int, beam: float) -> None:
    """Rebuild the newest layers, to bring back states that the usual beam dropped."""
    window, end = job.window, np.int64(job.window.track.layer_count)
    keep_first_layers(window, end - layer_count)
    for index in range(end - layer_count, end):
        extend(job, load_fix(window.layers[index]), load_rest(window.layers[index]), beam)


@subroutine
def _brisk_reach_m(settings: Record, before: Record, time_ms: int) -> float:
    """How far a vehicle might well have got since a layer, from how fast it was going."""
    seconds, speed_mps = (time_ms - before.time_ms) / 1000, settings.top_speed_mps
    if before.pace_mps >= 0:
        speed_mps = min(speed_mps, 8 + max(1.3 * before.pace_mps, min(0.5 * seconds, 27.0)))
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
    return distance_m(frame, _newest_held(window)) < 0.5 * distance_m(frame, _newest(window))


@subroutine
def _is_after_spike(settings: Record, window: Window, frame: Frame) -> bool:
    count = window.track.layer_count
    if settings.max_outliers == 0 or count < 2 or window.track.held_count > 0:
        return False
    before, spike = window.layers[count - 2], window.layers[count - 1]
    return distance_m(before, frame) < SPIKE * (distance_m(before, spike) + distance_m(spike, frame))


@subroutine
def _replace_newest(job: Job, fix: TimedFix) -> bool:
    """Try the fix in place of the newest layer, which may itself have been the wild one."""
    window, settings = job.window, job.costs.settings
    count, spike, rest = np.int64(window.track.layer_count), load_fix(_newest(window)), load_rest(_newest(window))
    keep_first_layers(window, count - 1)
    before = _newest(window)
    new_rest = next_rest(settings, before, frame_at(fix.lon, fix.lat), (fix.time_ms - before.time_ms) / 1000)
    if extend(job, fix, new_rest, settings.beam) == EXTENDED and not _newest(window).is_hurried:
        return True
    keep_first_layers(window, count - 1)
    extend(job, spike, rest, settings.beam)
    return False


@subroutine
def _has_left_the_map(window: Window) -> bool:
    """The newest step bridges fixes off the road, by a route that they did not follow."""
    track = window.track
    if track.held_count == 0 or not track.held_is_plausible:
        return False
    before = window.layers[track.layer_count - 2]
    here, track_m, was_off_road = frame_at(before.lon, before.lat), 0.0, False
    for i in range(track.held_count):
        held = frame_at(window.held[i].lon, window.held[i].lat)
        here, track_m = held, track_m + distance_m(here, held)
        was_off_road |= not window.held[i].has_road
    track_m += distance_m(here, _newest(window))
    return was_off_road and _newest(window).length_m > MAX_BRIDGE_STRETCH * track_m + POSITION_SLACK_M


@subroutine
def _hold(settings: Record, window: Window, fix: TimedFix, frame: Frame, has_road: bool) -> None:
    track = window.track
    if track.held_count > 0:
        seconds = (fix.time_ms - window.held[track.held_count - 1].time_ms) / 1000
        if distance_m(frame, _newest_held(window)) > settings.top_speed_mps * seconds + POSITION_SLACK_M:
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
