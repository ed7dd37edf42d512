"""Reads the usual form of our own message, a whole round of them in one call.

The usual message is one flat object of ASCII text, with no escapes and no exponents, whose time and position are
numbers. Any other message is left to json_messages.py, which defines what a message means and words every refusal. So
this reader may pass over a message for any reason, but must read the same fix from each one that it takes.
"""

import math
from typing import NamedTuple

import numpy as np

from pif_engine.fixes import FIX, Fix, FixBatch
from pif_engine.fixes.values import MAX_ID_BYTES, MAX_TIME_S, OPTIONAL_RANGES, REQUIRED_RANGES, in_range
from pif_engine.jit import Record, kernel, subroutine
from pif_engine.jit.texts import Texts, as_array, is_same_text
from pif_engine.results.json_reading import (
    FAILED,
    MINUS,
    MOST_DIGITS,
    POINT,
    QUOTE,
    SPACE,
    after_plain_string,
    byte_at,
    read_digits,
    read_whole,
)
from pif_engine.results.messages import Words
from streams.feeds.settings import MAX_MESSAGE_BYTES
from streams.kafka.records import Records

# A message that has a date is not usual, because its time is then a time of day.
_NAMES = Words.of([name.encode() for name in (*Fix._fields, "date")])
_VEHICLE_ID, _DATE, _OTHER_NAME = 0, len(Fix._fields), len(Fix._fields) + 1
_NUMBER_COUNT = len(Fix._fields) - 1
_LITERALS = Words.of([b"null", b"true", b"false"])
_NULL = 0
_TAB, _LINE_FEED, _RETURN, _LAST_ASCII = b"\t\n\r\x7f"
_OPEN, _CLOSE, _COLON, _COMMA = b"{}:,"
_EXACT_LIMIT = 1 << 53  # A float holds every whole number below this.
_POWERS_OF_FIVE = 5 ** np.arange(MOST_DIGITS + 1)

_MESSAGE = np.dtype([("id_start", "i8"), ("id_end", "i8"), ("is_usual", "?"), ("key_is_id", "?")], align=True)


class UsualFixes(NamedTuple):
    """Fix `i` is the whole of record `rows[i]`, and `key_is_id[i]` says that the record's key is its vehicle's id."""

    fixes: FixBatch
    rows: np.ndarray
    key_is_id: np.ndarray

    def take(self, is_kept: np.ndarray) -> "UsualFixes":
        if is_kept.all():
            return self
        return UsualFixes(self.fixes.take(is_kept), self.rows[is_kept], self.key_is_id[is_kept])


def read_usual(records: Records) -> UsualFixes:
    """Returns the fixes of those records that are usual and valid."""
    count = len(records)
    messages, numbers = np.zeros(count, _MESSAGE), np.full((count, _NUMBER_COUNT), np.nan)
    text, keys, spans = as_array(records.values), as_array(records.keys), np.ascontiguousarray(records.rows)
    _read_messages(text, keys, spans, _NAMES, _LITERALS, messages, numbers.reshape(-1))
    rows = np.flatnonzero(messages["is_usual"])
    vehicle_ids, vehicles = Texts.of(text, messages["id_start"][rows], messages["id_end"][rows]).distinct()

    values, is_valid = numbers[rows].view(FIX)[:, 0], np.ones(len(rows), bool)
    values["time"][values["time"] > MAX_TIME_S] /= 1000
    for name, limits in REQUIRED_RANGES.items():
        is_valid &= in_range(values[name], limits)
    for name, limits in OPTIONAL_RANGES.items():
        values[name][~in_range(values[name], limits)] = np.nan
    fixes = FixBatch(list(map(bytes.decode, vehicle_ids)), vehicles.astype(np.int32), values)
    return UsualFixes(fixes, rows, messages["key_is_id"][rows]).take(is_valid)


@kernel
def _read_messages(
    text: np.ndarray,
    keys: np.ndarray,
    spans: np.ndarray,
    names: Words,
    literals: Words,
    messages: np.ndarray,
    numbers: np.ndarray,
) -> None:
    for row in range(len(spans)):
        span, message = spans[row], messages[row]
        if not 0 < span.value_size <= MAX_MESSAGE_BYTES:
            continue
        own_text, own_numbers = text[: span.value_start + span.value_size], numbers[_NUMBER_COUNT * row :]
        message.is_usual = _read_object(own_text, span.value_start, names, literals, message, own_numbers)
        if message.is_usual:
            key_end = span.key_start + span.key_size
            message.key_is_id = is_same_text(keys, span.key_start, key_end, text, message.id_start, message.id_end)


@subroutine
def _read_object(
    text: np.ndarray, start: int, names: Words, literals: Words, message: Record, numbers: np.ndarray
) -> bool:
    """Reads the message from `start` to the end of `text`, and returns whether it is usual."""
    at, expected, seen_fields = _after_space(text, start), _OPEN, 0
    while byte_at(text, at) == expected:
        name_at = _after_space(text, at + 1)
        name_end = after_plain_string(text, name_at, _LAST_ASCII)
        if name_end == FAILED:
            return False
        field = _OTHER_NAME
        for number in range(_OTHER_NAME):
            if _after_word(text, name_at + 1, names, number) == name_end - 1:
                field = number
                break
        at = _after_space(text, name_end)
        if byte_at(text, at) != _COLON or field == _DATE or seen_fields >> field & 1:
            return False
        if field != _OTHER_NAME:
            seen_fields |= 1 << field
        at = _read_value(text, _after_space(text, at + 1), field, literals, message, numbers)
        if at == FAILED:
            return False
        at, expected = _after_space(text, at), _COMMA
    has_id = seen_fields >> _VEHICLE_ID & 1 == 1
    return has_id and byte_at(text, at) == _CLOSE and _after_space(text, at + 1) == len(text)


@subroutine
def _read_value(text: np.ndarray, at: int, field: int, literals: Words, message: Record, numbers: np.ndarray) -> int:
    """Returns the position after a field's value, or FAILED if the value is not usual there."""
    if field == _VEHICLE_ID:
        return _read_id(text, at, message)
    number, end = _read_number(text, at)
    if field != _OTHER_NAME:
        numbers[field - 1] = number
        return end if end != FAILED else _after_word(text, at, literals, _NULL)
    for literal in range(len(literals.bounds) - 1):
        end = max(end, _after_word(text, at, literals, literal))
    return max(end, after_plain_string(text, at, _LAST_ASCII))


@subroutine
def _read_id(text: np.ndarray, at: int, message: Record) -> int:
    """An id is a string that does not start with a space, or a whole number with no sign."""
    if byte_at(text, at) == QUOTE:
        end = after_plain_string(text, at, _LAST_ASCII)
        message.id_start, message.id_end = at + 1, end - 1
    else:
        end = read_whole(text, at, MOST_DIGITS)[1]
        message.id_start, message.id_end = at, end
    has_fitting_size = 0 < message.id_end - message.id_start <= MAX_ID_BYTES
    return end if has_fitting_size and text[message.id_start] != SPACE else FAILED


@subroutine
def _read_number(text: np.ndarray, start: int) -> tuple[float, int]:
    """Returns a number and the position after it, or NaN and FAILED.

    It stops before an exponent or a surplus digit, which the caller then finds where a comma should be.
    """
    is_negative = byte_at(text, start) == MINUS
    first = start + is_negative
    digits, end = read_whole(text, first, MOST_DIGITS)
    if end == FAILED:
        return math.nan, FAILED
    decimal_count = 0
    if byte_at(text, end) == POINT:
        point = end
        digits, end = read_digits(text, point + 1, digits, MOST_DIGITS - (point - first))
        decimal_count = end - point - 1
        if decimal_count == 0:
            return math.nan, FAILED
    if is_negative and digits == 0:  # JSON's -0 and -0.0 differ in sign.
        return math.nan, FAILED
    number = _nearest_float(digits, decimal_count)
    return -number if is_negative else number, end


@subroutine
def _nearest_float(digits: int, decimal_count: int) -> float:
    """Returns the float that is nearest to `digits / 10**decimal_count`."""
    divisor = int(_POWERS_OF_FIVE[decimal_count])
    if digits < _EXACT_LIMIT:  # Both sides are exact, so the division rounds only once.
        return float(digits) / float(divisor << decimal_count)
    # Long division gives two more bits than a float holds. The last bit then says whether anything is left over.
    quotient, rest, shift = digits // divisor, digits % divisor, decimal_count
    while quotient < 4 * _EXACT_LIMIT:
        quotient, rest, shift = (quotient << 4) + (rest << 4) // divisor, (rest << 4) % divisor, shift + 4
    return float(quotient | (rest > 0)) / float(1 << shift)


@subroutine
def _after_word(text: np.ndarray, at: int, words: Words, number: int) -> int:
    word_start, word_end = words.bounds[number], words.bounds[number + 1]
    end = at + word_end - word_start
    return end if end <= len(text) and is_same_text(text, at, end, words.text, word_start, word_end) else FAILED


@subroutine
def _after_space(text: np.ndarray, at: int) -> int:
    while byte_at(text, at) in (SPACE, _TAB, _LINE_FEED, _RETURN):
        at += 1
    return at
