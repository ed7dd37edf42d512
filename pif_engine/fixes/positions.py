"""Positions that are not two signed numbers: WKT, WKB, GeoJSON, a pair in one cell, or a hemisphere apart."""

import math
import re
import struct
from typing import Any

import orjson

from pif_engine.fixes.number_text import read_degrees
from pif_engine.fixes.words import plain

LAT_LON, LON_LAT = "lat_lon", "lon_lat"
NOWHERE = math.nan, math.nan, True
SIDES = {"lat": ("north_south", "NS"), "lon": ("east_west", "EW")}
"""Each coordinate has a field that may hold its hemisphere, and the letters of the two hemispheres."""
UNCLEAR_SIDE = "the hemisphere O may be east or west; write E or W"

_NEGATIVE_SIDES = ("s", "south", "sud", "sur", "sul", "z", "zuid", "w", "west", "ouest", "oeste", "ovest")
# The header tells what O means: it is Ost (east) in German, and Ouest or Oeste (west) elsewhere.
_SIGN_OF_O = {"ow": 1.0, "eo": -1.0}
_MAX_CHARACTERS = 300
_WKT = re.compile(r"(?:SRID=\d+;)?POINT ?(?:ZM|Z|M)? ?\( ?(\S+) ([^ )]+)(?: [^ )]+){0,2} ?\)")
_HEX = re.compile(r"0[01](?:[0-9A-F]{2}){20,}")
_LETTERED = re.compile(r"(.*?\d\D{0,3}[NSEW])[,;/ ]*(\d.*[NSEW])|([NSEW] ?\d.*?)[,;/ ]*([NSEW] ?\d.*)")
_SEPARATORS = (";", "|", "/", ", ", " ", ",")  # The comma is last, as it may be a decimal one.
_WKB_POINTS = (1, 1001, 2001, 3001)
_EWKB_FLAGS, _EWKB_HAS_SRID = 0xE0000000, 0x20000000


def read_position(cell: Any, order: str | None) -> tuple[float, float, bool]:
    """Returns the latitude, the longitude, and whether their order is certain. A cell with no position gives NaN.

    A pair with no `order` is latitude first, as maps show it. In square brackets it is longitude first, as in GeoJSON.
    """
    cell = getattr(cell, "wkb", cell)
    if isinstance(cell, str):
        return _from_text(" ".join(cell.split()), order) if len(cell) <= _MAX_CHARACTERS else NOWHERE
    if isinstance(cell, bytes):
        return _from_wkb(cell)
    if isinstance(cell, dict):
        if cell.get("type") == "Point" and isinstance(cell.get("coordinates"), list):
            return _from_pair(cell["coordinates"], LON_LAT, LON_LAT)
        lon = next((cell[key] for key in ("lon", "lng", "longitude", "x") if key in cell), None)
        lat = next((cell[key] for key in ("lat", "latitude", "y") if key in cell), None)
        return _from_pair([lat, lon], LAT_LON, LAT_LON)
    if isinstance(cell, list | tuple) or getattr(cell, "ndim", 0) == 1:
        return _from_pair(list(cell), order, LAT_LON if isinstance(cell, tuple) else LON_LAT)
    return NOWHERE


def hemisphere_sign(cell: object, name: str) -> float:
    """Returns -1 for south and west, NaN if the cell is unclear, and otherwise 1. `name` is the name of the field."""
    word = plain(str(cell)[:20])
    return _SIGN_OF_O.get(plain(name), math.nan) if word == "o" else -1.0 if word in _NEGATIVE_SIDES else 1.0


def _from_text(text: str, order: str | None) -> tuple[float, float, bool]:
    if text.startswith("{"):
        try:
            return read_position(orjson.loads(text.replace("'", '"')), order)
        except orjson.JSONDecodeError:
            return NOWHERE
    text = text.upper()
    if point := _WKT.fullmatch(text):
        return _from_pair(list(point.groups()), order or LON_LAT, LON_LAT)
    if _HEX.fullmatch(text):
        return _from_wkb(bytes.fromhex(text))
    pair = text.removeprefix("GEO:").strip("()[] ")
    if lettered := _LETTERED.fullmatch(pair):
        parts = [part for part in lettered.groups() if part]
        return _from_pair(parts, LON_LAT if {"E", "W"} & set(parts[0]) else LAT_LON, LAT_LON)
    parts = pair.split(next((mark for mark in _SEPARATORS if mark in pair), ","))
    if len(parts) == 2 and re.fullmatch(r"-?\d+,\d+", pair):  # This is one number with a decimal comma, and not a pair.
        return NOWHERE
    return _from_pair([part.strip(" ,") for part in parts], order, LON_LAT if text.startswith("[") else LAT_LON)


def _from_pair(parts: list[Any], order: str | None, usual_order: str) -> tuple[float, float, bool]:
    if len(parts) not in (2, 3):  # The third is a height.
        return NOWHERE
    lat_cell, lon_cell = parts[:2] if (order or usual_order) == LAT_LON else (parts[1], parts[0])
    lat, lon = read_degrees(lat_cell, "NS"), read_degrees(lon_cell, "EW")
    if order is None and abs(lat) > 90 >= abs(lon):
        lat, lon = lon, lat
    return lat, lon, order is not None or abs(lon) > 90


def _from_wkb(binary: bytes) -> tuple[float, float, bool]:
    if len(binary) < 21:
        return NOWHERE
    ends = "<" if binary[0] else ">"
    (kind,) = struct.unpack_from(f"{ends}I", binary, 1)
    start = 9 if kind & _EWKB_HAS_SRID else 5
    if kind & ~_EWKB_FLAGS not in _WKB_POINTS or len(binary) < start + 16:
        return NOWHERE
    lon, lat = struct.unpack_from(f"{ends}dd", binary, start)
    return lat, lon, True
