"""A consumer that is read a whole fetch at a time."""

import asyncio
import contextlib
import copy
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from aiokafka import AIOKafkaConsumer, OffsetAndMetadata, TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.record.memory_records import MemoryRecords

from streams.kafka.batches import Unpacked, unpack
from streams.kafka.connection import Connection

Result = TypeVar("Result")

FETCH_BYTES = 256 * 1024
FETCH_WAIT_MS = 100  # Other requests queue behind a waiting fetch; Faust's 1.5 s would slow every rebalance.


class Fetched(NamedTuple):
    """One partition's part of a fetch.

    Reading goes on at `next_offset`. The other offsets are from the broker's last answer, and are None before the
    first.

    An open transaction keeps `stable_offset`, the end of what may be read, below `end_offset`.
    """

    content: Unpacked | None
    next_offset: int | None
    stable_offset: int | None = None
    end_offset: int | None = None
    answered_at_ms: int | None = None


def read_whole_fetches() -> None:
    """Makes aiokafka's consumers in this process return one `Unpacked` in place of a fetch's records."""
    fetcher.MemoryRecords, fetcher.PartitionRecords = _FetchedBytes, _WholeFetch


class Reader:
    """Reads whole fetches. `find_consumer` gives a consumer that lives in `loop`, which may be another thread's."""

    def __init__(self, find_consumer: Callable[[], AIOKafkaConsumer], loop: asyncio.AbstractEventLoop) -> None:
        self._find_consumer, self._loop = find_consumer, loop

    @classmethod
    def of(cls, app: Any) -> "Reader":
        """Reads what the group has assigned to the app."""
        return cls(app.consumer._thread._ensure_consumer, app.consumer._thread.thread_loop)

    @classmethod
    @contextlib.asynccontextmanager
    async def apart(cls, connection: Connection, partitions: list[TopicPartition]) -> AsyncIterator["Reader"]:
        """Reads these partitions outside the group."""
        async with AIOKafkaConsumer(
            bootstrap_servers=connection.addresses,
            client_id="pif",
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            fetch_max_wait_ms=FETCH_WAIT_MS,
            max_partition_fetch_bytes=FETCH_BYTES,
        ) as consumer:
            consumer.assign(partitions)
            yield cls(lambda: consumer, asyncio.get_running_loop())

    async def fetch(
        self, wanted: Collection[TopicPartition], wait_ms: int = FETCH_WAIT_MS
    ) -> dict[TopicPartition, Fetched]:
        async def fetch(consumer: AIOKafkaConsumer) -> dict[TopicPartition, Fetched]:
            # With no partition named, aiokafka would return the records of all.
            found = await consumer.getmany(*wanted or [TopicPartition("", 0)], timeout_ms=wait_ms)
            assignment = consumer._subscription.subscription.assignment
            states = {each: assignment.state_value(each) for each in wanted} if assignment else {}
            return {
                each: Fetched(found.get(each, [None])[0], state._position, state.lso, state.highwater, state.timestamp)
                for each, state in states.items()
                if state
            }

        return await self._call(fetch)

    async def read_only(self, offsets: Mapping[TopicPartition, int], fetch_bytes: int = FETCH_BYTES) -> None:
        """Reads these partitions from these offsets, and pauses the others."""

        async def seek(consumer: AIOKafkaConsumer) -> None:
            consumer._fetcher._max_partition_fetch_bytes = fetch_bytes
            consumer.pause(*consumer.assignment() - offsets.keys())
            for partition, offset in offsets.items():
                consumer.seek(partition, offset)
            consumer.resume(*offsets)

        await self._call(seek)

    async def held_offsets(self, partitions: list[TopicPartition]) -> dict[TopicPartition, range]:
        """Returns the range of offsets that each partition holds, including those in open transactions."""

        async def ask(consumer: AIOKafkaConsumer) -> dict[TopicPartition, range]:
            uncommitted = copy.copy(consumer._fetcher)
            uncommitted._isolation_level = fetcher.READ_UNCOMMITTED
            firsts = await consumer.beginning_offsets(partitions)
            ends = await uncommitted.end_offsets(partitions, consumer._request_timeout_ms)
            return {each: range(firsts[each], ends[each]) for each in partitions}

        return await self._call(ask)

    async def first_offsets_after(self, times_ms: Mapping[TopicPartition, int]) -> dict[TopicPartition, int]:
        """Returns the offset of the first message with a later timestamp, for the partitions that have one."""
        later = {each: time_ms + 1 for each, time_ms in times_ms.items() if 0 < time_ms < 2**62}
        found = await self._call(lambda consumer: consumer.offsets_for_times(later))
        return {each: message.offset for each, message in found.items() if message}

    async def committed(self, partitions: list[TopicPartition]) -> dict[TopicPartition, OffsetAndMetadata]:
        found = await self._call(lambda consumer: consumer._coordinator.fetch_committed_offsets(partitions))
        return {partition: commit for partition, commit in found.items() if commit.offset >= 0}

    async def commit(self, offsets: Mapping[TopicPartition, OffsetAndMetadata]) -> None:
        await self._call(lambda consumer: consumer.commit(dict(offsets)))

    async def raise_group_error(self) -> None:
        """Raises the error that the group has met, since aiokafka stops trying to join until its error is taken."""

        async def check(consumer: AIOKafkaConsumer) -> None:
            consumer._coordinator.check_errors()

        await self._call(check)

    async def leave_group(self) -> None:
        """Leaves the group.

        That is all that we need of `App.stop`, which takes seconds and can hang when it meets a rebalance.
        """

        async def leave(consumer: AIOKafkaConsumer) -> None:
            coordinator = consumer._coordinator
            if not coordinator._closing.done():
                coordinator._closing.set_result(None)  # Otherwise the consumer would join again at once.
            await coordinator._maybe_leave_group()

        await self._call(leave)

    async def _call(self, use: Callable[[AIOKafkaConsumer], Awaitable[Result]]) -> Result:
        async def call() -> Result:
            return await use(self._find_consumer())

        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(call(), self._loop))


class _FetchedBytes:
    def __init__(self, data: bytes | None) -> None:
        self.data = data or b""
        self.has_next, self.size_in_bytes = MemoryRecords(self.data).has_next, self.data.__len__


class _WholeFetch:
    def __init__(self, _: TopicPartition, fetched: _FetchedBytes, aborted: Any, offset: int, *__: Any) -> None:
        self._data, self._aborted, self.next_fetch_offset = fetched.data, aborted or (), offset

    def __iter__(self) -> Iterator[Unpacked]:
        content = unpack(self._data, self.next_fetch_offset, self._aborted)
        self.next_fetch_offset = content.next_offset
        yield content
