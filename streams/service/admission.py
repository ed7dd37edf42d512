"""Lets each fix through once: not again when a crash repeats its message, and not again when the feed repeats it."""

import numpy as np

from pif_engine.jit import kernel, subroutine
from pif_engine.jit.checksum import crc32
from pif_engine.jit.memory import copy_bytes
from pif_engine.jit.texts import as_array
from streams.service import metrics
from streams.service.arrivals import Arrivals
from streams.service.slots import Slots
from streams.service.vehicle import RECENT_FIXES, TAG_BYTES

_NEW, _REPLAYED, _DUPLICATE = range(3)
_PLACE_BYTES = 16


def admit(arrivals: Arrivals, vehicles: Slots, slots: np.ndarray) -> np.ndarray:
    """Returns which arrivals are new, and notes them in their vehicles. `slots` has the slot of each arrival."""
    values, positions = arrivals.fixes.values, arrivals.positions
    verdicts = np.where(positions <= vehicles.rows["seen_position"][slots], _REPLAYED, _NEW)
    times_ms = np.rint(values["time"] * 1000).astype(np.int64)
    places = as_array(np.column_stack([values["lat"], values["lon"]]).tobytes())
    _admit(vehicles.rows, vehicles.tags.reshape(-1), slots, positions, times_ms, places, verdicts)
    if duplicate_count := np.count_nonzero(verdicts == _DUPLICATE):
        metrics.FIXES.labels("duplicate").inc(int(duplicate_count))
    return verdicts == _NEW


@kernel
def _admit(
    vehicles: np.ndarray,
    tags: np.ndarray,
    slots: np.ndarray,
    positions: np.ndarray,
    times_ms: np.ndarray,
    places: np.ndarray,
    verdicts: np.ndarray,
) -> None:
    for row in range(len(slots)):
        if verdicts[row] == _REPLAYED:
            continue
        vehicle, recent = vehicles[slots[row]], tags[slots[row] * RECENT_FIXES :]
        vehicle.seen_position, vehicle.is_changed = positions[row], True
        tag = _tag(times_ms[row], crc32(places, row * _PLACE_BYTES, (row + 1) * _PLACE_BYTES))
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
def _tag(time_ms: int, place_crc: int) -> int:
    """Returns a fix's tag, which vehicle.py describes, as a signed number."""
    signed_crc = place_crc - (place_crc >> 31 << 32)
    return (signed_crc << 32) | (time_ms & 0xFFFFFFFF)
