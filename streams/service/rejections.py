"""Messages for the rejected topic. They hold no clock, so a repeat is the same to the byte."""

import base64
import logging
import time
import zlib
from collections.abc import Callable
from typing import Any

import orjson

from streams.runtime.job import Output, Record, Table
from streams.service import metrics

_MOST_VALUE_BYTES = 700_000  # In base 64, this still fits the megabyte that a broker takes by default.
_MOST_KEY_BYTES = 1024
_MOST_REASON_CHARACTERS = 1000
_WARNING_INTERVAL_S = 60.0

log = logging.getLogger("pif")
_warned_at: dict[str, float] = {}


def warn_now_and_then(kind: str, message: str) -> None:
    now = time.monotonic()
    if kind not in _warned_at or now - _warned_at[kind] >= _WARNING_INTERVAL_S:
        _warned_at[kind] = now
        log.warning("%s", message)


class Rejections:
    """For the records of one partition."""

    def __init__(self, topic: str, frame: Callable[[bytes], bytes], source: Table) -> None:
        self._topic, self._frame, self._source = topic, frame, source

    def of_record(
        self, code: str, reason: str, record: Record, vehicle_id: str | None = None, fix_index: int | None = None
    ) -> Output:
        """`fix_index` tells apart the rejections of single fixes of one message."""
        source = {"topic": self._source.topic, "partition": self._source.partition, "offset": record.offset}
        # The timestamp keeps ids apart when a topic is created again.
        message_id = f"{self._source.topic}/{self._source.partition}/{record.offset}@{record.timestamp_ms}"
        if fix_index is not None:
            message_id += f"/{code}-{fix_index}"
        return self._output(message_id, vehicle_id, code, reason, record.key, record.value, source)

    def of_state(self, reason: str, vehicle_id: str, state: bytes) -> Output:
        message_id = f"state/{vehicle_id}/{zlib.crc32(state):08x}"
        reason = f"the vehicle's stored state cannot be read, so it starts afresh: {reason}"
        return self._output(message_id, vehicle_id, "unreadable_state", reason, vehicle_id.encode(), state, None)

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
        sent_key = vehicle_id.encode() if vehicle_id else (key or b"")[:_MOST_KEY_BYTES]
        return Output(self._topic, sent_key, self._frame(orjson.dumps(message)))


def _base64(raw: bytes | None, most_bytes: int) -> str | None:
    return None if raw is None else base64.b64encode(raw[:most_bytes]).decode()
