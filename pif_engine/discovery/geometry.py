"""Positions around a fix and along a link."""

import math
from typing import NamedTuple

import numpy as np

from pif_engine.geodesy import ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS_M
from pif_engine.jit import Record, subroutine
from pif_engine.network.arrays import HAS_PARTS, UNITS_PER_DEGREE, Graph

_UNITS_PER_RADIAN = math.degrees(UNITS_PER_DEGREE)
_FULL_TURN = 360 * UNITS_PER_DEGREE


class Place(NamedTuple):
    """An earth-centred point."""

    x: float
    y: float
    z: float


class Frame(NamedTuple):
    """An earth-centred point with its own east and north, in which nearby roads are flat."""

    x: float
    y: float
    z: float
    sin_lon: float
    cos_lon: float
    sin_lat: float
    cos_lat: float


class Chart(NamedTuple):
    """Turns the map's points near a place into metres east and north of it. The place is in UNITS_PER_DEGREE."""

    lon: float
    lat: float
    east_m_per_unit: float
    north_m_per_unit: float


@subroutine
def frame_at(lon: float, lat: float) -> Frame:
    sin_lon, cos_lon = math.sin(math.radians(lon)), math.cos(math.radians(lon))
    sin_lat, cos_lat = math.sin(math.radians(lat)), math.cos(math.radians(lat))
    normal_m = EQUATORIAL_RADIUS_M / math.sqrt(1 - ECCENTRICITY_SQUARED * sin_lat * sin_lat)
    ring_m, z = normal_m * cos_lat, normal_m * (1 - ECCENTRICITY_SQUARED) * sin_lat
    return Frame(ring_m * cos_lon, ring_m * sin_lon, z, sin_lon, cos_lon, sin_lat, cos_lat)


@subroutine
def east_north_m(frame: Frame, place: Record) -> tuple[float, float]:
    dx, dy, dz = place.x - frame.x, place.y - frame.y, place.z - frame.z
    outward = frame.cos_lon * dx + frame.sin_lon * dy
    return frame.cos_lon * dy - frame.sin_lon * dx, frame.cos_lat * dz - frame.sin_lat * outward


@subroutine
def chart_at(lon: float, lat: float, frame: Frame, place: Record) -> Chart:
    """Returns the chart around an earth-centred place. `frame` is that at `lon` and `lat`, which must be near it."""
    flattening = 1 - ECCENTRICITY_SQUARED * frame.sin_lat * frame.sin_lat
    normal_m = EQUATORIAL_RADIUS_M / math.sqrt(flattening) / _UNITS_PER_RADIAN
    east_scale, north_scale = normal_m * frame.cos_lat, normal_m * (1 - ECCENTRICITY_SQUARED) / flattening
    east_m, north_m = east_north_m(frame, place)
    lon_units, lat_units = lon * UNITS_PER_DEGREE + east_m / east_scale, lat * UNITS_PER_DEGREE + north_m / north_scale
    return Chart(lon_units, lat_units, east_scale, north_scale)


@subroutine
def on_chart_m(chart: Chart, point: Record) -> tuple[float, float]:
    """Returns how far east and north a POINT lies."""
    east = point.lon - chart.lon
    if abs(east) > _FULL_TURN / 2:
        east -= math.copysign(_FULL_TURN, east)
    return east * chart.east_m_per_unit, (point.lat - chart.lat) * chart.north_m_per_unit


@subroutine
def distance_m(a: Record, b: Record) -> float:
    """Returns the straight distance between any two things that have x, y and z."""
    return math.sqrt((a.x - b.x) ** 2 + (a.y - b.y) ** 2 + (a.z - b.z) ** 2)


@subroutine
def along_road_m(link: Record, offset_m: float) -> float:
    """Turns an offset on a link into a distance along its road, and back."""
    return link.length_m - offset_m if link.is_reversed else offset_m


@subroutine
def find_segment(points: np.ndarray, road: Record, along_m: float) -> tuple[int, float]:
    """Returns the first point of the segment that lies `along_m` along a road, and how far into it that is, from 0 to
    1.
    """
    low, high = road.first_point, road.first_point + road.point_count - 1
    while high - low > 1:
        middle = (low + high) // 2
        if points[middle].along_m <= along_m:
            low = middle
        else:
            high = middle
    share = (along_m - points[low].along_m) / max(points[high].along_m - points[low].along_m, 1e-9)
    return low, min(max(share, 0.0), 1.0)


@subroutine
def lon_lat_between(points: np.ndarray, point: int, share: float) -> tuple[float, float]:
    start, end = points[point], points[point + 1]
    lon_step = np.float64(end.lon) - start.lon
    if abs(lon_step) > _FULL_TURN / 2:
        lon_step -= math.copysign(_FULL_TURN, lon_step)
    lon, lat = start.lon + share * lon_step, start.lat + share * (np.float64(end.lat) - start.lat)
    if abs(lon) > _FULL_TURN / 2:
        lon -= math.copysign(_FULL_TURN, lon)
    return lon / UNITS_PER_DEGREE, lat / UNITS_PER_DEGREE


@subroutine
def lon_lat_on_link(graph: Graph, index: int, offset_m: float) -> tuple[float, float]:
    link = graph.links[index]
    point, share = find_segment(graph.points, graph.roads[link.road], along_road_m(link, offset_m))
    return lon_lat_between(graph.points, point, share)


@subroutine
def place_on_link(graph: Graph, index: int, offset_m: float) -> Place:
    lon, lat = lon_lat_on_link(graph, index, offset_m)
    frame = frame_at(lon, lat)
    return Place(frame.x, frame.y, frame.z)


@subroutine
def parts_of(graph: Graph, link: int) -> slice:
    """Returns the slice of `graph.parts` that holds a link's parts."""
    parts, low, high = graph.parts, 0, len(graph.parts) if graph.links[link].marks & HAS_PARTS else 0
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if parts[middle].whole < link else (low, middle)
    while high < len(parts) and parts[high].whole == link:
        high += 1
    return slice(low, high)
