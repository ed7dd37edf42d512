"""A producer that is given a partition's records at once, and that can send them in transactions."""

import asyncio
import logging
from collections.abc import Callable, Collection, Mapping
from typing import Any

from aiokafka import OffsetAndMetadata, TopicPartition
from aiokafka.errors import MessageSizeTooLargeError, RecordListTooLargeError

from streams.kafka.records import KafkaRecord, Records
from streams.runtime.faust_fixes.outgoing import OutgoingBatch, without_first
from streams.runtime.settings import Compression

TRANSACTION_TIMEOUT_MS = 20_000
_BATCH_BYTES = 1_000_000  # This is a little less than a broker takes by default.
_FENCING_AT_ONCE = 8

log = logging.getLogger("pif")


def transactional_id(group: str, partition: int | str) -> str:
    return f"{group}-{partition}"


class Writer:
    """Serves one assignment. If it is transactional, nothing that it sends counts before `commit`."""

    def __init__(self, producer: Any, compression_of: Callable[[str], Compression]) -> None:
        self._producer = producer
        self._compression_of = compression_of
        self._sequences = producer._txn_manager
        self.is_transactional = self._sequences.transactional_id is not None
        self._batch_bytes: dict[str, int] = {}
        self._partition_counts: dict[str, int] = {}

    @classmethod
    async def open(
        cls, app: Any, compression_of: Callable[[str], Compression], exactly_once: bool, partitions: Collection[int]
    ) -> "Writer":
        """Opens a writer.

        A transactional one takes the id of its lowest partition, and fences those who hold the others' ids.

        Every partition has an owner, so each former owner is fenced by someone, and its open transaction is aborted.
        Until then it cannot commit either, because its changelog records do not land where it expects them.
        """
        if not (exactly_once and partitions):
            shared = app.producer._ensure_producer()
            await shared.client.force_metadata_update()  # The changelogs may just have grown.
            return cls(shared, compression_of)
        turns = asyncio.Semaphore(_FENCING_AT_ONCE)

        async def take_id(partition: int) -> Any:
            async with turns:
                producer = app.producer._new_producer(transactional_id(app.conf.id, partition))
                producer._txn_manager.transaction_timeout_ms = TRANSACTION_TIMEOUT_MS
                await producer.start()
                if partition != min(partitions):
                    await producer.stop()
                return producer

        return cls((await asyncio.gather(*map(take_id, sorted(partitions))))[0], compression_of)

    async def close(self) -> None:
        if self.is_transactional:
            await self._producer.stop()

    async def partition_count(self, topic: str) -> int:
        count = len(await self._producer.partitions_for(topic))
        if (before := self._partition_counts.get(topic, count)) != count:
            log.warning("topic %s went from %d to %d partitions, so keys move between them now", topic, before, count)
        self._partition_counts[topic] = count
        return count

    async def send_in_order(
        self, topic: str, partition: int, queue: list[Records], instead_of: Callable[[KafkaRecord], KafkaRecord | None]
    ) -> list[range]:
        """Returns the offsets of each record batch that was sent, once all are acknowledged.

        A record batch is sent only after the one before it is stored, so a refusal leaves a prefix and never a hole.
        `instead_of` replaces or drops a record that is too large even alone.
        """
        if self.is_transactional and not self._sequences.is_in_transaction():
            self._sequences.begin_transaction()
        offsets: list[range] = []
        compression = self._compression_of(topic)
        try:
            while queue:
                most_bytes = self._batch_bytes.get(topic, _BATCH_BYTES)
                batch = OutgoingBatch(queue, most_bytes, compression, self.is_transactional)
                count, size_bytes = batch.record_count(), batch.size()
                try:
                    stored = await (await self._producer.send_batch(batch, topic, partition=partition))
                except (MessageSizeTooLargeError, RecordListTooLargeError):
                    # The broker has not seen these sequence numbers, and would refuse a batch that skips them.
                    self._sequences.increment_sequence_number(TopicPartition(topic, partition), -count)
                    if count > 1:
                        self._batch_bytes[topic] = size_bytes // 2
                    else:
                        (refused,) = queue[0][:1]
                        queue = without_first(queue, 1)
                        if replacement := instead_of(refused):
                            queue.insert(0, Records.of([replacement]))
                else:
                    offsets.append(range(stored.offset, stored.offset + count))
                    queue = without_first(queue, count)
        except Exception as error:
            error.add_note(f"while sending to topic {topic}")
            raise
        return offsets

    async def commit(self, group: str, offsets: Mapping[TopicPartition, OffsetAndMetadata]) -> None:
        """Ends the transaction, with the group's offsets in it."""
        if offsets:
            await self._producer.send_offsets_to_transaction(dict(offsets), group)
        await self._producer.commit_transaction()
