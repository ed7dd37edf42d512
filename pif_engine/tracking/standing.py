"""Noticing that a vehicle stands still, so that it is matched at the mean of its fixes and not at each jitter.

Fixes that stay close to their running mean form a *rest*. "Close" follows the receiver's own jitter, so a smooth
receiver's crawl still counts as driving. A rest that lasts is *standing*; its earlier, *unsettled* layers are then
matched again at the mean, as are *strays*: fixes that jumped a little way out and came back.
"""

import math
from typing import NamedTuple

import numpy as np

from pif_engine.discovery.geometry import Frame, distance_m
from pif_engine.jit import Record, subroutine

STANDING_AFTER_SECONDS = 8.0
MIN_RADIUS_M = 4.0
RADIUS_IN_JITTERS = 1.5
JITTER_MEMORY = 0.93
MAX_STRAYS = 3
MAX_UNSETTLED_SECONDS = 30.0


class Rest(NamedTuple):
    x: float
    y: float
    z: float
    fix_count: float
    seconds: float
    jitter_m: float  # The longest recent hop back the way it came, which a crawl never makes.
    strays: int
    is_standing: bool


@subroutine
def first_rest(settings: Record, frame: Frame) -> Rest:
    return Rest(frame.x, frame.y, frame.z, 1.0, 0.0, settings.sigma_m, 0, False)


@subroutine
def next_rest(settings: Record, before: Record, frame: Frame, seconds: float) -> Rest:
    largest_m = settings.standing_radius_m
    hop_m, jitter_m = distance_m(before, frame), JITTER_MEMORY * before.jitter_m
    onward = (
        (frame.x - before.x) * before.hop_x + (frame.y - before.y) * before.hop_y + (frame.z - before.z) * before.hop_z
    )
    if onward < 0 and hop_m < 1.5 * largest_m:
        jitter_m = max(jitter_m, hop_m)
    # The mean of few fixes is itself uncertain.
    radius_m = _radius_m(settings, jitter_m) * math.sqrt(1 + 1 / before.rest_count)
    x, y, z, fix_count = before.rest_x, before.rest_y, before.rest_z, before.rest_count + 0.0
    away_m = math.sqrt((frame.x - x) ** 2 + (frame.y - y) ** 2 + (frame.z - z) ** 2)
    rest_seconds = before.rest_seconds + seconds
    if away_m < radius_m:
        fix_count += 1
        x, y, z = x + (frame.x - x) / fix_count, y + (frame.y - y) / fix_count, z + (frame.z - z) / fix_count
        is_standing = rest_seconds >= STANDING_AFTER_SECONDS
        return Rest(x, y, z, fix_count, rest_seconds, jitter_m, 0, is_standing)
    if (before.is_standing or 0 < before.strays < MAX_STRAYS) and away_m < 2 * largest_m:
        return Rest(x, y, z, fix_count, rest_seconds, jitter_m, before.strays + 1, False)
    return Rest(frame.x, frame.y, frame.z, 1.0, 0.0, jitter_m, 0, False)


@subroutine
def _radius_m(settings: Record, jitter_m: float) -> float:
    return min(max(RADIUS_IN_JITTERS * jitter_m, MIN_RADIUS_M), settings.standing_radius_m)


@subroutine
def first_unsettled_layer(settings: Record, layers: np.ndarray, rest: Rest, may_be_first: bool) -> int:
    """Where the layers begin that were matched at their own fixes, though the vehicle was already at this rest."""
    radius_m, first = _radius_m(settings, rest.jitter_m), len(layers)
    for index in range(len(layers) - 1, -1 if may_be_first else 0, -1):
        layer = layers[index]
        away_m = distance_m(layer, rest)
        if layer.is_standing or (away_m > 1.5 * radius_m and layer.strays == 0):
            break
        if layers[-1].time_ms - layer.time_ms > 1000 * MAX_UNSETTLED_SECONDS and layer.strays == 0:
            break
        # The fixes of the approach are near too, so begin with the first that had arrived.
        if (
            layer.strays > 0
            or index == 0
            or (away_m < radius_m / 2 and layers[index - 1].time_ms >= layer.time_ms - 1000 * MAX_UNSETTLED_SECONDS)
        ):
            first = index
    return first


@subroutine
def load_rest(layer: Record) -> Rest:
    fix_count, seconds, jitter_m = layer.rest_count + 0.0, layer.rest_seconds + 0.0, layer.jitter_m + 0.0
    strays, is_standing = layer.strays + 0, layer.is_standing != 0
    return Rest(layer.rest_x, layer.rest_y, layer.rest_z, fix_count, seconds, jitter_m, strays, is_standing)


@subroutine
def store_rest(layer: Record, rest: Rest) -> None:
    layer.rest_x, layer.rest_y, layer.rest_z = rest.x, rest.y, rest.z
    layer.rest_count, layer.rest_seconds, layer.jitter_m = rest.fix_count, rest.seconds, rest.jitter_m
    layer.strays, layer.is_standing = rest.strays, rest.is_standing


@subroutine
def matched_place(layer: Record) -> tuple[float, float, float]:
    return (layer.rest_x, layer.rest_y, layer.rest_z) if layer.is_standing else (layer.x, layer.y, layer.z)


@subroutine
def apart_m(a: Record, b: Record) -> float:
    """Between the places at which two layers are matched."""
    (ax, ay, az), (bx, by, bz) = matched_place(a), matched_place(b)
    return math.sqrt((ax - bx) ** 2 + (ay - by) ** 2 + (az - bz) ** 2)
