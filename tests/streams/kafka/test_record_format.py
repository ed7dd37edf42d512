"""Our kernels against aiokafka's own reader. `make plain` runs this too, where an index out of range raises."""

import pytest
from aiokafka.record.default_records import DefaultRecordBatch
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.kafka.batches import HEADER, unpack
from streams.kafka.records import KafkaRecord, Records, headers_named
from streams.runtime.faust_fixes.outgoing import OutgoingBatch, without_first
from streams.runtime.settings import Compression
from tests.support.mutations import mutated, mutations
from tests.support.topic_admin import record_batch, sealed

parts = st.none() | st.binary(max_size=200)
rows = st.lists(st.tuples(parts, parts, st.none() | st.binary(max_size=20)), min_size=1, max_size=70)


def records_of(rows):
    return [KafkaRecord(key, value, b"" if tag is None else headers_named("tag", [tag])[0]) for key, value, tag in rows]


@pytest.mark.parametrize("compression", Compression)
@settings(derandomize=True, deadline=None, max_examples=15)
@given(rows, st.integers(100, 3000))
def test_what_we_write_is_read_by_aiokafka_and_by_us(compression, rows, most_bytes):
    records, theirs, ours = records_of(rows), [], []
    queue = [Records.of(part) for part in (records[:3], records[3:]) if part]
    while queue:
        batch = OutgoingBatch(queue, most_bytes, compression, is_transactional=False)
        assert batch.size() <= most_bytes or batch.record_count() == 1
        raw, queue = bytes(batch._build()), without_first(queue, batch.record_count())
        assert DefaultRecordBatch(raw).validate_crc()
        theirs += [(each.key, each.value, dict(each.headers).get("tag")) for each in DefaultRecordBatch(raw)]
        ours += [KafkaRecord(*each[:3]) for each in unpack(raw, 0, []).records]
    assert theirs == rows
    assert ours == records


@settings(derandomize=True, deadline=None, max_examples=500)
@given(mutations)
def test_a_mutated_batch_under_a_right_checksum_is_corrupt_or_is_read_as_aiokafka_reads_it(changes):
    plain = record_batch([(b"key", b"value", [("a", b"b")]), (None, b"x" * 70, []), (b"k", None, [])], 0)
    raw = bytes(sealed(plain[: HEADER.size] + mutated(plain[HEADER.size :], changes)))
    content = unpack(raw, 0, [])
    if content.corrupt:
        assert (content.corrupt, len(content.records)) == ([range(3)], 0)
        return
    # Unlike a broker, aiokafka stumbles where a header's name or a record's attributes have a byte above 127.
    if all(new.isascii() for _, _, new in changes):
        theirs = [(each.offset, each.key, each.value) for each in DefaultRecordBatch(raw) if each.offset >= 0]
        assert [(each.offset, each.key, each.value) for each in content.records] == theirs
