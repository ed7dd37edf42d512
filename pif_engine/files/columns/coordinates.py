"""A file's latitudes and longitudes: from two columns, with or without hemispheres, or from one."""

from collections import Counter
from functools import partial

import numpy as np

from pif_engine.errors import PifError
from pif_engine.files.blocks import Block, as_objects, numbers_of
from pif_engine.fixes.number_text import read_degrees
from pif_engine.fixes.positions import LAT_LON, LON_LAT, SIDES, UNCLEAR_SIDE, hemisphere_sign, read_position
from pif_engine.fixes.units import PER_DEGREE
from pif_engine.fixes.values import REQUIRED_RANGES, checked_degrees, in_range, unreadable

SWAPPED = (
    "latitude and longitude look swapped; say which column is which with --columns lat=NAME,lon=NAME, "
    f"or the order in one column with {LAT_LON}=NAME or {LON_LAT}=NAME"
)
_PROJECTED = "its coordinates look projected (metres or feet) or scaled; convert them to WGS 84 degrees"


class Coordinates:
    def __init__(self) -> None:
        self._causes: Counter[str] = Counter()
        self._row_count = 0
        # This says whether the numbers hold minutes, as in NMEA, where 3747.7 is 37° 47.7'.
        self.has_minutes: bool | None = None
        self.has_assumed_order = False

    def read(self, block: Block, reasons: dict[int, str]) -> dict[str, np.ndarray]:
        """Returns the block's `lat` and `lon`. For each row that has no position, the reason is added to `reasons`."""
        degrees = self._from_one(block, reasons) if "position" in block.cells else self._from_two(block, reasons)
        lat, lon = abs(degrees["lat"]), abs(degrees["lon"])
        self._row_count += len(lat)
        self._causes[SWAPPED] += int(((lat > 90) & (lat <= 180) & (lon <= 90)).sum())
        self._causes[_PROJECTED] += int(((lat > 360) | (lon > 360)).sum())
        for field, numbers in degrees.items():
            rows = [row for row in np.flatnonzero(~in_range(numbers, REQUIRED_RANGES[field])) if row not in reasons]
            cells = as_objects(block.cells.get(field, numbers)) if rows else []
            for row in map(int, rows):
                try:
                    checked_degrees(field, cells[row] if np.isnan(numbers[row]) else float(numbers[row]))
                except PifError as error:
                    reasons[row] = str(error)
        return degrees

    def check(self) -> None:
        """Raises PifError if most rows so far are bad for one cause."""
        for cause, count in self._causes.items():
            if count > self._row_count / 2:
                raise PifError(cause)

    def _from_one(self, block: Block, reasons: dict[int, str]) -> dict[str, np.ndarray]:
        cells, order = as_objects(block.cells["position"]), block.layout.units.get("position")
        lat, lon, is_certain = np.array([read_position(cell, order) for cell in cells], np.float64).reshape(-1, 3).T
        self.has_assumed_order |= not is_certain.all()
        for row in np.flatnonzero(np.isnan(lat) | np.isnan(lon)).tolist():
            reasons.setdefault(row, str(unreadable("position", cells[row], "a point or a pair of coordinates")))
        return {"lat": lat, "lon": lon}

    def _from_two(self, block: Block, reasons: dict[int, str]) -> dict[str, np.ndarray]:
        degrees = {}
        for field, (_, hemispheres) in SIDES.items():
            degrees[field] = numbers_of(block.cells[field], partial(read_degrees, hemispheres=hemispheres))
            if (divisor := PER_DEGREE.get(block.layout.units.get(field, ""))) is not None:
                degrees[field] /= divisor
        if self.has_minutes is None:
            self.has_minutes = "north_south" in block.cells and _have_minutes(degrees["lat"], degrees["lon"])
        for field, (side, _) in SIDES.items():
            if self.has_minutes:
                whole, minutes = np.divmod(abs(degrees[field]), 100)
                degrees[field] = np.copysign(whole + minutes / 60, degrees[field])
            if side in block.cells:
                signs = _signs(as_objects(block.cells[side]), block.layout.names.get(side, ""), reasons)
                degrees[field] = np.where(signs < 0, -abs(degrees[field]), degrees[field])
        return degrees


def _have_minutes(lat: np.ndarray, lon: np.ndarray) -> bool:
    lat, lon = abs(lat[lat == lat]), abs(lon[lon == lon])
    if not len(lat) or not len(lon) or np.median(lat) > 9000 or np.median(lon) > 18_000:
        return False
    return bool(max(np.median(lat), np.median(lon)) > 180 and (np.append(lat, lon) % 100 < 60).mean() > 0.99)


def _signs(cells: list, name: str, reasons: dict[int, str]) -> np.ndarray:
    texts = list(map(str, cells))
    by_text = {text: hemisphere_sign(text, name) for text in set(texts)}
    signs = np.array([by_text[text] for text in texts], np.float64)
    for row in np.flatnonzero(np.isnan(signs)).tolist():
        reasons.setdefault(row, UNCLEAR_SIDE)
    return signs
