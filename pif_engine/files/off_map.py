"""Why a file's fixes miss the map."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pif_engine.files.columns.coordinates import SWAPPED
from pif_engine.fixes import FixBatch
from pif_engine.geodesy import EQUATORIAL_RADIUS_M, to_xyz
from pif_engine.network.network import Extent, Network

_MARGIN_DEG = 0.05  # This is about 5 km.
_SAMPLE_FIXES = 2000


class OffMap(NamedTuple):
    explanation: str
    is_hopeless: bool  # No fix at all is near the map.

    def __str__(self) -> str:
        return self.explanation


def why_off_map(fixes: FixBatch | Iterable[FixBatch], network: Network) -> OffMap | None:
    """Returns the likeliest cause if most fixes lie outside the map's extent, and otherwise None."""
    fix_count = placed_count = outside_count = 0
    sample = np.empty((0, 2))
    for batch in [fixes] if isinstance(fixes, FixBatch) else fixes:
        lon, lat = batch.values["lon"], batch.values["lat"]
        has_position = (lon != 0) | (lat != 0)
        outside = np.flatnonzero(has_position & ~_inside(lon, lat, network.extent))
        fix_count, placed_count = fix_count + len(batch), placed_count + int(has_position.sum())
        outside_count += len(outside)
        outside = outside[:: max(1, len(outside) // _SAMPLE_FIXES)]
        sample = np.concatenate(
            [sample[:: 1 + len(sample) // _SAMPLE_FIXES], np.stack([lon[outside], lat[outside]], 1)]
        )
    if outside_count <= placed_count / 2:
        return None
    cause = _cause(sample[:, 0], sample[:, 1], network.extent)
    return OffMap(
        f"{outside_count:,} of {fix_count:,} fixes are outside the map: {cause}", outside_count == placed_count
    )


def _cause(lon: np.ndarray, lat: np.ndarray, extent: Extent) -> str:
    """Returns the likeliest reason why these fixes are outside the extent, such as swapped coordinates."""
    if _inside(lat, lon, extent).mean() > 0.5:
        return SWAPPED
    if _inside(-lon, lat, extent).mean() > 0.5:
        return "the longitudes have the wrong sign (west is negative)"
    if _inside(lon, -lat, extent).mean() > 0.5:
        return "the latitudes have the wrong sign (south is negative)"
    middle = np.argsort(lon)[len(lon) // 2]
    fix_lon, fix_lat = lon[middle], lat[middle]
    map_lon = (extent.west + _width(extent) / 2 + 180) % 360 - 180
    map_lat = (extent.south + extent.north) / 2
    chord_m = np.linalg.norm(to_xyz(fix_lon, fix_lat) - to_xyz(map_lon, map_lat))
    distance_km = 2 * EQUATORIAL_RADIUS_M * np.arcsin(min(1, chord_m / (2 * EQUATORIAL_RADIUS_M))) / 1000
    return (
        f"they lie around lat {fix_lat:.2f}, lon {fix_lon:.2f}, {distance_km:,.0f} km from its centre at "
        f"lat {map_lat:.2f}, lon {map_lon:.2f}; is it the map of another city?"
    )


def _width(extent: Extent) -> float:
    return extent.east - extent.west + (360 if extent.west > extent.east else 0)


def _inside(lon: np.ndarray, lat: np.ndarray, extent: Extent) -> np.ndarray:
    is_between_meridians = (lon - extent.west + _MARGIN_DEG) % 360 <= _width(extent) + 2 * _MARGIN_DEG
    return is_between_meridians & (lat >= extent.south - _MARGIN_DEG) & (lat <= extent.north + _MARGIN_DEG)
