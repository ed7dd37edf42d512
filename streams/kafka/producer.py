"""A producer that loses nothing silently."""

import time
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from pif_engine.errors import PifError
from streams.kafka.cluster import topic_configs
from streams.kafka.connection import Connection

_POLL_EVERY_MESSAGES = 500
_MOST_BATCH_BYTES = 1_000_000
_JAVA_BATCH_BYTES = 16_384
_RENEW_LOGIN_S = 1.0


def batch_bytes_for(connection: Connection, topic: str) -> int:
    """Returns a size of batch that the topic takes.

    If its limit cannot be read, that is the size that Java's producer sends.
    """
    config = topic_configs(connection.admin(), [topic]).get(topic, {})
    limit_bytes = int(config.get("max.message.bytes") or _JAVA_BATCH_BYTES)
    return max(1, min(limit_bytes * 9 // 10, _MOST_BATCH_BYTES))


class CheckedProducer:
    """Keeps each key's messages in order, without duplicates. A message that Kafka did not take raises a PifError."""

    def __init__(
        self, connection: Connection, delivery_seconds: float = 120, batch_bytes: int = _JAVA_BATCH_BYTES
    ) -> None:
        self._connection, self._renewed_at = connection, time.monotonic()
        self._queued = 0
        self._first_failure = ""
        self._producer = Producer(
            {
                **connection.confluent_config(),
                # This places keys as Java and aiokafka do. librdkafka's default would split a vehicle between
                # partitions.
                "partitioner": "murmur2_random",
                "enable.idempotence": True,
                "message.timeout.ms": round(delivery_seconds * 1000),
                "message.max.bytes": 100 << 20,  # Leave the limit to the broker.
                "batch.size": batch_bytes,
                "queue.buffering.max.kbytes": 128 << 10,
                "delivery.report.only.error": True,
                "on_delivery": self._note_failure,
            }
        )

    def send(self, topic: str, value: bytes | None, key: bytes | None = None, **details: Any) -> None:
        """Queues a message, waiting if the queue is full. `details` are `headers`, `timestamp` and `partition`."""
        while True:
            try:
                self._producer.produce(topic, value, key, **details)
                break
            except BufferError:
                self.check(0.05)
            except KafkaException as error:
                raise PifError(f"Kafka did not take a message for {topic}: {error.args[0].str()}") from None
        self._queued += 1
        if self._queued % _POLL_EVERY_MESSAGES == 0:
            self.check()

    def check(self, wait_seconds: float = 0) -> None:
        """Raises if a delivery has failed so far."""
        if time.monotonic() - self._renewed_at > _RENEW_LOGIN_S:
            self._renewed_at = time.monotonic()
            self._connection.renew_login(self._producer)
        try:
            self._producer.poll(wait_seconds)
        except KafkaException as error:
            raise PifError(f"sending to Kafka failed: {error.args[0].str()}") from None
        if self._first_failure:
            raise PifError(f"Kafka did not take {self._first_failure}")

    def flush(self) -> None:
        """Returns when Kafka has acknowledged every message."""
        while len(self._producer):
            self.check(0.01)
        self.check()

    def _note_failure(self, error: KafkaError | None, message: Message) -> None:
        if error:
            self._first_failure = self._first_failure or f"a message for {message.topic()}: {error.str()}"
