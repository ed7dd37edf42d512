"""Copies a topic to a recording."""

import contextlib
import gzip
import logging
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from pif_engine.errors import PifError
from streams.kafka.connection import Connection
from streams.kafka.recording import RecordedMessage, encode_line
from streams.kafka.topics import check_topic_name

_REFRESH_SECONDS = 10.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StopRules:
    """The first of these rules that holds ends the recording."""

    at_end: bool = False
    max_messages: int | None = None
    idle_seconds: float | None = None


class TopicReader:
    """Reads every partition of a topic. It joins no consumer group and commits nothing.

    `lost` counts the messages that Kafka deleted before they were read.
    """

    def __init__(self, connection: Connection, topic: str, only_new: bool = False) -> None:
        self._connection, self._topic = connection, check_topic_name(topic)
        connection.check()
        self._consumer = Consumer(
            {
                **connection.confluent_config(),
                "group.id": "pif-record",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "auto.offset.reset": "error",
                "fetch.wait.max.ms": 100,
                "fetch.queue.backoff.ms": 10,
            }
        )
        self.lost = 0
        self._next_offsets: dict[int, int] = {}
        self._behind: set[int] = set()
        deadline = time.monotonic() + connection.connect_seconds
        while problem := self._assign_new_partitions(only_new):
            if time.monotonic() > deadline:
                self.close()
                raise PifError(f"cannot record {topic}: {problem}")
            time.sleep(0.2)

    def batches(self, rules: StopRules, stop: threading.Event) -> Iterator[list[RecordedMessage]]:
        remaining = rules.max_messages or sys.maxsize
        last_message = last_refresh = time.monotonic()
        while remaining and not stop.is_set() and (self._behind or not rules.at_end):
            if batch := self._read(min(remaining, 5000)):
                remaining -= len(batch)
                yield batch
                last_message = time.monotonic()
            elif rules.idle_seconds and not self._behind and time.monotonic() - last_message >= rules.idle_seconds:
                self._connection.check()  # A broker that has gone is not a quiet topic.
                return
            if time.monotonic() - last_refresh > _REFRESH_SECONDS:
                self._connection.renew_login(self._consumer)
                if problem := self._assign_new_partitions():
                    _log.warning("pif: still trying to read %s: %s", self._topic, problem)
                last_refresh = time.monotonic()

    def close(self) -> None:
        self._consumer.close()

    def _assign_new_partitions(self, from_end: bool = False) -> str | None:
        """Starts to read the partitions that have appeared. Returns what went wrong, if anything did."""
        try:
            metadata = self._consumer.list_topics(self._topic, timeout=2).topics[self._topic]
            if metadata.error:
                is_missing = metadata.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART
                return "there is no such topic" if is_missing else metadata.error.str()
            new = [TopicPartition(self._topic, n) for n in metadata.partitions.keys() - self._next_offsets.keys()]
            for partition in new:
                first, end = self._consumer.get_watermark_offsets(partition, timeout=10)
                partition.offset = end if from_end else first
        except KafkaException as error:
            return error.args[0].str()
        if new:
            self._consumer.incremental_assign(new)
            self._next_offsets |= {each.partition: each.offset for each in new}
            self._behind |= {each.partition for each in new}
        return None

    def _read(self, most: int) -> list[RecordedMessage]:
        batch = []
        message: Any
        for message in self._consumer.consume(most, 0.1):
            if not (error := message.error()):
                batch.append(_recorded(message))
                self._next_offsets[message.partition()] = message.offset() + 1
            elif error.code() == KafkaError._PARTITION_EOF:
                self._behind.discard(message.partition())
                self._next_offsets[message.partition()] = message.offset()
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                self._read_from_start(message.partition())
            elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:  # The group is only a name.
                raise PifError(f"cannot record {self._topic}: {error.str()}")
        return batch

    def _read_from_start(self, partition: int) -> None:
        place, name = TopicPartition(self._topic, partition), f"partition {partition} of {self._topic}"
        try:
            place.offset = self._consumer.get_watermark_offsets(place, timeout=30)[0]
            self._consumer.incremental_unassign([place])
            self._consumer.incremental_assign([place])
        except KafkaException as error:
            raise PifError(f"cannot record {name}: {error.args[0].str()}") from None
        if (lost := place.offset - self._next_offsets[partition]) > 0:
            self.lost += lost
            _log.error("pif: Kafka deleted %d messages of %s before they were read", lost, name)
        else:
            _log.warning("pif: %s was created again or cut short, so it is read from its start", name)
        self._next_offsets[partition] = place.offset


def write_recording(batches: Iterator[list[RecordedMessage]], path: Path) -> int:
    """Writes as it goes, so that a crash keeps what was recorded. Returns the number of messages."""
    count = 0
    try:
        with _open_output(path) as file:
            for batch in batches:
                file.write(b"".join(map(encode_line, batch)))
                file.flush()
                count += len(batch)
    except BrokenPipeError:
        raise  # The reader has had enough, as in `| head`. Typer ends quietly.
    except OSError as error:
        raise PifError(f"cannot write {path}: {error.strerror}") from None
    return count


def _open_output(path: Path) -> contextlib.AbstractContextManager[IO[bytes] | gzip.GzipFile]:
    if str(path) == "-":
        return contextlib.nullcontext(sys.stdout.buffer)
    return gzip.open(path, "wb", compresslevel=3) if path.suffix.lower() == ".gz" else open(path, "wb")


def _recorded(message: Any) -> RecordedMessage:
    timestamp_ms = message.timestamp()[1]
    return RecordedMessage(
        message.topic(),
        message.partition(),
        message.offset(),
        timestamp_ms if timestamp_ms >= 0 else None,
        message.key(),
        _headers(message),
        message.value(),
    )


def _headers(message: Any) -> list[tuple[str, bytes | None]]:
    try:
        return message.headers() or []
    except (SystemError, UnicodeDecodeError):  # This is how confluent-kafka says that a header's name is not UTF-8.
        place = f"offset {message.offset()} of partition {message.partition()}"
        _log.warning("pif: the message at %s is recorded without its headers: a name is not UTF-8", place)
        return []
