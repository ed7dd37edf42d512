"""Reading JSON values from a byte array.

Each function returns the position after what it read, or FAILED. A function that is given FAILED fails too, so a reader
needs to check only at the end of a message.
"""

import numpy as np

from pif_engine.jit import subroutine, unsigned

FAILED = -1
MOST_DIGITS = 18  # So many digits fit a signed 64-bit number.
QUOTE, BACKSLASH, SPACE, MINUS, POINT, ZERO, NINE = b'"\\ -.09'


@subroutine
def byte_at(text: np.ndarray, at: int) -> int:
    return text[unsigned(at)] if 0 <= at < len(text) else FAILED


@subroutine
def read_digits(text: np.ndarray, start: int, number: int, most_digits: int) -> tuple[int, int]:
    """Returns `number` with up to so many more digits, and the position after them."""
    at = start
    while at < start + most_digits and ZERO <= byte_at(text, at) <= NINE:
        number, at = 10 * number + (byte_at(text, at) - ZERO), at + 1
    return number, at


@subroutine
def read_whole(text: np.ndarray, start: int, most_digits: int) -> tuple[int, int]:
    """Reads a whole number with no sign. It stops before a surplus digit, on which the next reader then fails."""
    number, end = read_digits(text, start, 0, most_digits)
    is_number = end == start + 1 or (end > start and text[start] != ZERO)
    return number, end if is_number else FAILED


@subroutine
def read_scaled(text: np.ndarray, start: int, decimal_count: int, most: int) -> tuple[int, int]:
    """Reads a number from 0 to `most` that has up to so many decimals, and returns it in units of the last of those."""
    number, end = read_whole(text, start, MOST_DIGITS - decimal_count)
    missing_count = decimal_count
    if number >= most + 1:
        return 0, FAILED
    if byte_at(text, end) == POINT:
        first = end + 1
        number, end = read_digits(text, first, number, decimal_count)
        if end == first:
            return 0, FAILED
        missing_count -= end - first
    for _ in range(missing_count):
        number *= 10
    return number, end if number <= most * 10**decimal_count else FAILED


@subroutine
def after_plain_string(text: np.ndarray, start: int, highest_byte: int) -> int:
    """Passes over a string that has no escapes, and no byte above `highest_byte`."""
    if byte_at(text, start) != QUOTE:
        return FAILED
    for at in range(start + 1, len(text)):
        byte = text[unsigned(at)]
        if byte == QUOTE:
            return at + 1
        if byte < SPACE or byte > highest_byte or byte == BACKSLASH:
            break
    return FAILED
