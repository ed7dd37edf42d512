"""Places metres east and north of an origin on the globe."""

import numpy as np
from numpy.typing import ArrayLike

from pif_engine.geodesy import ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS_M


def plane_to_lon_lat(east_m: ArrayLike, north_m: ArrayLike, origin: tuple[ArrayLike, ArrayLike]) -> np.ndarray:
    """Returns longitude and latitude along the last axis.

    `origin` is (lon, lat), and the scale is true near its latitude.
    """
    lat_rad = np.radians(origin[1])
    flatness = 1 - ECCENTRICITY_SQUARED * np.sin(lat_rad) ** 2
    parallel_radius_m = EQUATORIAL_RADIUS_M * np.cos(lat_rad) / np.sqrt(flatness)
    meridian_radius_m = EQUATORIAL_RADIUS_M * (1 - ECCENTRICITY_SQUARED) / flatness**1.5
    lon = np.add(origin[0], np.degrees(np.divide(east_m, parallel_radius_m)))
    lat = np.add(origin[1], np.degrees(np.divide(north_m, meridian_radius_m)))
    return np.stack([(lon + 180) % 360 - 180, lat], axis=-1)
