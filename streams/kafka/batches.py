"""Reads the record batches of one fetch as a `read_committed` consumer. No batch stops the reading of the next."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from aiokafka import codec
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatch
from aiokafka.record.util import calc_crc32c

from pif_engine.jit.texts import Buffer
from streams.kafka.record_format import BODY, CORRUPT, read_bodies
from streams.kafka.records import NO_RECORDS, Records

HEADER = struct.Struct(">qiibIhiqqqhii")
"""These are the fields of `BatchHeader`."""
LENGTH_END, CHECKSUM_END = 12, 21
TRANSACTIONAL = 0x10
_CODEC_BITS, _STAMPED_BY_BROKER, _CONTROL = 0x07, 0x08, 0x20
# Every format starts with the offset and the length of the rest, and has its version four bytes later.
_PREFIX = struct.Struct(">qiib")
_ABORT_KEY_END = b"\0\0"
_DECOMPRESSORS: list[Any] = [codec.gzip_decode, codec.snappy_decode, codec.lz4_decode, codec.zstd_decode]


class BatchHeader(NamedTuple):
    """The header of a record batch of format 2. The length and the checksum cover all that follows each of them."""

    base_offset: int
    length: int = 0
    leader_epoch: int = -1
    version: int = 2
    checksum: int = 0
    attributes: int = 0
    last_offset_delta: int = 0
    first_timestamp_ms: int = 0
    newest_timestamp_ms: int = 0
    producer_id: int = -1
    producer_epoch: int = -1
    first_sequence: int = -1
    record_count: int = 0


@dataclass
class Unpacked:
    """The records of a fetch, from `start_offset` up to `next_offset`.

    `compacted` counts the offsets at which the topic holds nothing. `corrupt` are those that could not be decoded.
    """

    start_offset: int
    next_offset: int
    records: Records = NO_RECORDS
    newest_timestamp_ms: int = 0
    compacted: int = 0
    corrupt: list[range] = field(default_factory=list)


def unpack(data: bytes, start_offset: int, aborted: Iterable[tuple[int, int]]) -> Unpacked:
    """Returns the committed records of a fetch.

    `aborted` is the broker's list of aborted transactions, with the producer id and first offset of each.
    """
    batches = list(_batches(data))
    records, counts = _read(batches)
    is_wanted = records.rows["offset"] >= start_offset
    early_count = len(records) - int(is_wanted.sum())
    found = Unpacked(start_offset, start_offset)
    upcoming = sorted(aborted, key=lambda transaction: -transaction[1])
    aborting: set[int] = set()
    first_row = 0
    for (header, _), count in zip(batches, counts, strict=True):
        offsets = range(found.next_offset, header.base_offset + header.last_offset_delta + 1)
        own = slice(first_row, first_row + max(count, 0))
        while upcoming and upcoming[-1][1] < offsets.stop:
            aborting.add(upcoming.pop()[0])
        is_aborted = header.attributes & TRANSACTIONAL and header.producer_id in aborting
        if count == CORRUPT:
            found.corrupt.append(offsets)
        elif header.attributes & _CONTROL or is_aborted:
            found.compacted += max(0, header.base_offset - offsets.start)
            is_wanted[own] = False
            if header.attributes & _CONTROL and _is_abort_marker(records[own]):
                aborting.discard(header.producer_id)
        else:
            found.compacted += len(offsets) - (int(is_wanted[own].sum()) if first_row < early_count else count)
        found.newest_timestamp_ms = max(found.newest_timestamp_ms, header.newest_timestamp_ms)
        found.next_offset, first_row = max(found.next_offset, offsets.stop), own.stop
    found.records = records if is_wanted.all() else records[is_wanted]
    found.newest_timestamp_ms = int(found.records.rows["timestamp_ms"].max(initial=found.newest_timestamp_ms))
    return found


def _is_abort_marker(control_records: Records) -> bool:
    # Compaction can leave a control batch with no record.
    return any((key or b"")[2:4] == _ABORT_KEY_END for key in control_records[:1].part("key"))


def _read(batches: list[tuple[BatchHeader, Buffer | None]]) -> tuple[Records, list[int]]:
    """Returns the records of all batches, and how many each batch gave, or CORRUPT."""
    rows, end = [], 0
    for header, body in batches:
        start, end = end, end + len(body or b"")
        has_one_timestamp = header.attributes & _STAMPED_BY_BROKER
        timestamp_ms = header.newest_timestamp_ms if has_one_timestamp else header.first_timestamp_ms
        count = CORRUPT if body is None else header.record_count
        rows.append((start, end, count, header.base_offset, timestamp_ms, has_one_timestamp, 0))
    bodies = np.array(rows, BODY)
    records = read_bodies(b"".join([body or b"" for _, body in batches]), bodies)
    return records, bodies["read_count"].tolist()


def _batches(data: bytes) -> Iterator[tuple[BatchHeader, Buffer | None]]:
    """Yields each whole batch's header and its decompressed body, which is None if the batch is damaged.

    A broker may cut the last batch short.
    """
    start = 0
    while start + _PREFIX.size <= len(data):
        offset, length, _, version = _PREFIX.unpack_from(data, start)
        end = start + LENGTH_END + length
        if length <= 0 or end > len(data):
            return
        header, body = BatchHeader(offset), None
        try:
            raw = memoryview(data)[start:end] if version >= 2 else memoryview(_in_format_2(data[start:end], version))
            header = BatchHeader._make(HEADER.unpack_from(raw))
            if calc_crc32c(raw[CHECKSUM_END:]) == header.checksum:  # type: ignore[arg-type]
                body = raw[HEADER.size :]
                if codec_number := header.attributes & _CODEC_BITS:
                    body = _DECOMPRESSORS[codec_number - 1](bytes(body))
        except MemoryError:
            raise
        except Exception:  # Each codec has errors of its own.
            body = None
        yield header, body
        start = end


def _in_format_2(raw: bytes, version: int) -> bytes:
    """Converts a batch of the formats that brokers wrote before Kafka 0.11."""
    batch = LegacyRecordBatch(raw, version)
    if not batch.validate_crc():
        raise ValueError("the batch's checksum is wrong")
    records = list(batch)
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 2**31 - 1)
    for record in records:
        builder.append(record.offset - records[0].offset, max(record.timestamp or 0, 0), record.key, record.value, [])
    return records[0].offset.to_bytes(8) + bytes(builder.build()[8:])
