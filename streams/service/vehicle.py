"""What the table keeps for a vehicle: the engine's state, inside what the stream needs to repeat itself exactly.

Version 1, little-endian: the header below; a tag for each recent fix; the held fixes; the engine's state; a CRC-32
of all that. Every later version must keep the first byte and the CRC. A tag is the low 32 bits of the fix's time in
milliseconds, and the CRC-32 of its latitude and longitude as doubles.

Version 2 is written only for a vehicle that has `Extras`. Their length and their JSON go before the engine's state, and
the late fixes follow the held ones, with their indexes inverted. A release that reads only version 1 rejects those as
late, and gets the engine's state and the extras inside a wrapper that it can read.
"""

import bisect
import math
import struct
from dataclasses import dataclass, field

import orjson
from zlib_ng.zlib_ng import crc32

from pif_engine.errors import PifError
from pif_engine.fixes import Fix
from pif_engine.fixes.kept_fields import FieldTimeline
from pif_engine.state.rollback import WRAPPER_HEADER, unwrapped_state, wrapped
from pif_engine.state.stored import CRC_OF_SEALED
from streams.service.arrivals import Arrival

VERSION = 2
RECENT_FIXES = 32
TAG_BYTES = 8
MOST_HELD_FIXES = 1000

# The header holds the version, seen_position, new_position, and the numbers of recent and of held fixes.
_HEADER = struct.Struct("<BqqBH")
# A held fix has its six numbers, with NaN for none, and then its position, timestamp_ms and index.
_HELD = struct.Struct("<6dqqi")
_LENGTH = struct.Struct("<I")
_CHECKSUM_BYTES = 4


class DamagedVehicle(Exception):
    """The stored bytes are not what was written."""


@dataclass(slots=True)
class Extras:
    """What --keep-fields, --where and --late-fixes keep for a vehicle.

    `live_s` is the time of its newest fix that was not late. That time was `live_then_s` when the last late fix came,
    and `live_count` live fixes have come since.
    """

    fields: FieldTimeline = field(default_factory=FieldTimeline)
    late: list[Arrival] = field(default_factory=list)
    live_s: float = 0.0
    live_then_s: float = 0.0
    live_count: int = 0

    def to_json(self) -> bytes:
        return orjson.dumps([self.fields.times_ms, self.fields.values, self.live_s, self.live_then_s, self.live_count])

    @classmethod
    def from_json(cls, stored: bytes, late: list[Arrival]) -> "Extras":
        try:
            times_ms, values, *live = orjson.loads(stored)
            return cls(FieldTimeline(times_ms, values), late, *live)
        except (ValueError, TypeError):
            raise DamagedVehicle("its extras are unreadable") from None


@dataclass(slots=True)
class Vehicle:
    """One vehicle's record.

    `seen_position` is the position of its last message, and `new_position` that of the last one that was not a
    duplicate.

    A feed that repeats a parked vehicle's last fix thus ends its trajectory, and never starts another with it.

    `state` is the engine's, either sealed as it was stored or as an `OpenState`, which must be sealed to be stored.
    """

    seen_position: int = -1
    new_position: int = -1
    recent: bytes = b""
    held: list[Arrival] = field(default_factory=list)
    state: bytes = b""
    extras: Extras | None = None

    @property
    def waiting_count(self) -> int:
        """Returns how many fixes wait for the clock, because they are held or late."""
        return len(self.held) + (len(self.extras.late) if self.extras else 0)

    @property
    def remembered_fix_count(self) -> int:
        return self.waiting_count + (len(self.extras.fields.values) if self.extras else 0)

    def hold(self, arrival: Arrival, window_s: float) -> list[Arrival]:
        """Keeps the fix, and gives up, in time order, those that are a window older than it."""
        bisect.insort(self.held, arrival._replace(message=None), key=_time)
        ripe = bisect.bisect(self.held, arrival.fix.time - window_s, key=_time)
        return self._release(max(ripe, len(self.held) - MOST_HELD_FIXES))

    def release_before(self, position: float) -> list[Arrival]:
        """Gives up the fixes that arrived before `position`, and with them all that are earlier in time."""
        return self._release(max((n for n, each in enumerate(self.held, 1) if each.position < position), default=0))

    def to_bytes(self, sealed_state: bytes) -> bytes:
        """Returns the record. The caller passes `state` in its stored form, because the engine seals many at once."""
        if self.extras is None:
            return self._sealed(1, self.held, sealed_state)
        extras = self.extras.to_json()
        return self._sealed(2, self._held_and_late(), _LENGTH.pack(len(extras)) + extras + sealed_state)

    def to_earlier_bytes(self, sealed_state: bytes) -> bytes:
        """Returns the record in a form that the last release can read too."""
        extras = self.extras.to_json() if self.extras else b""
        return self._sealed(1, self._held_and_late(), wrapped(sealed_state, extras) if sealed_state or extras else b"")

    def _held_and_late(self) -> list[Arrival]:
        late = self.extras.late if self.extras else []
        return self.held + [each._replace(fix_index=~each.fix_index) for each in late]

    def _sealed(self, version: int, held: list[Arrival], rest: bytes) -> bytes:
        recent = self.recent
        header = _HEADER.pack(version, self.seen_position, self.new_position, len(recent) // TAG_BYTES, len(held))
        front = header + recent + b"".join(map(_packed, held)) if held else header + recent
        return b"".join((front, rest, crc32(rest, crc32(front)).to_bytes(_CHECKSUM_BYTES, "little")))

    @classmethod
    def from_bytes(cls, vehicle_id: str, stored: bytes) -> "Vehicle":
        if len(stored) <= _CHECKSUM_BYTES or crc32(stored) != CRC_OF_SEALED:
            raise DamagedVehicle("its checksum is wrong")
        if not 1 <= stored[0] <= VERSION:
            raise PifError(f"this group's state has version {stored[0]}, and this pif reads up to {VERSION}: upgrade")
        state_end = len(stored) - _CHECKSUM_BYTES
        if state_end < _HEADER.size:
            raise DamagedVehicle("it is cut short")
        version, seen_position, new_position, recent_count, held_count = _HEADER.unpack_from(stored)
        held_at = _HEADER.size + recent_count * TAG_BYTES
        state_at = held_at + held_count * _HELD.size
        if state_at > state_end:
            raise DamagedVehicle("it is cut short")
        held = [_arrival(vehicle_id, row) for row in _HELD.iter_unpack(stored[held_at:state_at])] if held_count else []
        vehicle = cls(seen_position, new_position, stored[_HEADER.size : held_at], held, stored[state_at:state_end])
        if version == 2 or stored.startswith(WRAPPER_HEADER, state_at):
            vehicle._take_out_extras(version)
        return vehicle

    def _take_out_extras(self, version: int) -> None:
        """Separates the extras and the late fixes from the state and the held fixes that they were stored with."""
        if version == 2:
            end = _LENGTH.size + int.from_bytes(self.state[: _LENGTH.size], "little")
            extras, self.state = self.state[_LENGTH.size : end], self.state[end:]
        else:
            self.state, extras = unwrapped_state(self.state)
        if extras:
            late = [each._replace(fix_index=~each.fix_index) for each in self.held if each.fix_index < 0]
            self.held = [each for each in self.held if each.fix_index >= 0]
            self.extras = Extras.from_json(extras, late)

    def _release(self, count: int) -> list[Arrival]:
        released, self.held = self.held[:count], self.held[count:]
        return released


def _time(arrival: Arrival) -> float:
    return arrival.fix.time


def _packed(arrival: Arrival) -> bytes:
    fix, position, timestamp_ms, index, _ = arrival
    return _HELD.pack(*(math.nan if number is None else number for number in fix[1:]), position, timestamp_ms, index)


def _arrival(vehicle_id: str, row: tuple) -> Arrival:
    optional = [None if math.isnan(number) else number for number in row[3:6]]
    return Arrival(Fix(vehicle_id, *row[:3], *optional), *row[6:])
