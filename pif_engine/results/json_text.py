"""Writing JSON values into a byte array. Each function returns the position after what it wrote.

Building Python objects for a message takes longer than matching its fix, and holds the GIL.
"""

import numpy as np

from pif_engine.jit import subroutine
from pif_engine.jit.memory import copy_bytes, put_text
from pif_engine.network.arrays import NO_ID

_ZERO, _POINT, _MINUS = b"0.-"


@subroutine
def put_integer(text: np.ndarray, at: int, value: int) -> int:
    if value < 0:
        text[at] = _MINUS
        at += 1
    left, ten, end = np.uint64(abs(value)), np.uint64(10), at + 1
    bound = ten
    while left >= bound and end - at < 19:
        end, bound = end + 1, bound * ten
    for i in range(end - 1, at - 1, -1):
        text[i] = np.uint64(_ZERO) + left % ten
        left //= ten
    return end


@subroutine
def put_scaled(text: np.ndarray, at: int, value: int, scale: int) -> int:
    """Write value / scale, where the scale is a power of ten, without trailing zeros after the first decimal."""
    if value < 0:
        text[at] = _MINUS
        at += 1
    at = put_integer(text, at, abs(value) // scale)
    end = put_integer(text, at, scale + abs(value) % scale)
    text[at] = _POINT
    while end > at + 2 and text[end - 1] == _ZERO:
        end -= 1
    return end


@subroutine
def put_time(text: np.ndarray, at: int, time_ms: int) -> int:
    return put_scaled(text, at, time_ms, 1000)


@subroutine
def put_metres(text: np.ndarray, at: int, metres: float) -> int:
    return put_scaled(text, at, round(np.float64(metres) * 100), 100)


@subroutine
def put_degrees(text: np.ndarray, at: int, degrees: float) -> int:
    return put_scaled(text, at, round(degrees * 10_000_000), 10_000_000)


@subroutine
def put_probability(text: np.ndarray, at: int, probability: float) -> int:
    """Writes a probability rounded down, apart from float error, so that those of a message never add up to more than
    1.
    """
    return put_scaled(text, at, min(int(np.float64(probability) * 10_000 + 0.01), 10_000), 10_000)


@subroutine
def put_osm_id(text: np.ndarray, at: int, osm_id: int) -> int:
    return put_text(text, at, "null") if osm_id == NO_ID else put_integer(text, at, osm_id)


@subroutine
def put_slice(text: np.ndarray, at: int, source: np.ndarray, start: int, end: int) -> int:
    copy_bytes(text, at, source, start, end - start)
    return at + end - start
