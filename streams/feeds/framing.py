"""Confluent's wire format: a zero byte, a schema id in four big-endian bytes, then the payload."""

HEADER_BYTES = 5


def unframed(message: bytes) -> bytes:
    """The JSON of one of our output messages, whether or not it was framed. No JSON starts with a zero byte."""
    return message[HEADER_BYTES:] if message[:1] == b"\0" else message
