"""Sends a round's outputs, and waits until Kafka has stored them all."""

import asyncio
import heapq
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping

from murmurhash2 import murmurhash2

from streams.runtime import metrics
from streams.runtime.faust_fixes.writer import Outgoing, Writer
from streams.runtime.job import Output
from streams.runtime.partition import ORIGIN, ORIGIN_HEADER, Partition

_JAVA_SEED = 0x9747B28C

Headers = list[tuple[str, bytes]]


def java_hash(key: bytes) -> int:
    """Returns the hash that, modulo the number of partitions, is where Kafka's Java client puts the key."""
    return murmurhash2(key, _JAVA_SEED) & 0x7FFFFFFF


class Sender:
    """Sends outputs. `internal_topics` are those that a later stage reads, and `Stage` explains `instead_of`."""

    def __init__(
        self, writer: Writer, internal_topics: Collection[str], instead_of: Callable[[Output], Output | None]
    ) -> None:
        self._writer, self._internal_topics, self._instead_of = writer, internal_topics, instead_of

    async def send(self, outputs: Mapping[Partition, list[Output]]) -> None:
        internal = self._internal_topics
        final = [each for own in outputs.values() for each in own if each[0] not in internal]
        forwarded = [
            _with_origins(partition.partition, [each for each in own if each.topic in internal])
            for partition, own in (outputs.items() if internal else ())
        ]
        merged = heapq.merge(*forwarded, key=lambda pair: pair[0].time_s)
        diverted = await self._send(itertools.chain(zip(final, itertools.repeat([])), merged))
        while diverted:
            diverted = await self._send(zip(diverted, itertools.repeat([])))

    async def _send(self, outputs: Iterable[tuple[Output, Headers]]) -> list[Output]:
        """Returns what must go to other topics in place of outputs that were too large."""
        queues: dict[str, list[list[Outgoing]]] = {}
        last_topic = None
        for (topic, key, value, _, _), headers in outputs:
            if topic is not last_topic:
                if topic not in queues:
                    queues[topic] = [[] for _ in range(await self._writer.partition_count(topic))]
                last_topic, own, count = topic, queues[topic], len(queues[topic])
            own[java_hash(key) % count].append((key, value, headers))
        sends = (self._send_queue(topic, *each) for topic, own in queues.items() for each in enumerate(own) if each[1])
        return [each for diverted in await asyncio.gather(*sends) for each in diverted]

    async def _send_queue(self, topic: str, partition: int, queue: list[Outgoing]) -> list[Output]:
        diverted = []

        def instead_of(record: Outgoing) -> Outgoing | None:
            key, value, headers = record
            other = self._instead_of(Output(topic, key, value or b""))
            if other and other.topic == topic:
                return other.key, other.value, headers
            metrics.OVERSIZED.inc()
            if other:
                diverted.append(other)
            else:
                metrics.LOST_MESSAGES.labels("too_large").inc()
            return None

        offsets = await self._writer.send_in_order(topic, partition, queue, instead_of)
        metrics.OUTPUT_MESSAGES.labels(topic).inc(len(offsets))
        return diverted


def _with_origins(partition: int, outputs: list[Output]) -> Iterator[tuple[Output, Headers]]:
    position, number = -1, 0
    for each in outputs:
        position, number = each.position, number + 1 if each.position == position else 0
        yield each, [(ORIGIN_HEADER, ORIGIN.pack(partition, position, number))]
