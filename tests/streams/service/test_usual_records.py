"""The kernels for a vehicle's record against `Vehicle`, which defines it. `make plain` runs this too."""

import zlib
from pathlib import Path

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pif_engine.state.stored import window_of
from streams.service.slots import Slots
from streams.service.usual_records import read_records, written_records
from streams.service.vehicle import Vehicle
from tests.support.mutations import mutated, mutations

STATE = (Path(__file__).parents[2] / "pif_engine" / "state" / "samples" / "state-v4.bin").read_bytes()
HEADER = STATE[:24]
RECORDS = [
    Vehicle(9, 7, bytes(range(256))).to_bytes(STATE),
    Vehicle(2**50, 0, b"12345678").to_bytes(b""),
    Vehicle(3, 3).to_bytes(STATE),
]


def read(records):
    vehicles = Slots()
    slots = vehicles.add(len(records))
    return vehicles, read_records(records, HEADER, vehicles, slots).tolist()


def test_usual_records_are_written_again_to_the_byte_from_wherever_their_windows_lie():
    vehicles, is_usual = read(RECORDS)
    assert is_usual == [True] * 3
    assert written_records(vehicles, np.array([2, 0, 1]), HEADER) == [RECORDS[2], *RECORDS[:2]]
    vehicles.keep(np.array([False, True, True]))
    assert written_records(vehicles, np.arange(2), HEADER) == RECORDS[1:]


def test_a_damaged_record_or_a_state_of_another_map_is_not_usual():
    other_map = Vehicle(1, 1).to_bytes(STATE[:4] + b"?" + STATE[5:])
    assert read([b"", RECORDS[0][:-1], other_map, RECORDS[0]])[1] == [False, False, False, True]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.sampled_from(RECORDS), mutations, st.integers(0, 400) | st.none(), st.sampled_from([30, 10_000]))
@example(RECORDS[0], [(17, 1, b"\x21")], None, 30)
def test_a_mutated_record_under_a_right_checksum_is_unusual_or_is_read_as_vehicle_reads_it(record, changes, cut, reach):
    body = (mutated(record[:-4][:reach], changes) + record[:-4][reach:])[:cut]
    stored = body + zlib.crc32(body).to_bytes(4, "little")
    vehicles, (is_usual,) = read([stored])
    if is_usual:
        row, vehicle = vehicles.rows[0], Vehicle.from_bytes("cab", stored)
        recent = vehicles.tags[0, : row["recent_count"]].tobytes()
        assert vehicle == Vehicle(row["seen_position"], row["new_position"], recent, state=vehicle.state)
        window = vehicles.windows[row["state_start"] : row["state_end"]].tobytes()
        assert window == (window_of(vehicle.state).packed() if vehicle.state else b"")
