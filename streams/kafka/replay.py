"""Sends fixes or a recording to a topic, in time order."""

import math
import threading
import time
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import orjson

from pif_engine.files.fix_inputs import FixInputs
from pif_engine.fixes import Fix, FixBatch
from pif_engine.fixes.batch import rows_of
from pif_engine.io.sorting import SortedRecords, sorted_parts
from streams.kafka.connection import Connection
from streams.kafka.producer import CheckedProducer, batch_bytes_for
from streams.kafka.recording import RecordedMessage

_VALUE_NAMES = Fix._fields[1:]


class Outgoing(NamedTuple):
    """A message to send.

    `time` is in seconds on the data's own clock, and `details` are further arguments of `CheckedProducer.send`.
    """

    time: float
    key: bytes | None
    value: bytes | None
    details: dict[str, Any]


def replay_fixes(connection: Connection, topic: str, fixes: FixBatch, speed: float = math.inf) -> int:
    return replay(connection, topic, fix_messages(fixes), speed)


def replay(
    connection: Connection,
    topic: str,
    messages: Iterable[Outgoing],
    speed: float = math.inf,
    stop: threading.Event | None = None,
) -> int:
    """Sends at `speed` times real time until the end or `stop`. Returns how many messages Kafka acknowledged."""
    sender = CheckedProducer(connection, batch_bytes=batch_bytes_for(connection, topic))
    stop = stop or threading.Event()
    count, started, first_time = 0, 0.0, 0.0
    for message in messages:
        if not count:
            started, first_time = time.monotonic(), message.time
        due = started + (message.time - first_time) / speed
        while (wait_seconds := due - time.monotonic()) > 0 and not stop.is_set():
            time.sleep(min(wait_seconds, 0.1))
            sender.check()
        if stop.is_set():
            break
        sender.send(topic, message.value, message.key, **message.details)
        count += 1
    sender.flush()
    return count


def fix_messages(fixes: FixBatch | FixInputs, fixes_per_message: int = 1) -> Iterator[Outgoing]:
    """Yields the fixes in time order, keyed by vehicle.

    An array leaves at the time of its last fix, as it does from a device that uploads in bursts.
    """
    batches = partial(iter, [fixes]) if isinstance(fixes, FixBatch) else fixes.batches
    keys = [vehicle_id.encode() for vehicle_id in fixes.vehicle_ids]
    unsent = np.zeros(len(keys), np.int64)
    for batch in batches():
        np.add.at(unsent, batch.vehicles, 1)
    held: dict[int, list[dict[str, Any]]] = {}
    for vehicle, values in _in_time_order(batches()):
        fix: dict[str, Any] = {"vehicle_id": fixes.vehicle_ids[vehicle]}
        fix.update((name, value) for name, value in zip(_VALUE_NAMES, values, strict=True) if not math.isnan(value))
        if fixes_per_message == 1:
            yield Outgoing(fix["time"], keys[vehicle], orjson.dumps(fix), {})
            continue
        held.setdefault(vehicle, []).append(fix)
        unsent[vehicle] -= 1
        if len(held[vehicle]) == fixes_per_message or not unsent[vehicle]:
            yield Outgoing(fix["time"], keys[vehicle], orjson.dumps(held.pop(vehicle)), {})


class RecordedMessages:
    """Puts recorded messages in the order of their timestamps, but lets none overtake another of its partition."""

    def __init__(self) -> None:
        self._records = SortedRecords()
        self._clocks_ms: dict[tuple[str, int], int] = {}
        self._earliest_ms = 0

    def __len__(self) -> int:
        return self._records.count

    @property
    def span_seconds(self) -> float:
        return (max(self._clocks_ms.values()) - self._earliest_ms) / 1000

    def add(self, message: RecordedMessage) -> None:
        origin = message.topic, message.partition
        clock_ms = max(self._clocks_ms.get(origin, 0), message.timestamp_ms or 0) or self._earliest_ms
        self._clocks_ms[origin] = clock_ms
        if message.timestamp_ms:
            self._earliest_ms = min(self._earliest_ms or message.timestamp_ms, message.timestamp_ms)
        self._records.add(clock_ms, (clock_ms, *message))

    def outgoing(self, partitions: int, keep_timestamps: bool) -> Iterator[Outgoing]:
        for clock_ms, *fields in self._records.in_order():
            message = RecordedMessage(*fields)
            details: dict[str, Any] = {"headers": message.headers} if message.headers else {}
            if message.key is None:  # The partitioner would scatter these, and lose their order.
                details["partition"] = message.partition % partitions
            if keep_timestamps and message.timestamp_ms:
                details["timestamp"] = message.timestamp_ms
            yield Outgoing(max(clock_ms, self._earliest_ms) / 1000, message.key, message.value, details)


def _in_time_order(batches: Iterable[FixBatch]) -> Iterator[tuple[int, tuple[float, ...]]]:
    for part in sorted_parts((batch.values["time"], rows_of(batch)) for batch in batches):
        for rows in np.array_split(part, len(part) // 10_000 + 1):
            yield from rows.tolist()
