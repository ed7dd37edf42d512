"""What a valid fix is. The engine trusts its input, so every file and message passes through here."""

import math
import reprlib
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np

from pif_engine.errors import PifError
from pif_engine.fixes.batch import Fix

MAX_ID_BYTES = 256
MAX_TIME_S = 253_402_300_799.0  # This is the last second of the year 9999.
REQUIRED_RANGES = {"time": (0.0, MAX_TIME_S), "lat": (-90.0, 90.0), "lon": (-180.0, 180.0)}
OPTIONAL_RANGES = {"speed": (0.0, 200.0), "heading": (0.0, 360.0), "accuracy": (1e-6, 100_000.0)}
"""Devices write -1, 511, 999 or an accuracy of 0 for "unknown", so a value outside its range counts as absent."""

_short = reprlib.Repr()
_short.maxstring = _short.maxother = 60
_short.maxlevel = 2
shown = _short.repr
"""A user's value, short and escaped, for an error message."""


def fix_from_mapping(fields: Mapping[str, Any]) -> Fix:
    """Returns the checked fix with these fields.

    A time is epoch seconds, epoch milliseconds, or ISO 8601, which is in UTC unless it has an offset.
    """
    get = fields.get
    return Fix(
        checked_id(get("vehicle_id")),
        checked_time(get("time")),
        checked_degrees("lat", get("lat")),
        checked_degrees("lon", get("lon")),
        _usable("speed", get("speed")),
        _usable("heading", get("heading")),
        _usable("accuracy", get("accuracy")),
    )


def checked_id(value: object) -> str:
    if isinstance(value, int) and not isinstance(value, bool):
        value = str(value)
    if not isinstance(value, str):
        raise unreadable("vehicle_id", value, "text or a whole number")
    if not value or value.isspace():
        raise PifError("vehicle_id is empty")
    try:
        too_long = len(value) > MAX_ID_BYTES or len(value.encode()) > MAX_ID_BYTES
    except UnicodeEncodeError:
        raise PifError(f"vehicle_id {shown(value)} is not valid Unicode") from None
    if too_long:
        raise PifError(f"vehicle_id is longer than {MAX_ID_BYTES} bytes")
    return value


def as_number(value: Any) -> float:
    """Returns the number that `value` is or spells, or else NaN."""
    if type(value) is float:
        return value
    if value is None or isinstance(value, bool):
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def in_range(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    return (values >= limits[0]) & (values <= limits[1])


def checked_time(value: object) -> float:
    seconds = as_number(value)
    if seconds > MAX_TIME_S:
        seconds /= 1000
    elif seconds != seconds:
        seconds = _iso_seconds(value)
    return checked_seconds(seconds, value)


def checked_seconds(seconds: float, written_as: object) -> float:
    if not 0 <= seconds <= MAX_TIME_S:
        raise PifError(f"time {shown(written_as)} is outside the years 1970 to 9999")
    return seconds


def _iso_seconds(value: Any) -> float:
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(value.strip().upper())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (AttributeError, TypeError, ValueError):
        raise unreadable("time", value, "epoch seconds or ISO 8601") from None


def checked_degrees(name: str, value: object) -> float:
    degrees = as_number(value)
    low, high = REQUIRED_RANGES[name]
    if low <= degrees <= high:
        return degrees
    if degrees != degrees:
        raise unreadable(name, value, "a number")
    raise PifError(f"{name} {shown(value)} is outside {low:g} to {high:g}")


def _usable(name: str, value: object) -> float | None:
    if value is None:
        return None
    number = as_number(value)
    low, high = OPTIONAL_RANGES[name]
    return number if low <= number <= high else None


def unreadable(name: str, value: object, expected: str) -> PifError:
    if value is None or (isinstance(value, str) and not value.strip()):
        return PifError(f"{name} is missing")
    return PifError(f"{name} {shown(value)} is not {expected}")
