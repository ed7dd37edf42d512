"""Where a layer's fix is matched: at its own position or, while the vehicle stands, at the mean of the stop's fixes."""

from typing import NamedTuple

from pif_engine.discovery.geometry import Place, distance_m
from pif_engine.jit import Record, subroutine


class Stop(NamedTuple):
    """The latest run of fixes that stayed near their mean. A moving vehicle starts a new one with each fix."""

    x: float  # The mean of the fixes is earth-centred.
    y: float
    z: float
    fix_count: float
    seconds: float
    # This is the longest recent hop back the way that the vehicle came, which a crawling vehicle never makes.
    jitter_m: float
    stray_count: int  # This many fixes in a row fell a little outside the stop.
    is_standing: bool


@subroutine
def load_stop(layer: Record) -> Stop:
    fix_count, seconds, jitter_m = layer.stop_fix_count + 0.0, layer.stop_seconds + 0.0, layer.jitter_m + 0.0
    stray_count, is_standing = layer.stray_count + 0, layer.is_standing != 0
    return Stop(layer.stop_x, layer.stop_y, layer.stop_z, fix_count, seconds, jitter_m, stray_count, is_standing)


@subroutine
def store_stop(layer: Record, stop: Stop) -> None:
    layer.stop_x, layer.stop_y, layer.stop_z = stop.x, stop.y, stop.z
    layer.stop_fix_count, layer.stop_seconds, layer.jitter_m = stop.fix_count, stop.seconds, stop.jitter_m
    layer.stray_count, layer.is_standing = stop.stray_count, stop.is_standing


@subroutine
def matched_place(layer: Record) -> Place:
    return Place(layer.stop_x, layer.stop_y, layer.stop_z) if layer.is_standing else Place(layer.x, layer.y, layer.z)


@subroutine
def apart_m(a: Record, b: Record) -> float:
    """Returns the distance between the places at which two layers are matched."""
    return distance_m(matched_place(a), matched_place(b))
