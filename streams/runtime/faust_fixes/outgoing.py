"""A record batch that is laid out from arrays, in the form that aiokafka's producer sends."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from aiokafka import codec
from aiokafka.record.util import calc_crc32c

from pif_engine.io.unpacking import zstd
from streams.kafka.batches import CHECKSUM_END, HEADER, LENGTH_END, TRANSACTIONAL, BatchHeader
from streams.kafka.record_format import most_bytes_of, write_records
from streams.kafka.records import Records
from streams.runtime.settings import Compression

_COMPRESSORS: dict[Compression, Callable[[Any], Any]] = {
    Compression.GZIP: codec.gzip_encode,
    Compression.SNAPPY: codec.snappy_encode,
    Compression.LZ4: lambda content: codec.lz4_encode(bytes(content)),
    # aiokafka's own encoder is a quarter slower, and its level of 3 takes half as long again and saves nothing.
    Compression.ZSTD: functools.partial(zstd.compress, level=1),
}


class OutgoingBatch:
    """Holds as many of the queue's first records as fit in `most_bytes` before compression, and at least one.

    It stands in for aiokafka's `BatchBuilder`, whose methods it has, and is closed from the start.
    """

    def __init__(
        self, queue: Sequence[Records], most_bytes: int, compression: Compression, is_transactional: bool
    ) -> None:
        parts, room_bytes = _first_records(queue, most_bytes)
        batch, end, self._count = np.empty(HEADER.size + room_bytes, np.uint8), HEADER.size, 0
        for part in parts:
            end = write_records(part, self._count, batch, end)
            self._count += len(part)
        self._size_bytes, self._batch = end, batch.data[:end]
        if compression in _COMPRESSORS:
            compressed = _COMPRESSORS[compression](self._batch[HEADER.size :])
            self._batch = memoryview(bytearray(HEADER.size) + compressed)
        now_ms = int(time.time() * 1000)
        self._header = BatchHeader(
            base_offset=0,
            length=len(self._batch) - LENGTH_END,
            attributes=list(Compression).index(compression) | TRANSACTIONAL * is_transactional,
            last_offset_delta=self._count - 1,
            first_timestamp_ms=now_ms,
            newest_timestamp_ms=now_ms,
            record_count=self._count,
        )

    def record_count(self) -> int:
        return self._count

    def size(self) -> int:
        """Returns the size before compression, in bytes."""
        return self._size_bytes

    def close(self) -> None:
        """Does nothing, since nothing can be added to this batch."""

    def closed(self) -> bool:
        return True

    def _set_producer_state(self, producer_id: int, producer_epoch: int, first_sequence: int) -> None:
        self._header = self._header._replace(
            producer_id=producer_id, producer_epoch=producer_epoch, first_sequence=first_sequence
        )

    def _build(self) -> memoryview:
        HEADER.pack_into(self._batch, 0, *self._header)
        checksum = calc_crc32c(self._batch[CHECKSUM_END:])  # type: ignore[arg-type]
        HEADER.pack_into(self._batch, 0, *self._header._replace(checksum=checksum))
        return self._batch


def without_first(queue: Sequence[Records], count: int) -> list[Records]:
    """Returns what is left of a queue after its first `count` records."""
    left = []
    for records in queue:
        if count < len(records):
            left.append(records[count:] if count else records)
        count = max(0, count - len(records))
    return left


def _first_records(queue: Sequence[Records], most_bytes: int) -> tuple[list[Records], int]:
    """Returns the records of one batch, and the room that they need at most."""
    parts: list[Records] = []
    room_bytes = 0
    for records in queue:
        ends = room_bytes + np.cumsum(most_bytes_of(records))
        count = max(int(np.searchsorted(ends, most_bytes - HEADER.size, "right")), 0 if parts else 1)
        if count:
            parts.append(records[:count])
            room_bytes = int(ends[count - 1])
        if count < len(records):
            break
    return parts, room_bytes
