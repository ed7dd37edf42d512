"""The order of the messages between two stages, and how the later stage knows a repeat."""

import struct

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine.jit.texts import Texts
from streams.kafka.partitioner import java_hash, java_hashes
from streams.kafka.records import KafkaRecord, Records, header_value, headers_named
from streams.runtime.job import OutputBlock, Sources
from streams.runtime.origins import merged_with_origins, without_repeats

ORIGIN = struct.Struct("<iqi")


def block(*outputs):
    values, positions, times_s = zip(*outputs, strict=True)
    return OutputBlock.of("t", Records.of_columns(values, values), Sources(np.array(positions), np.array(times_s)))


def test_partitions_are_merged_by_time_and_each_keeps_its_order_and_numbers_its_outputs():
    first = [block((b"a", 5, 1.0), (b"b", 7, 4.0)), block((b"c", 7, 2.0))]
    merged = merged_with_origins({3: first, 1: [block((b"x", 7, 1.0), (b"y", 8, 3.0))]})
    found = [(each.value, ORIGIN.unpack(header_value(each.headers, "pif-origin"))) for each in merged.records]
    assert found == [(b"a", (3, 5, 0)), (b"x", (1, 7, 0)), (b"y", (1, 8, 0)), (b"b", (3, 7, 0)), (b"c", (3, 7, 1))]
    assert merged.key_hashes.tolist() == [java_hash(each.key) for each in merged.records]


def test_a_repeat_is_dropped_even_if_a_mirror_has_added_a_header():
    def record(value, *origin, added=b""):
        (headers,) = headers_named("pif-origin", [ORIGIN.pack(*origin)])
        return KafkaRecord(None, value, b"\x04" + headers[1:] + added if added else headers)

    mirror = headers_named("source", [b"east"])[0][1:]
    records = [record(b"old", 0, 9, 1), record(b"new", 0, 9, 2), record(b"other", 4, 0, 0, added=mirror)]
    records += [KafkaRecord(None, b"stranger"), record(b"again", 0, 9, 2, added=mirror), record(b"next", 0, 10, 0)]
    forwarded = {"0": [9, 1], "2": [5, 5]}
    assert without_repeats(Records.of(records), forwarded).part("value") == [b"new", b"other", b"stranger", b"next"]
    assert forwarded == {"0": [10, 0], "2": [5, 5], "4": [0, 0]}


@settings(derandomize=True, deadline=None)
@given(st.lists(st.binary(max_size=20)))
def test_the_kernel_hashes_keys_as_the_library_does(keys):
    assert java_hashes(Texts.joined(keys)).tolist() == list(map(java_hash, keys))
