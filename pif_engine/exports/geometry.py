"""The points or lines of a table's rows."""

import struct
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

GeometryType = Literal["Point", "LineString"]

_POINT_BYTES = 16
_WKB_POINT = struct.pack("<BI", 1, 1)  # The header holds the byte order and the geometry type.
_WKB_LINE = struct.Struct("<BII")  # The header of a line also holds the number of points.


class Geometries(NamedTuple):
    """The rows take their points from `lon_lat` one after another. A row with no point has no geometry."""

    lon_lat: np.ndarray
    point_counts: np.ndarray

    @classmethod
    def of_points(cls, lon: np.ndarray, lat: np.ndarray) -> "Geometries":
        """A longitude of NaN stands for no point."""
        has_point = ~np.isnan(lon)
        return cls(np.column_stack([lon, lat])[has_point], has_point.astype(np.int64))

    @classmethod
    def of_lines(cls, lines: Sequence[np.ndarray]) -> "Geometries":
        return cls(np.concatenate([np.empty((0, 2)), *lines]), np.array([len(line) for line in lines], np.int64))

    def wkb(self, geometry_type: GeometryType) -> list[bytes | None]:
        coordinates, counts = self.lon_lat.astype("<f8").tobytes(), self.point_counts.tolist()
        ends = (_POINT_BYTES * np.cumsum(self.point_counts)).tolist()
        headers = {n: _WKB_POINT if geometry_type == "Point" else _WKB_LINE.pack(1, 2, n) for n in set(counts)}
        return [
            headers[count] + coordinates[end - _POINT_BYTES * count : end] if count else None
            for count, end in zip(counts, ends, strict=True)
        ]

    def geojson(self, geometry_type: GeometryType) -> list[dict[str, object] | None]:
        points, ends = self.lon_lat.tolist(), np.cumsum(self.point_counts).tolist()
        lines = (points[end - count : end] for count, end in zip(self.point_counts.tolist(), ends, strict=True))
        return [
            {"type": geometry_type, "coordinates": line[0] if geometry_type == "Point" else line} if line else None
            for line in lines
        ]
