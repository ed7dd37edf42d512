"""Earth-centred coordinates, which let one map span the world and the antimeridian."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

EQUATORIAL_RADIUS_M = 6_378_137.0
ECCENTRICITY_SQUARED = 6.69437999014e-3


def to_xyz(lon: ArrayLike, lat: ArrayLike) -> NDArray[np.float64]:
    """Returns points on the WGS 84 ellipsoid, in metres, with x, y and z along the last axis."""
    lon_rad, lat_rad = np.radians(lon), np.radians(lat)
    normal_m = EQUATORIAL_RADIUS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(lat_rad) ** 2)
    ring_m = normal_m * np.cos(lat_rad)
    z_m = normal_m * (1 - ECCENTRICITY_SQUARED) * np.sin(lat_rad)
    return np.stack([ring_m * np.cos(lon_rad), ring_m * np.sin(lon_rad), z_m], axis=-1)
