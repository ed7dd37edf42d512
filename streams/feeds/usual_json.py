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
from pif_engine.jit import Record, kernel, subroutine, unsigned
from pif_engine.results.messages import Words
from streams.feeds.settings import MAX_MESSAGE_BYTES
from streams.kafka.records import Records, as_array

# A message that has a date is not usual, because its time is then a time of day.
_NAMES = Words.of([name.encode() for name in (*Fix._fields, "date")])
_VEHICLE_ID, _DATE, _OTHER_NAME = 0, len(Fix._fields), len(Fix._fields) + 1
_NUMBER_COUNT = len(Fix._fields) - 1
_LITERALS = Words.of([b"null", b"true", b"false"])
_NULL = 0
_QUOTE, _BACKSLASH, _SPACE, _TAB, _LINE_FEED, _RETURN, _LAST_ASCII = b'"\\ \t\n\r\x7f'
_OPEN, _CLOSE, _COLON, _COMMA, _MINUS, _POINT, _ZERO, _NINE = b"{}:,-.09"
_END = -1
_MOST_DIGITS = 18  # So many digits fit a signed 64-bit number.
_EXACT_LIMIT = 1 << 53  # A float holds every whole number below this.
_POWERS_OF_FIVE = 5 ** np.arange(_MOST_DIGITS + 1)

_MESSAGE = np.dtype([(name, "i8") for name in ("vehicle", "id_start", "id_size", "key_is_id")])
_UNUSUAL = -1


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
    firsts, slots = np.empty(count, np.int64), np.full(2 << count.bit_length(), _UNUSUAL)
    text, keys, spans = as_array(records.values), as_array(records.keys), np.ascontiguousarray(records.rows)
    vehicle_count = _read_messages(text, keys, spans, _NAMES, _LITERALS, messages, numbers.reshape(-1), firsts, slots)
    id_spans, content = messages[["id_start", "id_size"]][firsts[:vehicle_count]].tolist(), bytes(records.values)
    vehicle_ids = [content[start : start + size].decode() for start, size in id_spans]

    rows = np.flatnonzero(messages["vehicle"] != _UNUSUAL)
    values, is_valid = numbers[rows].view(FIX)[:, 0], np.ones(len(rows), bool)
    values["time"][values["time"] > MAX_TIME_S] /= 1000
    for name, limits in REQUIRED_RANGES.items():
        is_valid &= in_range(values[name], limits)
    for name, limits in OPTIONAL_RANGES.items():
        values[name][~in_range(values[name], limits)] = np.nan
    fixes = FixBatch(vehicle_ids, messages["vehicle"][rows].astype(np.int32), values)
    return UsualFixes(fixes, rows, messages["key_is_id"][rows] > 0).take(is_valid)


@kernel
def _read_messages(
    text: np.ndarray,
    keys: np.ndarray,
    spans: np.ndarray,
    names: Words,
    literals: Words,
    messages: np.ndarray,
    numbers: np.ndarray,
    firsts: np.ndarray,
    slots: np.ndarray,
) -> int:
    """Fills in the messages and their numbers, and returns how many vehicles they have.

    `firsts` gets each vehicle's first message. `slots` is an empty hash table for those, whose size is a power of two.
    """
    vehicle_count = 0
    for row in range(len(spans)):
        span, message = spans[row], messages[row]
        message.vehicle = _UNUSUAL
        if not 0 < span.value_size <= MAX_MESSAGE_BYTES:
            continue
        own_text = text[: span.value_start + span.value_size]
        if not _read_object(own_text, span.value_start, names, literals, message, numbers[_NUMBER_COUNT * row :]):
            continue
        start, size = message.id_start, message.id_size
        message.key_is_id = span.key_size == size and _is_same(keys, span.key_start, text, start, size)
        slot = _hash(text, start, size) & (len(slots) - 1)
        while slots[slot] != _UNUSUAL:
            first = messages[slots[slot]]
            if first.id_size == size and _is_same(text, first.id_start, text, start, size):
                break
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] == _UNUSUAL:
            slots[slot] = firsts[vehicle_count] = row
            message.vehicle = vehicle_count
            vehicle_count += 1
        message.vehicle = messages[slots[slot]].vehicle
    return vehicle_count


@subroutine
def _read_object(
    text: np.ndarray, start: int, names: Words, literals: Words, message: Record, numbers: np.ndarray
) -> bool:
    """Reads the message from `start` to the end of `text`, and returns whether it is usual."""
    at, expected, seen_fields = _after_space(text, start), _OPEN, 0
    while _byte(text, at) == expected:
        name_at = _after_space(text, at + 1)
        name_end = _after_string(text, name_at)
        if name_end == _END:
            return False
        field = _OTHER_NAME
        for number in range(_OTHER_NAME):
            if _after_word(text, name_at + 1, names, number) == name_end - 1:
                field = number
                break
        at = _after_space(text, name_end)
        if _byte(text, at) != _COLON or field == _DATE or seen_fields >> field & 1:
            return False
        if field != _OTHER_NAME:
            seen_fields |= 1 << field
        at = _read_value(text, _after_space(text, at + 1), field, literals, message, numbers)
        if at == _END:
            return False
        at, expected = _after_space(text, at), _COMMA
    has_id = seen_fields >> _VEHICLE_ID & 1 == 1
    return has_id and _byte(text, at) == _CLOSE and _after_space(text, at + 1) == len(text)


@subroutine
def _read_value(text: np.ndarray, at: int, field: int, literals: Words, message: Record, numbers: np.ndarray) -> int:
    """Returns the position after a field's value, or _END if the value is not usual there."""
    if field == _VEHICLE_ID:
        return _read_id(text, at, message)
    number, end = _read_number(text, at)
    if field != _OTHER_NAME:
        numbers[field - 1] = number
        return end if end != _END else _after_word(text, at, literals, _NULL)
    for literal in range(len(literals.bounds) - 1):
        end = max(end, _after_word(text, at, literals, literal))
    return max(end, _after_string(text, at))


@subroutine
def _read_id(text: np.ndarray, at: int, message: Record) -> int:
    """An id is a string that does not start with a space, or a whole number with no sign."""
    if _byte(text, at) == _QUOTE:
        end = _after_string(text, at)
        message.id_start, message.id_size = at + 1, end - at - 2
    else:
        end = _read_digits(text, at, 0, _MOST_DIGITS)[1]
        message.id_start, message.id_size = at, end - at
        if _byte(text, at) == _ZERO and end != at + 1:
            return _END
    return end if 0 < message.id_size <= MAX_ID_BYTES and text[message.id_start] != _SPACE else _END


@subroutine
def _read_number(text: np.ndarray, start: int) -> tuple[float, int]:
    """Returns a number and the position after it, or NaN and _END.

    It stops before an exponent or a surplus digit, which the caller then finds where a comma should be.
    """
    is_negative = _byte(text, start) == _MINUS
    first = start + is_negative
    digits, end = _read_digits(text, first, 0, _MOST_DIGITS)
    if end == first or (text[first] == _ZERO and end > first + 1):
        return math.nan, _END
    decimal_count = 0
    if _byte(text, end) == _POINT:
        point = end
        digits, end = _read_digits(text, point + 1, digits, _MOST_DIGITS - (point - first))
        decimal_count = end - point - 1
        if decimal_count == 0:
            return math.nan, _END
    if is_negative and digits == 0:  # JSON's -0 and -0.0 differ in sign.
        return math.nan, _END
    number = _nearest_float(digits, decimal_count)
    return -number if is_negative else number, end


@subroutine
def _read_digits(text: np.ndarray, start: int, number: int, most_digits: int) -> tuple[int, int]:
    """Returns `number` with up to so many more digits, and the position after them."""
    at = start
    while at < start + most_digits and _ZERO <= _byte(text, at) <= _NINE:
        number, at = 10 * number + (_byte(text, at) - _ZERO), at + 1
    return number, at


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
def _after_string(text: np.ndarray, start: int) -> int:
    if _byte(text, start) != _QUOTE:
        return _END
    at = start + 1
    while _SPACE <= _byte(text, at) <= _LAST_ASCII and _byte(text, at) != _QUOTE and _byte(text, at) != _BACKSLASH:
        at += 1
    return at + 1 if _byte(text, at) == _QUOTE else _END


@subroutine
def _after_word(text: np.ndarray, at: int, words: Words, number: int) -> int:
    start, size = words.bounds[number], words.bounds[number + 1] - words.bounds[number]
    return at + size if at + size <= len(text) and _is_same(text, at, words.text, start, size) else _END


@subroutine
def _after_space(text: np.ndarray, at: int) -> int:
    while _byte(text, at) in (_SPACE, _TAB, _LINE_FEED, _RETURN):
        at += 1
    return at


@subroutine
def _byte(text: np.ndarray, at: int) -> int:
    return text[unsigned(at)] if at < len(text) else _END


@subroutine
def _is_same(one: np.ndarray, one_start: int, other: np.ndarray, other_start: int, size: int) -> bool:
    count = 0
    while count < size and one[unsigned(one_start + count)] == other[unsigned(other_start + count)]:
        count += 1
    return count == size


@subroutine
def _hash(text: np.ndarray, start: int, size: int) -> int:
    """Returns the 32-bit FNV-1a hash."""
    number = 0x811C9DC5
    for at in range(start, start + size):
        number = (number ^ _byte(text, at)) * 0x01000193 & 0xFFFFFFFF
    return number
