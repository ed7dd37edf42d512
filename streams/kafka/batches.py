"""Reads the record batches of one fetch as a `read_committed` consumer. No batch stops the reading of the next."""

import operator
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from aiokafka import codec
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.legacy_records import LegacyRecordBatch
from aiokafka.record.util import decode_varint_py

# The prefix holds the base offset, the length of the rest, the leader epoch and the format.
_PREFIX = struct.Struct(">qiib")
_LENGTH_END, _HEADER_BYTES = 12, 61
_ABORT_KEY_END = b"\0\0"
_DECOMPRESSORS: list[Any] = [bytes, codec.gzip_decode, codec.snappy_decode, codec.lz4_decode, codec.zstd_decode]
_timestamp_of = operator.attrgetter("timestamp")


class KafkaRecord(NamedTuple):
    """A record of a topic. aiokafka's own records have these fields too, and are used wherever it can read them."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


@dataclass
class Unpacked:
    """The records of a fetch, from `start_offset` up to `next_offset`.

    `compacted` counts the offsets at which the topic holds nothing. `corrupt` are those that could not be decoded.
    """

    start_offset: int
    next_offset: int
    records: list[KafkaRecord] = field(default_factory=list)
    newest_timestamp_ms: int = 0
    compacted: int = 0
    corrupt: list[range] = field(default_factory=list)


def unpack(data: bytes, start_offset: int, aborted: Iterable[tuple[int, int]]) -> Unpacked:
    """Returns the committed records of a fetch.

    `aborted` is the broker's list of aborted transactions, with the producer id and first offset of each.
    """
    found = Unpacked(start_offset, start_offset)
    upcoming = sorted(aborted, key=lambda transaction: -transaction[1])
    aborting: set[int] = set()
    for base_offset, version, raw in _split(data):
        batch: Any = DefaultRecordBatch(raw) if version >= 2 else LegacyRecordBatch(raw, version)
        offsets = range(found.next_offset, batch.next_offset)
        records = _records(batch, raw)
        if version >= 2:
            while upcoming and upcoming[-1][1] < batch.next_offset:
                aborting.add(upcoming.pop()[0])
            found.newest_timestamp_ms = max(found.newest_timestamp_ms, batch.max_timestamp)
        if records is None:
            found.corrupt.append(offsets)
        elif batch.is_control_batch or (batch.is_transactional and batch.producer_id in aborting):
            found.compacted += max(0, base_offset - offsets.start)
            # Compaction can leave a control batch with no record.
            if batch.is_control_batch and records and (records[0].key or b"")[2:4] == _ABORT_KEY_END:
                aborting.discard(batch.producer_id)
        else:
            if records and records[0].offset < offsets.start:
                records = [each for each in records if each.offset >= offsets.start]
            found.records += records
            found.compacted += len(offsets) - len(records)
        found.next_offset = max(found.next_offset, batch.next_offset)
    found.newest_timestamp_ms = max(found.newest_timestamp_ms, max(map(_timestamp_of, found.records), default=0))
    return found


def _split(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Yields each whole batch, after its base offset and format. A broker may cut the last one short."""
    start = 0
    while start + _PREFIX.size <= len(data):
        base_offset, length, _, version = _PREFIX.unpack_from(data, start)
        end = start + _LENGTH_END + length
        if length <= 0 or end > len(data):
            return
        yield base_offset, version, data[start:end]
        start = end


def _records(batch: Any, raw: bytes) -> list[KafkaRecord] | None:
    try:
        if not batch.validate_crc():
            return None
        try:
            return list(batch)
        except UnicodeDecodeError:
            return list(_records_with_odd_headers(batch, raw))
    except MemoryError:
        raise
    except Exception:  # Each codec has errors of its own.
        return None


def _records_with_odd_headers(batch: Any, raw: bytes) -> Iterator[KafkaRecord]:
    """Reads a batch by hand. Brokers take header names that are not UTF-8, and aiokafka cannot read past one."""
    body, at = bytearray(_DECOMPRESSORS[batch.compression_type](raw[_HEADER_BYTES:])), 0

    def number() -> int:
        nonlocal at
        value, at = decode_varint_py(body, at)
        return value

    def content() -> bytes | None:
        nonlocal at
        if (size := number()) < 0:
            return None
        at += size
        return bytes(body[at - size : at])

    while at < len(body):
        number()  # This skips the record's length.
        at += 1  # This skips its attributes.
        timestamp_ms, offset = batch.first_timestamp + number(), batch.base_offset + number()
        key, value = content(), content()
        headers = [((content() or b"").decode(errors="replace"), content()) for _ in range(number())]
        yield KafkaRecord(offset, batch.max_timestamp if batch.timestamp_type else timestamp_ms, key, value, headers)
