"""Sends a round's outputs, and waits until Kafka has stored them all."""

import asyncio
import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
from murmurhash2 import murmurhash2

from streams.kafka.records import KafkaRecord, Records, headers_named
from streams.runtime import metrics
from streams.runtime.faust_fixes.writer import Writer
from streams.runtime.job import Output, OutputBlock, Sendable
from streams.runtime.partition import ORIGIN, ORIGIN_HEADER, Partition

_JAVA_SEED = 0x9747B28C


def java_hash(key: bytes) -> int:
    """Returns the hash that, modulo the number of partitions, is where Kafka's Java client puts the key."""
    return murmurhash2(key, _JAVA_SEED) & 0x7FFFFFFF


def java_hashes(keys: Sequence[bytes]) -> np.ndarray:
    return np.fromiter(map(murmurhash2, keys, itertools.repeat(_JAVA_SEED)), np.int64, len(keys)) & 0x7FFFFFFF


class Sender:
    """Sends outputs. `internal_topics` are those that a later stage reads, and `Stage` explains `instead_of`."""

    def __init__(
        self, writer: Writer, internal_topics: Collection[str], instead_of: Callable[[Output], Output | None]
    ) -> None:
        self._writer, self._internal_topics, self._instead_of = writer, internal_topics, instead_of

    async def send(self, outputs: Mapping[Partition, Sequence[Sendable]]) -> None:
        final: list[Sendable] = []
        forwarded: dict[str, dict[int, list[Output]]] = defaultdict(lambda: defaultdict(list))
        for partition, own in outputs.items():
            for each in own:
                if each.topic in self._internal_topics:
                    assert isinstance(each, Output), "a message for a later stage needs its position"
                    forwarded[each.topic][partition.partition].append(each)
                else:
                    final.append(each)
        diverted = await self._send([*_in_blocks(final), *map(_merged_with_origins, forwarded.values())])
        while diverted:
            diverted = await self._send(_in_blocks(diverted))

    async def _send(self, blocks: Iterable[OutputBlock]) -> list[Output]:
        """Returns what must go to other topics in place of outputs that were too large."""
        queues: dict[tuple[str, int], list[Records]] = defaultdict(list)
        counts: dict[str, int] = {}
        for topic, records, key_hashes in blocks:
            if topic not in counts:
                counts[topic] = await self._writer.partition_count(topic)
            partitions = key_hashes % counts[topic]
            used = np.flatnonzero(np.bincount(partitions)).tolist()
            for partition in used:
                queues[topic, partition].append(records[partitions == partition] if len(used) > 1 else records)
        sends = (self._send_queue(*place, queue) for place, queue in queues.items())
        return [each for diverted in await asyncio.gather(*sends) for each in diverted]

    async def _send_queue(self, topic: str, partition: int, queue: list[Records]) -> list[Output]:
        diverted = []

        def instead_of(record: KafkaRecord) -> KafkaRecord | None:
            other = self._instead_of(Output(topic, record.key or b"", record.value or b""))
            if other and other.topic == topic:
                return record._replace(key=other.key, value=other.value)
            metrics.OVERSIZED.inc()
            if other:
                diverted.append(other)
            else:
                metrics.LOST_MESSAGES.labels("too_large").inc()
            return None

        offsets = await self._writer.send_in_order(topic, partition, queue, instead_of)
        metrics.OUTPUT_MESSAGES.labels(topic).inc(sum(map(len, offsets)))
        return diverted


def _in_blocks(outputs: Iterable[Sendable]) -> Iterator[OutputBlock]:
    """Gathers single outputs into blocks, and keeps the order within each topic."""
    singles: dict[str, list[Output]] = defaultdict(list)
    for each in outputs:
        if isinstance(each, Output):
            singles[each.topic].append(each)
            continue
        if each.topic in singles:
            yield _block(singles.pop(each.topic))
        yield each
    yield from map(_block, singles.values())


def _block(outputs: Sequence[Output], headers: Sequence[bytes] = ()) -> OutputBlock:
    topics, keys, values, *_ = zip(*outputs, strict=True)
    return OutputBlock(topics[0], Records.of_columns(keys, values, headers), java_hashes(keys))


def _merged_with_origins(by_partition: Mapping[int, list[Output]]) -> OutputBlock:
    """Returns the messages for a later stage in order of time, each with a header that says where it came from."""
    merged = heapq.merge(*itertools.starmap(_with_origins, by_partition.items()), key=lambda pair: pair[0].time_s)
    outputs, origins = zip(*merged, strict=True)
    return _block(outputs, headers_named(ORIGIN_HEADER, origins))


def _with_origins(partition: int, outputs: list[Output]) -> Iterator[tuple[Output, bytes]]:
    position, number = -1, 0
    for each in outputs:
        position, number = each.position, number + 1 if each.position == position else 0
        yield each, ORIGIN.pack(partition, position, number)
