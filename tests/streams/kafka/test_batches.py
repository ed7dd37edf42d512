import gzip
import struct

from aiokafka.record.legacy_records import LegacyRecordBatchBuilder

from streams.kafka.batches import unpack
from streams.kafka.records import KafkaRecord, header_value
from tests.support.topic_admin import record_batch, sealed

ATTRIBUTES, GZIP, TRANSACTIONAL, CONTROL = slice(21, 23), 0x01, 0x10, 0x20
PLAIN = [(b"k", b"1", []), (b"k", b"2", [])]


def with_attributes(batch, bits, producer_id=-1):
    batch = bytearray(batch)
    batch[ATTRIBUTES] = bits.to_bytes(2)
    struct.pack_into(">q", batch, 43, producer_id)
    return sealed(batch)


def marker(offset, producer_id, is_commit):
    batch = record_batch([(b"\0\0\0" + bytes([is_commit]), b"", [])], offset)
    return with_attributes(batch, TRANSACTIONAL | CONTROL, producer_id)


def offsets(content):
    return [each.offset for each in content.records]


def test_aborted_records_are_left_out_and_an_empty_control_batch_is_passed():
    emptied = sealed(marker(6, 9, False)[:57] + bytes(4))
    first, second = (with_attributes(record_batch(PLAIN, offset), TRANSACTIONAL, 9) for offset in (0, 3))
    data = b"".join([first, marker(2, 9, False), second, marker(5, 9, True), emptied, record_batch(PLAIN, 7)])
    content = unpack(data, 0, [(9, 0)])
    assert (offsets(content), content.next_offset, content.compacted, content.corrupt) == ([3, 4, 7, 8], 9, 0, [])


def test_holes_are_counted_from_the_start_offset_and_a_cut_batch_is_left_for_the_next_fetch():
    content = unpack(b"".join([record_batch(PLAIN, 0), record_batch(PLAIN, 10), record_batch(PLAIN, 12)[:-1]]), 1, [])
    assert (offsets(content), content.next_offset, content.compacted) == ([1, 10, 11], 12, 8)


def test_a_batch_that_cannot_be_decoded_is_named_and_passed():
    flipped = record_batch(PLAIN, 0)
    flipped[-2] ^= 1
    content = unpack(b"".join([flipped, with_attributes(record_batch(PLAIN, 2), GZIP), record_batch(PLAIN, 4)]), 0, [])
    assert (offsets(content), content.corrupt) == ([4, 5], [range(2), range(2, 4)])


def test_an_odd_header_in_a_compressed_batch():
    plain = record_batch([(None, b"1", [("caf?", None)]), (b"k", None, [("a", b"b")])], 5)
    content = unpack(bytes(with_attributes(plain[:61] + gzip.compress(plain[61:]), GZIP)), 5, [])
    first, second = content.records
    assert [(each.offset, each.key, each.value) for each in (first, second)] == [(5, None, b"1"), (6, b"k", None)]
    assert [header_value(each.headers, "a") for each in (first, second)] == [None, b"b"]
    assert content.newest_timestamp_ms == second.timestamp_ms > 0


def test_a_batch_of_format_1_is_read():
    builder = LegacyRecordBatchBuilder(1, 0, 1000)
    builder.append(4, 1234, b"k", b"v")
    assert list(unpack(bytes(builder.build()), 4, []).records) == [KafkaRecord(b"k", b"v", b"", 4, 1234)]
