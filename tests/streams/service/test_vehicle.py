import contextlib
import itertools
import struct
import zlib
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine.errors import PifError
from pif_engine.fixes import Fix, FixBatch
from pif_engine.fixes.kept_fields import FieldTimeline
from streams.runtime.job import Record
from streams.service.admission import admit
from streams.service.arrivals import Arrival, Arrivals
from streams.service.vehicle import MOST_HELD_FIXES, RECENT_FIXES, DamagedVehicle, Extras, Vehicle
from streams.service.vehicle_cache import VehicleCache
from tests.support.tasks import MemoryTable, inputs_of

VERSION_1 = bytes.fromhex(
    "010900000000000000070000000000000001010074f7460a62d377e90000201cf20cd2410000000000e042400000000000a05ec000"
    "0000000000f87f0000000000805640000000000000f87f07000000000000000068e5cf8b01000002000000656e67696e65a2e18065"
)
VERSION_2 = bytes.fromhex(
    "0209000000000000000700000000000000000200000000000000494000000000008042400000000000805ec0000000000000f87f00000000"
    "0000f87f000000000000f87f0700000000000000000000000000000000000000000000000000344000000000008042400000000000805ec0"
    "000000000000f87f000000000000f87f000000000000f87f06000000000000000000000000000000ffffffff260000005b5b32303030305d"
    "2c5b7b226b696e64223a22627573227d5d2c34302e302c33302e302c315d656e67696e6597cf4679"
)
DURING_AN_UPGRADE = bytes.fromhex(
    "0109000000000000000700000000000000000200000000000000494000000000008042400000000000805ec0000000000000f87f00000000"
    "0000f87f000000000000f87f0700000000000000000000000000000000000000000000000000344000000000008042400000000000805ec0"
    "000000000000f87f000000000000f87f000000000000f87f06000000000000000000000000000000ffffffff505602000000000000000000"
    "000000000000000000000000000000000080ffff00000000000000000000000000000000000000000080ffff000000000080ffff00000000"
    "0080ffff000000000000000000000000ffffffff00000000ffffffff00000000000000000000000000000000000000000000000000000000"
    "656e67696e655b5b32303030305d2c5b7b226b696e64223a22627573227d5d2c34302e302c33302e302c315d06000000260000001eb436cb"
    "d1e5b330"
)


def sealed(body):
    return body + zlib.crc32(body).to_bytes(4, "little")


def arrival(time, position=0):
    return Arrival(Fix("cab", time, 37.0, -122.0), position, 0, 0)


def new_among(vehicle, fixes):
    cache = VehicleCache(MemoryTable({b"cab": vehicle.to_bytes(b"")}), SimpleNamespace(state_header=b"PV"), None)
    slots, rows = cache.load(["cab"], []), np.arange(len(fixes))
    inputs = inputs_of([Record(vehicle.seen_position + 1 + n, n, 0, None, None) for n in range(len(fixes))])
    is_new = admit(Arrivals(FixBatch.of(fixes), inputs, rows, rows), cache.slots, slots.repeat(len(fixes)))
    vehicle.recent = cache.check_out(slots)["cab"].recent
    return list(itertools.compress(fixes, is_new))


def test_version_1_is_read():
    vehicle = Vehicle.from_bytes("cab", VERSION_1)
    held = Arrival(Fix("cab", 1211353200.5, 37.75, -122.5, None, 90.0, None), 7, 1700000000000, 2)
    assert (vehicle.seen_position, vehicle.new_position, vehicle.held, vehicle.state) == (9, 7, [held], b"engine")
    assert vehicle.to_bytes(vehicle.state) == VERSION_1
    assert new_among(vehicle, [held.fix]) == []


@pytest.mark.parametrize("stored", [VERSION_2, DURING_AN_UPGRADE])
def test_a_record_with_extras_is_read(stored):
    extras = Extras(FieldTimeline([20_000], [{"kind": "bus"}]), [arrival(20, 6)], 40.0, 30.0, 1)
    vehicle = Vehicle.from_bytes("cab", stored)
    assert vehicle == Vehicle(9, 7, b"", [arrival(50, 7)], b"engine", extras)
    assert (vehicle.to_bytes(vehicle.state), vehicle.to_earlier_bytes(vehicle.state)) == (VERSION_2, DURING_AN_UPGRADE)


def test_every_cut_and_every_changed_byte_is_noticed():
    for at, byte in enumerate(VERSION_1):
        for damaged in (VERSION_1[:at], VERSION_1[:at] + bytes([byte ^ 1]) + VERSION_1[at + 1 :]):
            with pytest.raises(DamagedVehicle):
                Vehicle.from_bytes("cab", damaged)


def test_a_later_version_stops_the_worker_rather_than_being_thrown_away():
    with pytest.raises(PifError, match="version 3"):
        Vehicle.from_bytes("cab", sealed(b"\x03" + VERSION_1[1:-4]))


@settings(derandomize=True)
@given(st.binary(max_size=200))
def test_any_bytes_with_a_good_checksum_are_read_whole_or_refused(body):
    with contextlib.suppress(DamagedVehicle):
        vehicle = Vehicle.from_bytes("cab", sealed(b"\x01" + body))
        assert len(vehicle.to_bytes(vehicle.state)) == len(body) + 5


def test_only_recent_fixes_with_the_same_time_and_place_are_duplicates():
    vehicle, fixes = Vehicle(), [arrival(time).fix for time in range(RECENT_FIXES + 1)]
    assert new_among(vehicle, fixes + fixes[1:]) == fixes
    others = [fixes[0], fixes[-1]._replace(lat=37.00001)]
    assert new_among(vehicle, fixes[1:] + others) == others


@settings(derandomize=True, deadline=None)
@given(st.floats(0, 2e11), st.floats(-90, 90), st.floats(-180, 180))
def test_a_tag_is_as_earlier_releases_stored_it(time, lat, lon):
    vehicle = Vehicle()
    new_among(vehicle, [Fix("cab", time, lat, lon)])
    assert vehicle.recent == struct.pack("<II", round(time * 1000) % 2**32, zlib.crc32(struct.pack("<dd", lat, lon)))


def test_a_fix_from_the_future_does_not_close_the_window():
    vehicle = Vehicle()
    released = [each.fix.time for time in (0, 9999, 12, 10, 30) for each in vehicle.hold(arrival(time), 5)]
    assert released == [0, 10, 12]


def test_held_fixes_are_bounded():
    vehicle = Vehicle()
    assert sum(len(vehicle.hold(arrival(n / 1000), 60)) for n in range(MOST_HELD_FIXES + 5)) == 5
