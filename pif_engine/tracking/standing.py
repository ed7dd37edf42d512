"""Noticing that a vehicle stands still, so that it is matched at the mean of its fixes and not at each jitter.

Fixes that stay close to their running mean form a stop. "Close" follows the receiver's own jitter, so a smooth
receiver's crawl still counts as driving. Once a stop has lasted, the vehicle is standing. The stop's earlier fixes are
then matched again at the mean, and so are strays: fixes that jumped a little way out and came back.
"""

import math

import numpy as np

from pif_engine.discovery.geometry import Frame, distance_m, frame_at
from pif_engine.filter.candidates import is_repeat
from pif_engine.filter.extending import extend
from pif_engine.filter.records import OUTLIER, TimedFix, load_fix
from pif_engine.filter.stops import Stop, load_stop
from pif_engine.filter.window import Context, keep_first_layers
from pif_engine.jit import Record, subroutine
from pif_engine.model.thresholds import (
    JITTER_MEMORY,
    MAX_JITTER_IN_RADII,
    MAX_REMATCH_SECONDS,
    MAX_STRAY_IN_RADII,
    MAX_STRAYS,
    MIN_STOP_RADIUS_M,
    PARKED_IN_RADII,
    PARKED_MPS,
    STANDING_AFTER_SECONDS,
    STOP_RADIUS_IN_JITTERS,
)


@subroutine
def update_stop(context: Context, fix: TimedFix) -> Stop:
    """Returns the stop that a new fix belongs to.

    If the vehicle now proves to be standing, its earlier fixes move there.
    """
    window, settings, frame = context.window, context.costs.settings, frame_at(fix.lon, fix.lat)
    count = window.track.layer_count
    if count == 0:
        return Stop(frame.x, frame.y, frame.z, 1.0, 0.0, settings.sigma_m, 0, False)
    last = count - 1
    while last > 0 and window.layers[last].status == OUTLIER:
        last -= 1
    before = window.layers[last]
    is_parked = fix.speed < PARKED_MPS and before.speed < PARKED_MPS
    stop = _next_stop(settings, before, frame, (fix.time_ms - before.time_ms) / 1000, is_parked)
    if stop.is_standing and not before.is_standing and last == count - 1 and not is_repeat(settings, before, fix):
        first = _first_layer_of_stop(settings, window.layers[:count], stop, window.track.emitted_state < 0)
        keep_first_layers(window, first)
        for index in range(first, count):
            own_stop, own_fix = load_stop(window.layers[index]), load_fix(window.layers[index])
            if not extend(context, own_fix, stop):
                extend(context, own_fix, own_stop)
    return stop


@subroutine
def _next_stop(settings: Record, before: Record, frame: Frame, seconds: float, is_parked: bool) -> Stop:
    largest_m = settings.standing_radius_m
    hop_m, jitter_m = distance_m(before, frame), JITTER_MEMORY * before.jitter_m
    onward = (
        (frame.x - before.x) * before.hop_x + (frame.y - before.y) * before.hop_y + (frame.z - before.z) * before.hop_z
    )
    if onward < 0 and hop_m < MAX_JITTER_IN_RADII * largest_m:
        jitter_m = max(jitter_m, hop_m)
    # The mean of few fixes is itself uncertain.
    radius_m = PARKED_IN_RADII * largest_m if is_parked else _radius_m(settings, jitter_m)
    radius_m *= math.sqrt(1 + 1 / before.stop_fix_count)
    x, y, z, fix_count = before.stop_x, before.stop_y, before.stop_z, before.stop_fix_count + 0.0
    away_m = math.sqrt((frame.x - x) ** 2 + (frame.y - y) ** 2 + (frame.z - z) ** 2)
    stop_seconds = before.stop_seconds + seconds
    if away_m < radius_m:
        fix_count += 1
        x, y, z = x + (frame.x - x) / fix_count, y + (frame.y - y) / fix_count, z + (frame.z - z) / fix_count
        is_standing = stop_seconds >= STANDING_AFTER_SECONDS
        return Stop(x, y, z, fix_count, stop_seconds, jitter_m, 0, is_standing)
    if (before.is_standing or 0 < before.stray_count < MAX_STRAYS) and away_m < MAX_STRAY_IN_RADII * largest_m:
        return Stop(x, y, z, fix_count, stop_seconds, jitter_m, before.stray_count + 1, False)
    return Stop(frame.x, frame.y, frame.z, 1.0, 0.0, jitter_m, 0, False)


@subroutine
def _radius_m(settings: Record, jitter_m: float) -> float:
    return min(max(STOP_RADIUS_IN_JITTERS * jitter_m, MIN_STOP_RADIUS_M), settings.standing_radius_m)


@subroutine
def _first_layer_of_stop(settings: Record, layers: np.ndarray, stop: Stop, may_be_first: bool) -> int:
    """Returns the first of the layers that were matched at their own fixes, though the vehicle was already at this
    stop.
    """
    radius_m, first = _radius_m(settings, stop.jitter_m), len(layers)
    for index in range(len(layers) - 1, -1 if may_be_first else 0, -1):
        layer = layers[index]
        if layer.speed < PARKED_MPS and not layer.is_standing and len(layers) - index < stop.fix_count:
            first = index
            continue
        away_m = distance_m(layer, stop)
        if layer.is_standing or (away_m > radius_m and layer.stray_count == 0):
            break
        if layers[-1].time_ms - layer.time_ms > 1000 * MAX_REMATCH_SECONDS and layer.stray_count == 0:
            break
        follows_closely = index > 0 and layer.time_ms - layers[index - 1].time_ms <= 1000 * MAX_REMATCH_SECONDS
        if layer.stray_count > 0 or index == 0 or follows_closely:
            first = index
    return first
