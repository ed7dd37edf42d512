"""Learns how far a vehicle's headings, speeds and accuracies agree with its positions, as it drives.

Trackers write 0 for a value that they do not know, or repeat an old one. Each hop from one fix to the next is a small
test of the values at its ends. A column's *doubt* is the recent share of tests that it failed, and its weight falls as
that rises. The tests use no map, so a wrong route cannot talk the filter out of a sound column.
"""

import math

import numpy as np

from pif_engine.discovery.geometry import east_north_m, frame_at
from pif_engine.filter.records import NEVER_MS, TimedFix
from pif_engine.jit import Record, subroutine
from pif_engine.model.observation import stated_sigma_m
from pif_engine.model.thresholds import (
    COARSE_SIGMA_M,
    MAX_SENSOR_DOUBT,
    MIN_HEADING_COSINE,
    MIN_SPEED_FOR_HEADING_MPS,
    MIN_WEIGHT_FOR_ZERO,
    NOISE_MEMORY_FIXES,
    REFERENCE_STEP_SECONDS,
)


@subroutine
def trust_sensors(track: Record) -> None:
    track.speed_doubt = track.heading_doubt = 0.0
    track.speed_weight = track.heading_weight = 1.0
    track.last_speed = track.last_heading = math.nan
    track.usually_stated_m = 0.0


@subroutine
def believed_fix(settings: Record, track: Record, fix: TimedFix, counts: Record) -> TimedFix:
    """Tests the fix's columns against its hop from the last fix, and returns it without those that are ignored."""
    _learn_usual_accuracy(settings, track, fix)
    # A coarse fix comes from masts or routers, which measure no motion. Phones write 0 for its speed and heading.
    is_coarse = stated_sigma_m(settings, fix.accuracy) >= COARSE_SIGMA_M
    if is_coarse or (math.isnan(fix.speed) and math.isnan(fix.heading)):
        track.last_speed = track.last_heading = math.nan
        return _with_motion(fix, math.nan, math.nan)
    if track.last_ms != NEVER_MS and fix.time_ms > track.last_ms:
        _test_columns(settings, track, fix)
    track.last_speed, track.last_heading = fix.speed, fix.heading
    speed, heading = fix.speed + 0.0, fix.heading + 0.0
    if not math.isnan(speed) and track.speed_weight <= (MIN_WEIGHT_FOR_ZERO if speed == 0 else 0.0):
        speed = math.nan
        counts.ignored_speeds += 1
    if track.heading_weight == 0 and not math.isnan(heading):
        heading = math.nan
        counts.ignored_headings += 1
    return _with_motion(fix, speed, heading)


@subroutine
def _with_motion(fix: TimedFix, speed: float, heading: float) -> TimedFix:
    return TimedFix(fix.time_ms, fix.lat, fix.lon, np.float32(speed), np.float32(heading), fix.accuracy)  # type: ignore[arg-type]


@subroutine
def _learn_usual_accuracy(settings: Record, track: Record, fix: TimedFix) -> None:
    """Keeps a running harmonic mean, which a few very coarse fixes barely move."""
    stated_m = stated_sigma_m(settings, fix.accuracy)
    if track.usually_stated_m == 0:
        track.usually_stated_m = stated_m
    elif stated_m != track.usually_stated_m:
        share = 1 / min(track.fixes_since_gap + 1, NOISE_MEMORY_FIXES)
        track.usually_stated_m = 1 / ((1 - share) / track.usually_stated_m + share / stated_m)


@subroutine
def _test_columns(settings: Record, track: Record, fix: TimedFix) -> None:
    east_m, north_m = east_north_m(frame_at(track.last_lon, track.last_lat), frame_at(fix.lon, fix.lat))
    hop_m, seconds = math.hypot(east_m, north_m), (fix.time_ms - track.last_ms) / 1000
    if not MIN_SPEED_FOR_HEADING_MPS * seconds < hop_m < settings.max_speed_mps * seconds:
        return
    # A hop that is short beside the noise says little, and so does a long step, in which the vehicle may have stopped
    # or turned.
    strength = min(hop_m / stated_sigma_m(settings, fix.accuracy), 1.0) ** 2 / (1 + seconds / REFERENCE_STEP_SECONDS)
    share = strength / min(max(track.fixes_since_gap, 1), NOISE_MEMORY_FIXES)
    if not math.isnan(fix.speed + track.last_speed):
        is_wrong = 2 * max(fix.speed, track.last_speed) * seconds < hop_m
        track.speed_doubt += share * (is_wrong - track.speed_doubt)
        track.speed_weight = max(1 - track.speed_doubt / MAX_SENSOR_DOUBT, 0.0)
    if not math.isnan(fix.heading + track.last_heading):
        # A vehicle that turned on the way may agree with only one of the two headings.
        along_m = max(_along_m(fix.heading, east_m, north_m), _along_m(track.last_heading, east_m, north_m))
        is_wrong = along_m < MIN_HEADING_COSINE * hop_m
        track.heading_doubt += share * (is_wrong - track.heading_doubt)
        track.heading_weight = max(1 - track.heading_doubt / MAX_SENSOR_DOUBT, 0.0)


@subroutine
def _along_m(heading_deg: float, east_m: float, north_m: float) -> float:
    """Returns how far a hop goes in the direction of a heading."""
    return east_m * math.sin(math.radians(heading_deg)) + north_m * math.cos(math.radians(heading_deg))
