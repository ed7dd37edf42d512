"""Lets each fix through once: not again when a crash repeats its message, and not again when the feed repeats it."""

import zlib
from collections.abc import Sequence

import numpy as np

from pif_engine.jit import kernel, subroutine
from pif_engine.jit.memory import copy_bytes
from streams.kafka.records import as_array
from streams.service import metrics
from streams.service.arrivals import Arrivals
from streams.service.vehicle import RECENT_FIXES, TAG_BYTES, Vehicle

_NEW, _REPLAYED, _DUPLICATE = range(3)
_CRC_TABLE = np.array([zlib.crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)])
_PLACE_BYTES = 16
_SEEN = np.dtype([(name, "i8") for name in ("stored_position", "seen_position", "new_position", "recent_count")])


def admitted(vehicles: Sequence[Vehicle], arrivals: Arrivals) -> Arrivals:
    """Returns the arrivals that are new, and notes them in the vehicles, which are in the order of the batch's ids."""
    fixes, recents = arrivals.fixes, [each.recent for each in vehicles]
    seen = np.empty(len(vehicles), _SEEN)
    seen["stored_position"] = seen["seen_position"] = [each.seen_position for each in vehicles]
    seen["new_position"] = [each.new_position for each in vehicles]
    seen["recent_count"] = np.array(list(map(len, recents)), np.int64) // TAG_BYTES
    tags, verdicts = np.empty(RECENT_FIXES * len(vehicles), np.int64), np.empty(len(fixes), np.int64)
    times_ms = np.rint(fixes.values["time"] * 1000).astype(np.int64)
    places = as_array(np.column_stack([fixes.values["lat"], fixes.values["lon"]]).tobytes())
    _admit(fixes.vehicles, arrivals.positions, times_ms, places, as_array(b"".join(recents)), seen, tags, verdicts)

    content, starts = tags.tobytes(), range(0, tags.nbytes, RECENT_FIXES * TAG_BYTES)
    for vehicle, start, (_, seen_position, new_position, count) in zip(vehicles, starts, seen.tolist(), strict=True):
        vehicle.seen_position, vehicle.new_position = seen_position, new_position
        vehicle.recent = content[start : start + count * TAG_BYTES]
    if duplicate_count := np.count_nonzero(verdicts == _DUPLICATE):
        metrics.FIXES.labels("duplicate").inc(int(duplicate_count))
    is_new = verdicts == _NEW
    return arrivals if is_new.all() else arrivals.take(is_new)


@kernel
def _admit(
    vehicles: np.ndarray,
    positions: np.ndarray,
    times_ms: np.ndarray,
    places: np.ndarray,
    stored_tags: np.ndarray,
    seen: np.ndarray,
    tags: np.ndarray,
    verdicts: np.ndarray,
) -> None:
    """`stored_tags` has the vehicles' recent tags end to end, and `tags` has room for RECENT_FIXES of each vehicle."""
    end = 0
    for number in range(len(seen)):
        end += seen[number].recent_count * TAG_BYTES
        seen[number].recent_count = min(seen[number].recent_count, RECENT_FIXES)
        size = seen[number].recent_count * TAG_BYTES
        copy_bytes(tags, number * RECENT_FIXES * TAG_BYTES, stored_tags, end - size, size)
    for row in range(len(vehicles)):
        vehicle, recent = seen[vehicles[row]], tags[vehicles[row] * RECENT_FIXES :]
        if positions[row] <= vehicle.stored_position:
            verdicts[row] = _REPLAYED
            continue
        vehicle.seen_position, verdicts[row] = positions[row], _NEW
        tag = _tag(times_ms[row], places[row * _PLACE_BYTES :])
        for i in range(vehicle.recent_count):
            if recent[i] == tag:
                verdicts[row] = _DUPLICATE
        if verdicts[row] == _NEW:
            if vehicle.recent_count == RECENT_FIXES:
                vehicle.recent_count -= 1
                copy_bytes(recent, 0, recent, TAG_BYTES, vehicle.recent_count * TAG_BYTES)
            recent[vehicle.recent_count] = tag
            vehicle.new_position = positions[row]
            vehicle.recent_count += 1


@subroutine
def _tag(time_ms: int, place: np.ndarray) -> int:
    """Returns a fix's tag, as vehicle.py describes it."""
    crc = 0xFFFFFFFF
    for i in range(_PLACE_BYTES):
        crc = int(_CRC_TABLE[(crc ^ place[i]) & 0xFF]) ^ (crc >> 8)
    signed_crc = (
        crc ^ 0x7FFFFFFF
    ) - 0x80000000  # This inverts the bits, as CRC-32 does, and reads the top one as a sign.
    return (signed_crc << 32) | (time_ms & 0xFFFFFFFF)
