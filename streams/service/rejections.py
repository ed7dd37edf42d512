"""Messages for the rejected topic. They hold no clock, so a repeat is the same to the byte."""

import base64
import logging
import zlib
from collections.abc import Callable
from typing import Any

import orjson

from streams.feeds.framing import unframed
from streams.runtime.job import SMALL_MESSAGE_BYTES, Output, Record, Table, wait_for_room
from streams.runtime.logs import warn_now_and_then
from streams.service import metrics

_MOST_VALUE_BYTES = 700_000  # In base 64, this still fits the megabyte that a broker takes by default.
_MOST_KEY_BYTES = 1024
_MOST_REASON_CHARACTERS = 1000
_LEAST_CUT_BYTES = 32
_LEAST_KEY_BYTES = 256  # A key is never cut to less than this, which is the length of the longest vehicle id.

log = logging.getLogger("pif")


class Rejections:
    def __init__(self, topic: str, frame: Callable[[bytes], bytes]) -> None:
        self._topic, self._frame = topic, frame

    def of_record(
        self,
        table: Table,
        code: str,
        reason: str,
        record: Record,
        vehicle_id: str | None = None,
        fix_index: int | None = None,
    ) -> Output:
        """Returns the rejection of a record. `fix_index` tells apart the rejections of single fixes of one message."""
        source = {"topic": table.topic, "partition": table.partition, "offset": record.offset}
        # The timestamp keeps ids apart when a topic is created again.
        message_id = f"{table.topic}/{table.partition}/{record.offset}@{record.timestamp_ms}"
        if fix_index is not None:
            message_id += f"/{code}-{fix_index}"
        return self._output(message_id, vehicle_id, code, reason, record.key, record.value, source)

    def of_state(self, reason: str, vehicle_id: str, state: bytes) -> Output:
        message_id = f"state/{vehicle_id}/{zlib.crc32(state):08x}"
        reason = f"the vehicle's stored state cannot be read, so it starts afresh: {reason}"
        return self._output(message_id, vehicle_id, "unreadable_state", reason, vehicle_id.encode(), state, None)

    def instead_of(self, output: Output) -> Output | None:
        """Returns what to send in place of an output that is too large for its topic.

        A rejection is cut, and anything else is rejected.
        """
        if output.topic == self._topic:
            return self._halved(output)
        if len(output.value) <= SMALL_MESSAGE_BYTES:
            wait_for_room(output)
        vehicle_id, checksum = output.key.decode(), zlib.crc32(output.value)
        reason = f"a message of {len(output.value):,} bytes is over the max.message.bytes of topic {output.topic}"
        message_id = f"output/{output.topic}/{vehicle_id}/{checksum:08x}"
        return self._output(message_id, vehicle_id, "too_large", reason, output.key, output.value, None)

    def _halved(self, rejection: Output) -> Output | None:
        message = orjson.loads(unframed(rejection.value))
        longest = max(("value_base64", "key_base64", "reason"), key=lambda name: len(message[name] or ""))
        if len(text := message[longest]) <= _LEAST_CUT_BYTES:
            log.error("topic %s refuses even the shortest form of rejection %s", self._topic, message["id"])
            return None
        message[longest] = text[: len(text) // 8 * 4]  # Base 64 comes in fours.
        message["truncated"] |= longest != "reason"
        return Output(self._topic, rejection.key[:_LEAST_KEY_BYTES], self._frame(orjson.dumps(message)))

    def _output(
        self,
        message_id: str,
        vehicle_id: str | None,
        code: str,
        reason: str,
        key: bytes | None,
        value: bytes | None,
        source: dict[str, Any] | None,
    ) -> Output:
        reason = reason[:_MOST_REASON_CHARACTERS].encode(errors="backslashreplace").decode()
        message = {
            "id": message_id,
            "vehicle_id": vehicle_id,
            "code": code,
            "reason": reason,
            "key_base64": _base64(key, _MOST_KEY_BYTES),
            "value_base64": _base64(value, _MOST_VALUE_BYTES),
            "truncated": len(key or b"") > _MOST_KEY_BYTES or len(value or b"") > _MOST_VALUE_BYTES,
            "source": source,
        }
        metrics.REJECTED.labels(code).inc()
        warn_now_and_then(code, f"sent {message_id} to {self._topic}: {reason}")
        # A compacted topic refuses a message that has no key.
        sent_key = vehicle_id.encode() if vehicle_id else (key or message_id.encode())[:_MOST_KEY_BYTES]
        return Output(self._topic, sent_key, self._frame(orjson.dumps(message)))


def _base64(raw: bytes | None, most_bytes: int) -> str | None:
    return None if raw is None else base64.b64encode(raw[:most_bytes]).decode()
