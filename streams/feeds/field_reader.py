"""From a message's fields to a fix, by the rules for files as far as one message can follow them."""

import math
from typing import Any
from uuid import UUID

from pif_engine.errors import PifError
from pif_engine.files.columns.names import stated_unit, stated_zone, zone_abbreviation
from pif_engine.fixes import Fix
from pif_engine.fixes.clocks import MAX_CLOCK_NUMBER, dated, is_day
from pif_engine.fixes.number_text import read_degrees, read_number
from pif_engine.fixes.positions import LAT_LON, LON_LAT, SIDES, UNCLEAR_SIDE, hemisphere_sign, read_position
from pif_engine.fixes.times import DateOrderNeeded, TimeReader, unit_by_size
from pif_engine.fixes.units import CLOCK_DIGITS, FACTORS, PER_DEGREE, TIME_UNITS_PER_SECOND, split_unit
from pif_engine.fixes.values import fix_from_mapping, shown, unreadable
from streams.feeds.settings import FieldMapping


class FieldReader:
    """Reads a fix from a message's fields.

    A unit in a value comes first, then an option's, and then one in the field's name. A time zone in a name comes
    before an option's.
    """

    def __init__(self, paths: dict[str, str], options: FieldMapping, usual_speed_unit: str) -> None:
        self.paths = paths
        stated = {field: stated_unit(field, path) for field, path in paths.items()}
        self._units = {
            "speed": options.speed_unit or stated.get("speed") or usual_speed_unit,
            "heading": "degrees",
            "accuracy": options.accuracy_unit or stated.get("accuracy") or "m",
        }
        self._per_degree = {field: PER_DEGREE.get(stated.get(field) or "", 1.0) for field in SIDES}
        self._pair = next((field for field in (LAT_LON, LON_LAT, "position") if field in paths), None)
        self._zone = stated_zone(paths["time"]) or stated_zone(paths.get("date", "")) or options.timezone
        self._unclear_zone = None if self._zone else zone_abbreviation(paths["time"])
        self._clock_unit = options.time_unit or stated["time"]
        self._times = TimeReader(self._zone, unit=options.time_unit)

    def fix(self, fields: dict[str, Any]) -> Fix:
        if isinstance(fields["vehicle_id"], UUID):  # Avro's uuid type is decoded to this class.
            fields["vehicle_id"] = str(fields["vehicle_id"])
        fields["time"] = self._seconds(fields["time"], fields.get("date"))
        if self._pair:
            fields["lat"], fields["lon"] = self._position(fields[self._pair])
        else:
            fields["lat"], fields["lon"] = self._degrees("lat", fields), self._degrees("lon", fields)
        for field, unit in self._units.items():
            if (value := fields.get(field)) is not None:
                number, own_unit = (isinstance(value, str) and split_unit(field, value)) or (read_number(value), unit)
                fields[field] = number * FACTORS[field][own_unit]
        return fix_from_mapping(fields)

    def __str__(self) -> str:
        units = self._units | {"time": f"in {self._zone or 'UTC'} unless it has an offset"}
        return ", ".join(
            f"{field}={shown(path)}" + (f" ({units[field]})" if field in units else "")
            for field, path in self.paths.items()
        )

    def _seconds(self, value: Any, day: Any) -> float:
        number, cell = read_number(value), value
        is_clock_number = number <= MAX_CLOCK_NUMBER
        if day is not None and not number > MAX_CLOCK_NUMBER and is_day(day):
            if is_clock_number and not self._clock_unit:
                raise PifError(
                    f"time {shown(value)} beside a date may be seconds since midnight or HHMMSS; "
                    "give --feed-time-unit s or hhmmss"
                )
            cell = dated(day, value, self._clock_unit)
        elif is_clock_number and self._clock_unit in CLOCK_DIGITS:
            raise PifError(f"time {shown(value)} has no date; name its field with --feed-fields date=PATH")
        elif number == number and not self._times.unit and (unit := unit_by_size(number)):
            cell = number / TIME_UNITS_PER_SECOND[unit]
        self._times.has_used_zone = False
        try:
            seconds = self._times.seconds(cell)
        except DateOrderNeeded:
            raise PifError(f"time {shown(cell)} may have the day or the month first; send ISO 8601") from None
        if self._unclear_zone and self._times.has_used_zone:
            raise PifError(f"the time's name says {self._unclear_zone}, which is not unique; give --feed-timezone")
        return seconds

    def _position(self, value: Any) -> tuple[float, float]:
        lat, lon, is_certain = read_position(value, self._pair if self._pair != "position" else None)
        if math.isnan(lat + lon):
            raise unreadable("position", value, "a point or a pair of coordinates")
        if not is_certain:
            raise PifError(
                f"position {shown(value)} may have either coordinate first; "
                f"say which with --feed-fields {LAT_LON}=PATH or {LON_LAT}=PATH"
            )
        return lat, lon

    def _degrees(self, field: str, fields: dict[str, Any]) -> Any:
        side, letters = SIDES[field]
        degrees = read_degrees(fields[field], letters) / self._per_degree[field]
        sign = hemisphere_sign(fields[side], self.paths[side]) if side in fields else 1.0
        if math.isnan(sign):
            raise PifError(UNCLEAR_SIDE)
        return fields[field] if math.isnan(degrees) else -abs(degrees) if sign < 0 else degrees
