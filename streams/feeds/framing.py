"""Confluent's wire format: a zero byte, a schema id in four big-endian bytes, then the payload."""

from pif_engine.errors import PifError
from pif_engine.jit.texts import Texts

_HEADER_BYTES = 5


def header_for(schema_id: int) -> bytes:
    return schema_id.to_bytes(_HEADER_BYTES)


def schema_id_of(message: bytes) -> int:
    if len(message) <= _HEADER_BYTES or message[0] != 0 or message[1] >= 0x80:
        raise PifError("the message lacks Schema Registry framing (a zero byte, then a schema id)")
    return int.from_bytes(message[:_HEADER_BYTES])


def unframed(message: bytes) -> bytes:
    """Returns the JSON of one of our output messages, whether or not it was framed. No JSON starts with a zero byte."""
    return message[_HEADER_BYTES:] if message[:1] == b"\0" else message


def all_unframed(messages: Texts) -> Texts:
    """Does what `unframed` does, to many messages."""
    is_framed = messages.starts < messages.ends
    is_framed[is_framed] = messages.content[messages.starts[is_framed]] == 0
    return messages._replace(starts=(messages.starts + _HEADER_BYTES * is_framed).clip(max=messages.ends))
