"""The kernels that read and write the records inside a record batch of Kafka's format 2.

A record is its length, a byte of attributes, its timestamp and its offset as differences from the batch's, its key, its
value and its headers. Every number is a varint in zigzag form, and every string follows its size.
"""

import numpy as np

from pif_engine.jit import Record, kernel, subroutine
from pif_engine.jit.memory import copy_bytes
from pif_engine.jit.texts import as_array
from streams.kafka.records import ABSENT, NO_RECORDS, RECORD, Records

BODY = np.dtype(
    [
        *[(name, "i8") for name in ("start", "end", "record_count", "base_offset", "timestamp_ms")],
        ("has_one_timestamp", "i8"),  # The broker stamped the batch, so its records' own timestamps do not count.
        ("read_count", "i8"),  # This is set to the number of rows that the body gave, or to CORRUPT.
    ]
)
"""A row says where the records of one batch lie, after decompression."""

CORRUPT = -1
_LEAST_RECORD_BYTES = 7
_MOST_OVERHEAD_BYTES = 24  # A record that we write has no more than this besides its key, value and headers.


def read_bodies(data: bytes, bodies: np.ndarray) -> Records:
    """Returns the records of all sound bodies, and sets each body's `read_count`."""
    most_records = np.clip(bodies["record_count"], 0, (bodies["end"] - bodies["start"]) // _LEAST_RECORD_BYTES)
    rows = np.empty(most_records.sum(), RECORD)
    count = _read_bodies(as_array(data), bodies, rows)
    return Records(rows[:count], data, data, data)


def most_bytes_of(records: Records) -> np.ndarray:
    """Returns, for each record, a size that it does not exceed in a batch."""
    rows = records.rows
    sizes = rows["key_size"] + rows["value_size"] + rows["headers_size"]
    return sizes + (_MOST_OVERHEAD_BYTES + len(records.value_prefix))


def write_records(records: Records, first_number: int, body: np.ndarray, at: int) -> int:
    """Writes records into a batch that already has `first_number`, and returns the position after them.

    The body must have room for `most_bytes_of` them. They all get the batch's own timestamp.
    """
    buffers = map(as_array, (records.keys, records.value_prefix, records.values, records.headers))
    return _write_records(np.ascontiguousarray(records.rows), *buffers, first_number, body, at)


def warm_up() -> None:
    """Compiles or loads the kernels now, rather than in a worker's first round."""
    read_bodies(b"", np.zeros(0, BODY))
    write_records(NO_RECORDS, 0, np.zeros(1, np.uint8), 0)


@kernel
def _read_bodies(data: np.ndarray, bodies: np.ndarray, rows: np.ndarray) -> int:
    count = 0
    for number in range(len(bodies)):
        body = bodies[number]
        body.read_count = CORRUPT
        if not 0 <= body.record_count <= (body.end - body.start) // _LEAST_RECORD_BYTES:
            continue
        at = body.start
        for index in range(body.record_count):
            if at <= body.end:
                at = _read_record(data, at, body, rows[count + index])
        if at == body.end:
            body.read_count = body.record_count
            count += body.record_count
    return count


@subroutine
def _read_record(data: np.ndarray, start: int, body: Record, row: Record) -> int:
    """Returns the position after a record, which is past the body's end if the record is unsound."""
    unsound = body.end + 1
    length, at = _read_varint(data, start, body.end)
    if not 0 <= length <= body.end - at:
        return unsound
    end = at + length
    timestamp_delta, at = _read_varint(data, at + 1, end)
    offset_delta, at = _read_varint(data, at, end)
    row.timestamp_ms = body.timestamp_ms + (0 if body.has_one_timestamp else timestamp_delta)
    row.offset = body.base_offset + offset_delta
    row.key_start, row.key_size, at = _read_string(data, at, end)
    row.value_start, row.value_size, at = _read_string(data, at, end)
    row.headers_start = at
    header_count, at = _read_varint(data, at, end)
    if not 0 <= header_count <= end - at:
        return unsound
    row.headers_size = end - row.headers_start if header_count else 0
    for _ in range(header_count):
        _, name_size, at = _read_string(data, at, end)
        if name_size == ABSENT:
            return unsound
        at = _read_string(data, at, end)[2]
    return end if at == end else unsound


@subroutine
def _read_string(data: np.ndarray, start: int, end: int) -> tuple[int, int, int]:
    """Returns a string's start, its size and the position after it, which is past `end` if it does not fit."""
    size, at = _read_varint(data, start, end)
    if size > end - at:
        return at, ABSENT, end + 1
    return at, max(size, ABSENT), at + max(size, 0)


@subroutine
def _read_varint(data: np.ndarray, start: int, end: int) -> tuple[int, int]:
    """Returns a number and the position after it, which is past `end` if it does not fit."""
    if start >= end:
        return 0, end + 1
    # The lowest bit is the sign, and the other 63 are the magnitude.
    byte = int(data[start])
    sign, magnitude, shift, at = byte & 1, (byte & 0x7F) >> 1, 6, start + 1
    while byte & 0x80:
        if at >= end or shift > 62:
            return 0, end + 1
        byte = int(data[at])
        magnitude |= (byte & (0x7F if shift < 62 else 1)) << shift
        shift, at = shift + 7, at + 1
    return magnitude ^ -sign, at


@kernel
def _write_records(
    rows: np.ndarray,
    keys: np.ndarray,
    value_prefix: np.ndarray,
    values: np.ndarray,
    headers: np.ndarray,
    first_number: int,
    body: np.ndarray,
    at: int,
) -> int:
    for index in range(len(rows)):
        row, number = rows[index], first_number + index
        value_size = ABSENT if row.value_size == ABSENT else len(value_prefix) + row.value_size
        length = 2 + _varint_size(number) + _string_size(row.key_size) + _string_size(value_size)
        at = _write_varint(body, at, length + max(row.headers_size, 1))
        at = _write_varint(body, at, 0)  # A record has no attributes.
        at = _write_varint(body, at, 0)  # Its timestamp is the batch's.
        at = _write_varint(body, at, number)
        at = _write_varint(body, at, row.key_size)
        at = _write_bytes(body, at, keys, row.key_start, row.key_size)
        at = _write_varint(body, at, value_size)
        if value_size != ABSENT:
            at = _write_bytes(body, at, value_prefix, 0, len(value_prefix))
            at = _write_bytes(body, at, values, row.value_start, row.value_size)
        if row.headers_size:
            at = _write_bytes(body, at, headers, row.headers_start, row.headers_size)
        else:
            at = _write_varint(body, at, 0)
    return at


@subroutine
def _write_bytes(body: np.ndarray, at: int, source: np.ndarray, start: int, size: int) -> int:
    if size > 0:
        copy_bytes(body, at, source, start, size)
    return at + max(size, 0)


@subroutine
def _write_varint(body: np.ndarray, at: int, number: int) -> int:
    left = _zigzag(number)
    while left >= 0x80:
        body[at] = left & 0x7F | 0x80
        left, at = left >> 7, at + 1
    body[at] = left
    return at + 1


@subroutine
def _string_size(size: int) -> int:
    return _varint_size(size) + max(size, 0)


@subroutine
def _varint_size(number: int) -> int:
    left, size = _zigzag(number), 1
    while left >= 0x80:
        left, size = left >> 7, size + 1
    return size


@subroutine
def _zigzag(number: int) -> int:
    return 2 * number if number >= 0 else -2 * number - 1
