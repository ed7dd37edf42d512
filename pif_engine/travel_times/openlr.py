"""OpenLR references, by which another map can find a link."""

import functools
import math
from typing import Any

import numpy as np

from pif_engine.errors import PifError, extra_needed
from pif_engine.geodesy import to_xyz
from pif_engine.network.arrays import ON_ROUNDABOUT, ROAD_CLASSES
from pif_engine.network.network import Network

BEARING_M, BEARING_SECTOR_DEG, DISTANCE_INTERVAL_M = 20.0, 11.25, 58.6  # The OpenLR standard sets these.
_LONGEST_LEG_M = 5000.0  # The format holds 15 km and 0.32 degrees, which is 6 km of longitude at 80 degrees north.
_MOST_DETOUR = 1.3  # A decoder takes the shortest way between two points, so a more winding leg is cut in two.
_SHORTEST_CUT_LEG_M = 100.0
_CACHED_LINKS = 1 << 17


def functional_class(link: np.void) -> int:
    """Returns a link's functional road class. OpenLR counts from 0 for a motorway, as our classes do."""
    return int(link["road_class"])


def form_of_way(link: np.void) -> str:
    if link["marks"] & ON_ROUNDABOUT:
        return "ROUNDABOUT"
    if link["is_ramp"]:
        return "SLIPROAD"
    if link["road_class"] == ROAD_CLASSES.index("motorway"):
        return "MOTORWAY"
    is_divided = link["twin"] < 0 and link["road_class"] <= ROAD_CLASSES.index("primary")
    return "MULTIPLE_CARRIAGEWAY" if is_divided else "SINGLE_CARRIAGEWAY"


class Referencer:
    def __init__(self, network: Network) -> None:
        try:
            import openlr
        except ImportError:
            raise PifError(f"for --openlr, {extra_needed('openlr')}") from None
        self._network, self._library = network, openlr
        self.reference = functools.lru_cache(_CACHED_LINKS)(self._reference)

    def _reference(self, link_id: str) -> str:
        """Returns a line location in the binary format, version 3, as base 64."""
        link = self._network.link_index(link_id)
        record, line = self._network.lenient.links[link], _Line(self._network.link_lon_lat(link))
        frc, fow = self._library.FRC(functional_class(record)), self._library.FOW[form_of_way(record)]

        def point(at_m: float, facing_m: float, leg_m: float) -> Any:
            # The library rounds to the middles of its intervals, and a value on a border may go either way.
            bearing = _middle(line.bearing_deg(at_m, facing_m), BEARING_SECTOR_DEG)
            distance = _middle(leg_m, DISTANCE_INTERVAL_M)
            return self._library.LocationReferencePoint(*line.at(at_m), frc, fow, bearing, frc, distance)

        legs = line.legs(0.0, line.length_m)
        points = [point(start_m, start_m + BEARING_M, end_m - start_m) for start_m, end_m in legs]
        points.append(point(line.length_m, line.length_m - BEARING_M, 0.0))
        return self._library.binary_encode(self._library.LineLocationReference(points, 0, 0))


class _Line:
    def __init__(self, lon_lat: np.ndarray) -> None:
        self._along_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(to_xyz(*lon_lat.T), axis=0), axis=1)))
        # Later points are stored as differences, so they may run past 180 degrees.
        self._lon, self._lat = np.unwrap(lon_lat[:, 0], period=360), lon_lat[:, 1]
        self.length_m = float(self._along_m[-1])

    def at(self, at_m: float) -> tuple[float, float]:
        return float(np.interp(at_m, self._along_m, self._lon)), float(np.interp(at_m, self._along_m, self._lat))

    def bearing_deg(self, from_m: float, to_m: float) -> float:
        (lon, lat), (to_lon, to_lat) = self.at(from_m), self.at(to_m)
        return math.degrees(math.atan2((to_lon - lon) * math.cos(math.radians(lat)), to_lat - lat)) % 360

    def legs(self, start_m: float, end_m: float) -> list[tuple[float, float]]:
        leg_m, middle_m = end_m - start_m, (start_m + end_m) / 2
        chord_m = np.linalg.norm(to_xyz(*self.at(end_m)) - to_xyz(*self.at(start_m)))
        if leg_m > _LONGEST_LEG_M or leg_m > max(_MOST_DETOUR * chord_m, _SHORTEST_CUT_LEG_M):
            return self.legs(start_m, middle_m) + self.legs(middle_m, end_m)
        return [(start_m, end_m)]


def _middle(value: float, interval: float) -> float:
    return (value // interval + 0.5) * interval
