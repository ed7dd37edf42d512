"""Sends a round's outputs, and waits until Kafka has stored them all."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from streams.kafka.records import KafkaRecord, Records
from streams.runtime import metrics
from streams.runtime.faust_fixes.writer import Writer
from streams.runtime.job import Output, OutputBlock, Sendable, Sources
from streams.runtime.origins import merged_with_origins
from streams.runtime.partition import Partition


class Sender:
    """Sends outputs. `internal_topics` are those that a later stage reads, and `Stage` explains `instead_of`."""

    def __init__(
        self, writer: Writer, internal_topics: Collection[str], instead_of: Callable[[Output], Output | None]
    ) -> None:
        self._writer, self._internal_topics, self._instead_of = writer, internal_topics, instead_of

    async def send(self, outputs: Mapping[Partition, Sequence[Sendable]]) -> None:
        final: list[Sendable] = []
        forwarded: dict[str, dict[int, list[OutputBlock]]] = defaultdict(lambda: defaultdict(list))
        for partition, own in outputs.items():
            final += [each for each in own if each.topic not in self._internal_topics]
            for block in _in_blocks(each for each in own if each.topic in self._internal_topics):
                forwarded[block.topic][partition.partition].append(block)
        diverted = await self._send([*_in_blocks(final), *map(merged_with_origins, forwarded.values())])
        while diverted:
            diverted = await self._send(_in_blocks(diverted))

    async def _send(self, blocks: Iterable[OutputBlock]) -> list[Output]:
        """Returns what must go to other topics in place of outputs that were too large."""
        queues: dict[tuple[str, int], list[Records]] = defaultdict(list)
        counts: dict[str, int] = {}
        for topic, records, key_hashes, _ in blocks:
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


def _block(outputs: Sequence[Output]) -> OutputBlock:
    topics, keys, values, positions, times_s = zip(*outputs, strict=True)
    return OutputBlock.of(topics[0], Records.of_columns(keys, values), Sources(np.array(positions), np.array(times_s)))
