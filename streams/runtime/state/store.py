"""One partition of a table: a changelog, which is the truth, and a local copy, which is never ahead of it.

Each changelog record names the offset at which its writer expects it to land, and counts only if it did. A worker
that lost its partition without noticing therefore cannot change the state, and learns so at its next write.
"""

import struct
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from streams.kafka.records import KafkaRecord, Records, headers_named
from streams.runtime import metrics
from streams.runtime.faust_fixes.local_copy import DiscardedCopy, LocalCopy
from streams.runtime.faust_fixes.writer import Writer
from streams.runtime.job import SMALL_MESSAGE_BYTES, Output, TryAgainLater, wait_for_room
from streams.runtime.logs import warn_now_and_then

RESERVED = b"\xff"
PROGRESS_KEY = RESERVED + b"progress"
EXPECTED_OFFSET = "pif-offset"
_MARK_KEY = RESERVED + b"copy"
_MARK = struct.Struct("<Bqd32s")
_MARK_VERSION = 1
_PAGE_ENTRIES = 1000


def headers_expecting(offsets: Iterable[int]) -> list[bytes]:
    """Returns the headers of changelog records that are meant to land at these offsets."""
    return headers_named(EXPECTED_OFFSET, map(b"%d".__mod__, offsets))


class Mark(NamedTuple):
    """A mark says how far into which changelog a local copy goes, and since when, in epoch seconds."""

    next_offset: int
    written_at: float
    topic_id: str


class Store:
    """One partition's store.

    `changelog.Replay` brings it up to date, and sets `topic_id`, `next_offset` and `key_count`.
    """

    def __init__(self, table: Any, partition: int) -> None:
        self.changelog = TopicPartition(table.changelog_topic_name, partition)
        self.copy = LocalCopy(table, partition)
        self.topic_id, self.next_offset, self.key_count = "", 0, 0
        self.unsaved: dict[bytes, bytes | None] = {}
        self._last_read: dict[bytes, bytes | None] = {}

    def get_many(self, keys: Sequence[bytes]) -> list[bytes | None]:
        unsaved = self.unsaved
        stored = [key for key in keys if key not in unsaved]
        values = self.copy.get(stored) if stored else []
        self._last_read = read = dict(zip(stored, values, strict=True))
        return values if len(stored) == len(keys) else [unsaved[key] if key in unsaved else read[key] for key in keys]

    def put(self, key: bytes, value: bytes | None) -> None:
        if key in self.unsaved:
            old = self.unsaved[key]
        else:
            old = self._last_read[key] if key in self._last_read else self.copy.get([key])[0]
        self.key_count += (value is not None) - (old is not None)
        self.unsaved[key] = value

    def put_many(self, changes: Mapping[bytes, bytes | None], present_count: int) -> None:
        self.key_count += len(changes) - list(changes.values()).count(None) - present_count
        self.unsaved.update(changes)

    def scan(self) -> Iterator[list[tuple[bytes, bytes]]]:
        start = b""
        while page := self.copy.page(start, RESERVED, _PAGE_ENTRIES):
            start = page[-1][0] + b"\0"
            yield page

    async def log(self, writer: Writer, changes: dict[bytes, bytes | None]) -> None:
        """Appends to the changelog, in order. In a transaction, call it once."""
        expected = range(self.next_offset, self.next_offset + len(changes))
        records = Records.of_columns(list(changes), list(changes.values()), headers_expecting(expected))
        topic, partition = self.changelog
        stored = await writer.send_in_order(topic, partition, [records], self._tombstone)
        # Offsets only grow, so all records are where they were expected if the first and the last are.
        if (stored[0].start, stored[-1].stop) != (expected.start, expected.stop):
            raise TryAgainLater(f"another worker has written to partition {partition} of {topic}")
        self.next_offset = expected.stop + writer.is_transactional  # The transaction's marker takes an offset.

    def keep_unsaved(self) -> None:
        """Writes the unsaved changes to the local copy. Call it once the changelog holds them."""
        self.write_copy(self.unsaved, self.next_offset)
        self.unsaved, self._last_read = {}, {}

    def write_copy(self, changes: dict[bytes, bytes | None], next_offset: int | None) -> None:
        """Writes changes to the local copy. With no `next_offset`, the next restore reads these changes again."""
        if next_offset is not None:
            changes = {
                **changes,
                _MARK_KEY: _MARK.pack(_MARK_VERSION, next_offset, time.time(), self.topic_id.encode()),
            }
        self.copy.write(changes)

    def read_mark(self) -> Mark | None:
        try:
            (stored,) = self.copy.get([_MARK_KEY])
        except DiscardedCopy:
            return None
        if stored is None or len(stored) != _MARK.size or stored[0] != _MARK_VERSION:
            return None
        _, next_offset, written_at, topic_id = _MARK.unpack(stored)
        return Mark(next_offset, written_at, topic_id.rstrip(b"\0").decode(errors="replace"))

    def _tombstone(self, record: KafkaRecord) -> KafkaRecord:
        """Returns a deletion in place of a state that is too large, so that an older state is not restored instead.

        A restore then counts it as lost.
        """
        key, value = record.key or b"", record.value
        if key == PROGRESS_KEY or value is None or len(value) <= SMALL_MESSAGE_BYTES:
            wait_for_room(Output(self.changelog.topic, key, value or b""))
        metrics.OVERSIZED.inc()
        warn_now_and_then(
            self.changelog.topic,
            f"the state of {key!r} has {len(value):,} bytes, too many for topic {self.changelog.topic}, so only this "
            "worker's disk holds it: raise the topic's max.message.bytes",
        )
        return record._replace(value=None)
