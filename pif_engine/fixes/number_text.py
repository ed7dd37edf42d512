"""Numbers and angles as people and spreadsheets write them."""

import math
import re
import unicodedata
from typing import Any

import numpy as np

from pif_engine.fixes.values import as_number

_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019\u2032\u2033\u00ba", "--   ''\"\u00b0")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?P<mark>[,. '])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?")
_LEDGER_NEGATIVE = re.compile(r"^\((.+)\)$|^(.+)-$")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(rf"""([-+NSEW]?) ?{_PART}(?:[° ] ?(?:{_PART}(?:[' ] ?(?:{_PART}(?:"|'')?)?)?)?)? ?([NSEW]?)""")


def plain_numbers(cells: Any) -> np.ndarray:
    """Converts a whole column, as a list or an array, in one call. If any cell needs more care, every value is NaN."""
    try:
        if isinstance(cells, np.ndarray):
            if cells.dtype.kind in "fiu":
                return cells.astype(np.float64)
        elif (kinds := set(map(type, cells))) <= {str, float, int}:
            return np.fromiter(map(float, cells), np.float64, len(cells))
        elif kinds <= {float, int, type(None)}:
            return np.array(cells, np.float64)
    except (ValueError, OverflowError):
        pass
    return np.full(len(cells), np.nan)


def unwrapped(text: str) -> str:
    """Returns a cell without its padding, and without the `="007"` by which exports keep it from being changed."""
    text = text.replace("\u00a0", " ").strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def read_number(cell: object) -> float:
    """Returns the number in a cell, or NaN.

    A lone comma is a decimal comma, since no field of a fix is typically 1,234.
    """
    if not isinstance(cell, str):
        return as_number(cell)
    number = as_number(cell.replace(",", "."))
    if number == number or len(cell) > 50:
        return number
    text = unicodedata.normalize("NFKC", unwrapped(cell).translate(_TYPOGRAPHY)).removeprefix("'")
    text = _LEDGER_NEGATIVE.sub(r"-\1\2", text)
    number = as_number(text.replace(",", "."))
    if number != number and (grouped := _GROUPED.fullmatch(text)):
        return as_number(text.replace(grouped["mark"], "").replace(",", "."))
    return number


def read_degrees(cell: object, hemispheres: str) -> float:
    """Returns the angle in a cell, which may also be written 37.78N or 122°25'09"W. `hemispheres` is NS or EW."""
    number = read_number(cell)
    if number == number or not isinstance(cell, str):
        return number
    angle = _ANGLE.fullmatch(unwrapped(cell[:50]).translate(_TYPOGRAPHY).upper())
    if not angle or (side := angle[1] + angle[5]) not in ("", "+", "-", *hemispheres):
        return math.nan
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in angle.group(2, 3, 4))
    if minutes >= 60 or seconds > 60 or not ("°" in angle[0] or side.isalpha()):
        return math.nan
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if side in ("-", "S", "W") else 1)
