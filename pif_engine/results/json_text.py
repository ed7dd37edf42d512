"""Writing JSON values into a byte array. Each function returns the position after what it wrote.

Building Python objects for a message takes longer than matching its fix, and holds the GIL.
"""

import numpy as np

from pif_engine.jit import subroutine
from pif_engine.jit.memory import copy_bytes, lowest_bit, put_text, put_word
from pif_engine.network.arrays import NO_ID

SPARE_BYTES = 7
"""Digits are written eight at a time, so up to this many bytes after a number are overwritten."""

_ZERO, _POINT, _MINUS = b"0.-"
_GROUP = 10**8
_EIGHT_ZEROS = int.from_bytes(b"00000000")


@subroutine
def put_integer(text: np.ndarray, at: int, value: int) -> int:
    if value < 0:
        text[at] = _MINUS
        at += 1
    left, group = np.uint64(abs(value)), np.uint64(_GROUP)
    if left < group:
        return _put_first_group(text, at, int(left))
    high = left // group
    if high < group:
        at = _put_first_group(text, at, int(high))
    else:
        at = _put_group(text, _put_first_group(text, at, int(high // group)), int(high % group))
    return _put_group(text, at, int(left % group))


@subroutine
def _put_group(text: np.ndarray, at: int, number: int) -> int:
    put_word(text, at, _eight_digits(number) + _EIGHT_ZEROS)
    return at + 8


@subroutine
def _put_first_group(text: np.ndarray, at: int, number: int) -> int:
    digits = _eight_digits(number)
    leading_zero_count = lowest_bit(digits | 1 << 56) // 8  # The last digit stays, even if it is 0.
    put_word(text, at, (digits + _EIGHT_ZEROS) >> 8 * leading_zero_count)
    return at + 8 - leading_zero_count


@subroutine
def _eight_digits(number: int) -> int:
    """Returns a number's digits, one in each byte, with the first in the lowest byte.

    The number is cut in two, and then all parts are cut at once, twice. A product and a shift divide each part.
    """
    halves = number // 10_000 | number % 10_000 << 32
    hundreds = halves * 10_486 >> 20 & 0x0000007F_0000007F
    pairs = hundreds | (halves - 100 * hundreds) << 16
    tens = pairs * 103 >> 10 & 0x000F_000F_000F_000F
    return tens | (pairs - 10 * tens) << 8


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
