"""Reads and writes the usual record of a vehicle, many at once, straight to and from its slot.

The usual record has version 1, no held fixes, and either no state or one of this map and model. vehicle.py defines the
format, and handles every other record.
"""

from collections.abc import Sequence

import numpy as np
from zlib_ng import zlib_ng

from pif_engine.jit import Record, kernel, new_record, subroutine
from pif_engine.jit.checksum import crc32
from pif_engine.jit.memory import copy_bytes
from pif_engine.jit.texts import as_array, cut_up, is_same_text
from pif_engine.state.squeezing import SPARE_BYTES, in_one_array, restore_spans, squeeze_spans
from pif_engine.state.stored import CRC_OF_SEALED
from streams.service.slots import Slots
from streams.service.vehicle import RECENT_FIXES, TAG_BYTES

_HEADER = np.dtype(
    [
        ("version", "u1"),
        ("seen_position", "<i8"),
        ("new_position", "<i8"),
        ("recent_count", "u1"),
        ("held_count", "<u2"),
    ]
)
_HEADER_BYTES, _TAGS_BYTES, _CRC_BYTES = _HEADER.itemsize, RECENT_FIXES * TAG_BYTES, 4


def read_records(stored: Sequence[bytes], state_header: bytes, into: Slots, slots: np.ndarray) -> np.ndarray:
    """Reads records into these slots, and returns which were usual. The others' slots must then be filled anew."""
    content, starts, ends = in_one_array(stored, SPARE_BYTES)
    starts, ends = starts.copy(), ends.copy()
    is_usual = np.fromiter(map(zlib_ng.crc32, stored), np.int64, len(stored)) == CRC_OF_SEALED
    header, tags = new_record(_HEADER), into.tags.reshape(-1)
    _read_envelopes(content, starts, ends, is_usual, as_array(state_header), header, into.rows, tags, slots)
    packed, sizes = restore_spans(content, starts, ends)
    into.set_windows(slots, packed, np.cumsum(sizes), needs_check=True)
    return is_usual & ((sizes > 0) | (starts == ends))


def written_records(source: Slots, slots: np.ndarray, state_header: bytes) -> list[bytes]:
    rows = source.rows
    squeezed, squeezed_ends = squeeze_spans(source.windows, rows["state_start"][slots], rows["state_end"][slots])
    most_bytes = _HEADER_BYTES + _TAGS_BYTES + len(state_header) + 2 * _CRC_BYTES
    into, ends = np.empty(squeezed_ends.max(initial=0) + most_bytes * len(slots), np.uint8), np.empty_like(slots)
    header, tags = new_record(_HEADER), source.tags.reshape(-1)
    _write_envelopes(squeezed, squeezed_ends, as_array(state_header), header, rows, tags, slots, into, ends)
    return cut_up(into, ends)


@kernel
def _read_envelopes(
    content: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    is_usual: np.ndarray,
    state_header: np.ndarray,
    header: Record,
    rows: np.ndarray,
    tags: np.ndarray,
    slots: np.ndarray,
) -> None:
    """Narrows each record's span to its squeezed window, which is empty if it has none or is not usual."""
    for number in range(len(slots)):
        start, end, row = starts[number], ends[number] - _CRC_BYTES, rows[slots[number]]
        ends[number] = start
        is_usual[number] = is_usual[number] and start + _HEADER_BYTES <= end
        if not is_usual[number]:
            continue
        copy_bytes(header, 0, content, start, _HEADER_BYTES)
        state_at = start + _HEADER_BYTES + header.recent_count * TAG_BYTES
        window_at, window_end = state_at + len(state_header), end - _CRC_BYTES
        has_own_state = window_at < window_end and is_same_text(
            content, state_at, window_at, state_header, 0, len(state_header)
        )
        is_plain = header.version == 1 and header.held_count == 0 and header.recent_count <= RECENT_FIXES
        is_usual[number] = is_plain and (has_own_state or state_at == end)
        if not is_usual[number]:
            continue
        row.seen_position, row.new_position = header.seen_position, header.new_position
        row.recent_count = header.recent_count
        copy_bytes(tags, slots[number] * _TAGS_BYTES, content, start + _HEADER_BYTES, row.recent_count * TAG_BYTES)
        if has_own_state:
            starts[number], ends[number] = window_at, window_end


@kernel
def _write_envelopes(
    squeezed: np.ndarray,
    squeezed_ends: np.ndarray,
    state_header: np.ndarray,
    header: Record,
    rows: np.ndarray,
    tags: np.ndarray,
    slots: np.ndarray,
    into: np.ndarray,
    ends: np.ndarray,
) -> None:
    start, window_start = 0, 0
    for number in range(len(slots)):
        row, window_size = rows[slots[number]], squeezed_ends[number] - window_start
        header.version, header.recent_count = 1, row.recent_count
        header.seen_position, header.new_position = row.seen_position, row.new_position
        copy_bytes(into, start, header, 0, _HEADER_BYTES)
        copy_bytes(into, start + _HEADER_BYTES, tags, slots[number] * _TAGS_BYTES, row.recent_count * TAG_BYTES)
        at = start + _HEADER_BYTES + row.recent_count * TAG_BYTES
        if window_size:
            copy_bytes(into, at, state_header, 0, len(state_header))
            copy_bytes(into, at + len(state_header), squeezed, window_start, window_size)
            at = _seal(into, at, at + len(state_header) + window_size)
        ends[number] = start = _seal(into, start, at)
        window_start = squeezed_ends[number]


@subroutine
def _seal(content: np.ndarray, start: int, end: int) -> int:
    """Adds the CRC-32 of these bytes after them, and returns the position after it."""
    crc = crc32(content, start, end)
    for i in range(_CRC_BYTES):
        content[end + i] = crc >> 8 * i & 0xFF
    return end + _CRC_BYTES
