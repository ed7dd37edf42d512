"""The recording format: JSON Lines, one Kafka message to a line, every byte kept.

Each line carries the version, so recordings stay valid when they are joined with cat or filtered with jq.
"""

import base64
import codecs
import contextlib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import orjson

from pif_engine.errors import PifError
from pif_engine.io.sources import Source
from pif_engine.io.unpacking import Damaged

VERSION = 1
VERSION_FIELD = "pif_recording"
_VALUE_START = re.compile(rb'"value"\s*:')


class RecordedMessage(NamedTuple):
    topic: str
    partition: int
    offset: int
    timestamp_ms: int | None
    key: bytes | None
    headers: list[tuple[str, bytes | None]]
    value: bytes | None


def encode_line(message: RecordedMessage) -> bytes:
    fields: dict[str, object] = {
        VERSION_FIELD: VERSION,
        "topic": message.topic,
        "partition": message.partition,
        "offset": message.offset,
        "timestamp_ms": message.timestamp_ms,
        **_bytes_field("key", message.key),
        "headers": [{"name": name, **_bytes_field("data", data)} for name, data in message.headers],
    }
    if message.value and _can_embed(message.value):
        fields["value"] = orjson.Fragment(message.value)
    else:
        fields |= _bytes_field("value", message.value)
    return orjson.dumps(fields, option=orjson.OPT_APPEND_NEWLINE)


def decode_line(line: bytes) -> RecordedMessage:
    """Returns a line's message. Raises ValueError for a damaged line, and PifError for a line of a later version."""
    fields = orjson.loads(line)
    if not isinstance(fields, dict) or type(fields.get(VERSION_FIELD)) is not int:
        raise ValueError("it is not a recorded message")
    if fields[VERSION_FIELD] != VERSION:
        raise PifError(f"the recording has version {fields[VERSION_FIELD]}, and this pif reads version {VERSION}")
    embedded = isinstance(fields.get("value"), dict | list)
    return RecordedMessage(
        _typed(fields, "topic", str),
        _whole(fields, "partition"),
        _whole(fields, "offset"),
        None if fields.get("timestamp_ms") is None else _whole(fields, "timestamp_ms"),
        _read_bytes(fields, "key"),
        [(_typed(header, "name", str), _read_bytes(header, "data")) for header in _typed(fields, "headers", list)],
        _embedded_bytes(line, fields["value"]) if embedded else _read_bytes(fields, "value"),
    )


def is_recording(head: bytes) -> bool:
    """Takes the first bytes of a file's content."""
    return f'"{VERSION_FIELD}"'.encode() in head.replace(b"\0", b"")  # Dropping the zero bytes makes UTF-16 readable.


def numbered_lines(source: Source, may_be_cut_short: bool) -> Iterator[tuple[int, bytes | PifError]]:
    """Yields the lines that are not blank. A crash leaves a recording cut short, so an error may end them."""
    number = 0
    try:
        for number, line in enumerate(source.lines(), 1):
            if not line.isspace():
                yield number, line.removeprefix(codecs.BOM_UTF8)
    except Damaged:
        if not may_be_cut_short:
            raise
        yield number + 1, PifError("the compressed file is cut short or damaged from here on")


def read_recording(source: Source) -> Iterator[tuple[int, RecordedMessage | str]]:
    """Yields each line's number, with its message or else the reason that it cannot be read."""
    for number, line in numbered_lines(source, may_be_cut_short=True):
        if isinstance(line, PifError):
            yield number, str(line)
            continue
        try:
            yield number, decode_line(line)
        except ValueError as error:
            yield number, str(error) if line.endswith(b"\n") else "the line is cut short"


def _can_embed(value: bytes) -> bool:
    """Whether the bytes are a JSON object or array that can stand in a line unchanged."""
    if value[:1] not in b"{[" or value[-1:] not in b"}]" or b"\n" in value or b"\r" in value:
        return False
    try:
        return len(orjson.loads(b"[%b]" % value)) == 1  # The value is tried as deeply nested as it will be in the line.
    except orjson.JSONDecodeError:
        return False


def _embedded_bytes(line: bytes, parsed: object) -> bytes:
    """Returns the value as it is written at the end of the line or, if a tool has moved it, an equal JSON text."""
    if start := _VALUE_START.search(line):
        written = line[start.end() : line.rindex(b"}")].strip()
        with contextlib.suppress(orjson.JSONDecodeError):
            if orjson.loads(written) == parsed:
                return written
    try:
        return bytes(memoryview(orjson.dumps(parsed)))  # The copy frees orjson's 4 KB buffer.
    except orjson.JSONEncodeError as error:
        raise ValueError(f"value cannot be written: {error}") from None


def _bytes_field(name: str, content: bytes | None) -> dict[str, str | None]:
    if content is None:
        return {name: None}
    with contextlib.suppress(UnicodeDecodeError):
        if b"\0" not in content:
            return {name: content.decode()}
    return {f"{name}_base64": base64.b64encode(content).decode()}


def _read_bytes(fields: dict[str, Any], name: str) -> bytes | None:
    if f"{name}_base64" in fields:
        return base64.b64decode(_typed(fields, f"{name}_base64", str), validate=True)
    return None if fields.get(name, "absent") is None else _typed(fields, name, str).encode()


def _whole(fields: dict[str, Any], name: str) -> int:
    if not 0 <= (number := _typed(fields, name, int)) < 2**63:
        raise ValueError(f"{name} is out of range")
    return number


def _typed(fields: object, name: str, kind: type) -> Any:
    if not isinstance(fields, dict) or type(fields.get(name)) is not kind:
        raise ValueError(f"{name} is missing or of the wrong type")
    return fields[name]
