"""Follows the output topics. It joins no consumer group and commits nothing, so workers never notice it."""

import time
from collections.abc import Generator, Sequence
from contextlib import closing

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from streams.kafka.connection import Connection
from streams.view.events import Event
from streams.view.fleet import LiveFleet

BACKLOG_MESSAGES = 20_000
"""How far back in each topic to start, so that the map is not empty at first."""

_LOOK_SECONDS = 5.0
_REQUEST_SECONDS = 3.0


def follow(connection: Connection, topics: Sequence[str], fleet: LiveFleet) -> Generator[list[Event], None, None]:
    """Feeds the fleet for ever, and yields the new events (often none) at least every few seconds."""
    config = connection.confluent_config() | {
        "group.id": "pif-view",
        "enable.auto.commit": False,
        "auto.offset.reset": "earliest",
        "fetch.wait.max.ms": 100,
        "fetch.queue.backoff.ms": 50,
        "queued.max.messages.kbytes": 16_384,
    }
    backlog_ends: dict[tuple[str | None, int | None], int] = {}
    next_look = 0.0
    with closing(Consumer(config)) as consumer:
        while True:
            if time.monotonic() >= next_look:
                connection.renew_login(consumer)
                fleet.kafka_trouble = _take_new_partitions(consumer, topics, backlog_ends)
                next_look = time.monotonic() + (1.0 if fleet.kafka_trouble else _LOOK_SECONDS)
            backlog, news = list[bytes](), list[bytes]()
            for message in consumer.consume(500, 0.1):
                if message.error():
                    continue  # librdkafka retries, and the next look reports trouble that lasts.
                source, offset = (message.topic(), message.partition()), message.offset() or 0
                is_backlog = offset < backlog_ends[source]
                if offset + 1 >= backlog_ends[source]:
                    backlog_ends[source] = 0  # Low offsets are news again if the topic is made anew.
                (backlog if is_backlog else news).append(message.value() or b"")
            yield fleet.add(backlog, is_backlog=True) + fleet.add(news)


def _take_new_partitions(
    consumer: Consumer, topics: Sequence[str], backlog_ends: dict[tuple[str | None, int | None], int]
) -> str | None:
    """Starts to read the partitions that have appeared. Returns what is wrong, if anything is."""
    troubles = []
    try:
        for topic in topics:
            found = consumer.list_topics(topic, _REQUEST_SECONDS).topics[topic]
            if found.error:
                is_missing = found.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART
                troubles.append(f"Topic {topic} does not exist yet." if is_missing else f"{topic}: {found.error.str()}")
            for partition in found.partitions:
                if (topic, partition) not in backlog_ends:
                    first, end = consumer.get_watermark_offsets(TopicPartition(topic, partition), _REQUEST_SECONDS)
                    start = max(first, end - BACKLOG_MESSAGES // len(found.partitions))
                    consumer.incremental_assign([TopicPartition(topic, partition, start)])
                    backlog_ends[topic, partition] = end
    except KafkaException as error:
        troubles.append(f"Kafka does not answer ({error.args[0].str()}). Trying again…")
    return "\n".join(troubles) or None
