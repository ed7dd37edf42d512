"""Checks a query's values, and turns its coordinates into fixes."""

import math
import re

import numpy as np
from pypolyline.cutil import decode_polyline

from pif_engine.files.untimed import NominalClock
from pif_engine.fixes import FIX, FixBatch
from pif_engine.fixes.values import MAX_TIME_S, REQUIRED_RANGES, shown
from pif_engine.model.thresholds import SIGMAS_IN_ACCURACY
from streams.serve.query import MatchQuery
from streams.serve.refusal import Refusal

LONGEST_GAP_SECONDS = 86_400  # No model bridges a longer gap.
ANY_BEARING_DEG = 180  # A range this wide allows every direction.
_POLYLINE = re.compile(r"polyline(6?)\((.*)\)")
# The decoder would take a number that is cut short for a whole one.
_WHOLE_PAIRS = re.compile(r"(?:[_-~]{0,6}[?-^][_-~]{0,6}[?-^])*+")
_CONTINUING_BYTES = bytes(range(ord("_"), ord("~") + 1))  # Any other byte of a polyline ends a number.
_OTHER_TRAVELLERS = ("foot", "walking", "bike", "bicycle", "cycling")


def refuse_unsupported(profile: str, query: MatchQuery) -> None:
    """Refuses what OSRM offers and pif cannot do. As in OSRM, the URL does not choose the profile."""
    if profile in _OTHER_TRAVELLERS:
        raise _unsupported(f"the profile {profile}", "pif matches motor vehicles")
    if query.steps:
        raise _unsupported("steps=true", "pif gives no turn instructions")
    if query.hints and any(query.hints):
        raise _unsupported("hints", "they refer to OSRM's own data")
    if query.approaches and not {None, "unrestricted"}.issuperset(query.approaches):
        raise _unsupported("approaches other than unrestricted", "pif does not know the side of the road")
    if query.exclude and query.exclude != ["none"]:
        raise _unsupported("exclude", "the server's --profile decides which roads are open")
    if query.snapping != "default":
        raise _unsupported("snapping other than default", "the server's --profile decides which roads are open")
    if query.format != "json":
        raise _unsupported(f"the format {shown(query.format)}", "answers are in JSON")


def _unsupported(what: str, reason: str) -> Refusal:
    return Refusal("InvalidOptions", f"pif does not support {what}: {reason}")


def trace_of(query: MatchQuery, max_coordinates: int) -> FixBatch:
    """Returns the trace as the fixes of one vehicle, in order of time."""
    given = query.coordinates
    lon_lat = _decoded(given, max_coordinates) if isinstance(given, str) else given
    _check_length(len(lon_lat), max_coordinates)
    _check_counts(query, len(lon_lat))
    values = np.full(len(lon_lat), np.nan, FIX)
    for name, degrees in zip(("lon", "lat"), zip(*lon_lat, strict=True), strict=True):
        _check_degrees(name, degrees)
        values[name] = degrees
    if query.radiuses is not None:
        values["accuracy"] = _accuracies_m(query.radiuses)
    if query.bearings is not None:
        values["heading"] = [_heading_deg(bearing) for bearing in query.bearings]
    fixes = FixBatch(["trace"], np.zeros(len(values), np.int32), values)
    if query.timestamps is None:
        return NominalClock(1).timed(fixes)
    _check_timestamps(query.timestamps)
    values["time"] = query.timestamps
    if query.gaps == "ignore" and query.timestamps[-1] - query.timestamps[0] > LONGEST_GAP_SECONDS:
        excess_s = np.maximum(np.diff(values["time"]) - LONGEST_GAP_SECONDS, 0)
        values["time"][1:] -= excess_s.cumsum()
    return fixes


def _decoded(text: str, max_coordinates: int) -> list[list[float]]:
    if not (polyline := _POLYLINE.fullmatch(text)):
        raise Refusal("InvalidQuery", f"coordinates {shown(text)} is not polyline(...) or polyline6(...)")
    if not _WHOLE_PAIRS.fullmatch(polyline[2]):
        raise Refusal("InvalidQuery", "the polyline in coordinates is cut short or damaged")
    encoded = polyline[2].encode()
    # Two bytes can hold a coordinate, so a body may hold many more than it is safe to decode.
    _check_length(len(encoded.translate(None, _CONTINUING_BYTES)) // 2, max_coordinates)
    try:
        return decode_polyline(encoded, 6 if polyline[1] else 5)
    except RuntimeError:
        raise Refusal("InvalidValue", "the polyline leaves the globe; if it has six decimals, use polyline6") from None


def _check_length(count: int, max_coordinates: int) -> None:
    if count < 2:
        raise Refusal("InvalidOptions", "a trace needs at least two coordinates")
    if count > max_coordinates:
        raise Refusal("TooBig", f"the trace has {count:,} coordinates, and --max-coordinates is {max_coordinates:,}")


def _check_degrees(name: str, degrees: tuple[float, ...]) -> None:
    low, high = REQUIRED_RANGES[name]
    for index, value in enumerate(degrees):
        if not low <= value <= high:
            raise Refusal("InvalidValue", f"coordinate {index} has {name} {value}, outside {low:g} to {high:g}")


def _check_counts(query: MatchQuery, count: int) -> None:
    for name in ("timestamps", "radiuses", "bearings", "hints", "approaches"):
        entries = getattr(query, name)
        if entries is not None and len(entries) != count:
            raise Refusal("InvalidOptions", f"{name} has {len(entries):,} entries for {count:,} coordinates")
    if query.waypoints is not None:
        if not all(0 <= index < count for index in query.waypoints):
            raise Refusal("InvalidOptions", f"waypoints must be indices of coordinates, from 0 to {count - 1}")
        if not {0, count - 1}.issubset(query.waypoints):
            raise Refusal("InvalidValue", "waypoints must include the first and the last coordinate")


def _check_timestamps(timestamps: list[int]) -> None:
    if timestamps != sorted(timestamps):
        raise Refusal("InvalidValue", "timestamps may not decrease")
    if timestamps[0] < 0 or timestamps[-1] > MAX_TIME_S:
        raise Refusal("InvalidValue", "timestamps must be epoch seconds, not milliseconds, from 1970 to 9999")


def _accuracies_m(radiuses: list) -> list[float]:
    """OSRM's radius is one standard error, and a fix's accuracy is the wider radius that receivers report."""
    if any(isinstance(radius, float) and not radius >= 0 for radius in radiuses):
        raise Refusal("InvalidValue", "radiuses must be 0 or more")
    return [SIGMAS_IN_ACCURACY * radius if isinstance(radius, float) else math.nan for radius in radiuses]


def _heading_deg(bearing: tuple[int, int] | None) -> float:
    if bearing is None:
        return math.nan
    value_deg, range_deg = bearing
    if not (0 <= value_deg <= 360 and 0 <= range_deg <= ANY_BEARING_DEG):
        raise Refusal("InvalidOptions", "bearings must have a value from 0 to 360, and a range from 0 to 180")
    return value_deg if range_deg < ANY_BEARING_DEG else math.nan
