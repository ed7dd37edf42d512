"""Many Kafka records as arrays, so that reading or sending one needs no Python object for it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from aiokafka.record.util import decode_varint, encode_varint

from pif_engine.jit.texts import Buffer, Texts
from pif_engine.network.indexing import chosen_rows, concatenated_rows, starts_of

ABSENT = -1
"""This is the size of a key or a value that is null."""

RECORD = np.dtype(
    [
        ("offset", "i8"),
        ("timestamp_ms", "i8"),
        *[(f"{part}_{field}", "i8") for part in ("key", "value", "headers") for field in ("start", "size")],
    ]
)


class KafkaRecord(NamedTuple):
    """One record. Its headers stay as Kafka encodes them, and are empty if there are none: see `header_value`."""

    key: bytes | None
    value: bytes | None
    headers: bytes = b""
    offset: int = 0
    timestamp_ms: int = 0


@dataclass(frozen=True)
class Records:
    """Each of the RECORD `rows` says where the parts of one record lie in the three buffers, which may be one.

    `value_prefix` stands before every value, as the id of a registered schema does.
    """

    rows: np.ndarray
    keys: Buffer = b""
    values: Buffer = b""
    headers: Buffer = b""
    value_prefix: bytes = b""

    @classmethod
    def of(cls, records: Iterable[KafkaRecord]) -> "Records":
        keys, values, headers, offsets, timestamps_ms = list(zip(*records, strict=True)) or [()] * 5
        made = cls.of_columns(keys, values, headers)
        made.rows["offset"], made.rows["timestamp_ms"] = offsets, timestamps_ms
        return made

    @classmethod
    def of_columns(
        cls, keys: Sequence[bytes | None], values: Sequence[bytes | None], headers: Sequence[bytes] = ()
    ) -> "Records":
        rows = np.zeros(len(keys), RECORD)
        joined_keys, rows["key_start"], rows["key_size"] = joined(keys)
        joined_values, rows["value_start"], rows["value_size"] = joined(values)
        if not headers:
            return cls(rows, joined_keys, joined_values)
        joined_headers, rows["headers_start"], rows["headers_size"] = joined(headers)
        return cls(rows, joined_keys, joined_values, joined_headers)

    @classmethod
    def of_texts(cls, keys: Texts, values: Texts, value_prefix: bytes = b"") -> "Records":
        rows = np.zeros(len(keys.starts), RECORD)
        rows["key_start"], rows["key_size"] = keys.starts, keys.ends - keys.starts
        rows["value_start"], rows["value_size"] = values.starts, values.ends - values.starts
        return cls(rows, keys.content.data, values.content.data, value_prefix=value_prefix)

    @classmethod
    def concatenated(cls, parts: Sequence["Records"]) -> "Records":
        """Returns the keys and values of all parts, which must have no headers and no prefix."""
        rows = concatenated_rows([each.rows for each in parts])
        counts, buffers = [len(each) for each in parts], {}
        for name in ("key", "value"):
            own = [each._buffer(name) for each in parts]
            rows[f"{name}_start"] += np.repeat(starts_of(np.array([len(each) for each in own])), counts)
            buffers[name] = b"".join(own)
        return cls(rows, buffers["key"], buffers["value"])

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: slice | np.ndarray) -> "Records":
        """Returns some of the records, without copying their bytes."""
        rows = self.rows[chosen] if isinstance(chosen, slice) else chosen_rows(self.rows, chosen)
        return Records(rows, self.keys, self.values, self.headers, self.value_prefix)

    def __iter__(self) -> Iterator[KafkaRecord]:
        rows, values = self.rows, self.part("value")
        if self.value_prefix:
            values = [None if value is None else self.value_prefix + value for value in values]
        columns = self.part("key"), values, self.part("headers"), rows["offset"].tolist(), rows["timestamp_ms"].tolist()
        return map(KafkaRecord._make, zip(*columns, strict=True))

    def part(self, name: str) -> list[bytes | None]:
        """Returns the "key", the "value" or the "headers" of every record."""
        spans = zip(self.rows[f"{name}_start"].tolist(), self.rows[f"{name}_size"].tolist(), strict=True)
        content = bytes(self._buffer(name))
        return [None if size == ABSENT else content[start : start + size] for start, size in spans]

    def texts(self, name: str) -> Texts:
        """Returns the same as `part`, in the form that kernels take. A null is empty there."""
        starts = self.rows[f"{name}_start"]
        return Texts.of(self._buffer(name), starts, starts + np.maximum(self.rows[f"{name}_size"], 0))

    def _buffer(self, name: str) -> Buffer:
        return {"key": self.keys, "value": self.values, "headers": self.headers}[name]


NO_RECORDS = Records(np.zeros(0, RECORD))


def joined(parts: Sequence[bytes | None]) -> tuple[bytes, np.ndarray, np.ndarray]:
    """Returns the parts in one buffer, and the start and the size of each."""
    try:
        sizes = np.fromiter(map(len, parts), np.int64, len(parts))  # type: ignore[arg-type]
    except TypeError:  # A null is rare, and looking for one first would take as long again.
        sizes = np.array([ABSENT if part is None else len(part) for part in parts], np.int64)
    taken = np.maximum(sizes, 0)
    return b"".join(filter(None, parts)), np.cumsum(taken) - taken, sizes


def headers_named(name: str, values: Iterable[bytes]) -> list[bytes]:
    """Returns, for each value, the encoded headers of a record that has only this header. Values are under 64 bytes."""
    front = bytearray()
    encode_varint(1, front.append)
    encode_varint(len(name), front.append)
    pattern = bytes(front) + name.encode("ascii") + b"%c%b"
    # Kafka writes a small size as one byte that holds twice the size.
    return [pattern % (2 * len(value), value) for value in values]


def header_value(headers: bytes, name: str) -> bytes | None:
    """Returns the value of the last header of that name, if there is one."""
    if not headers:
        return None
    encoded, found = bytearray(headers), None
    count, at = decode_varint(encoded, 0)
    for _ in range(count):
        name_size, name_at = decode_varint(encoded, at)
        value_size, value_at = decode_varint(encoded, name_at + name_size)
        at = value_at + max(value_size, 0)
        if headers[name_at : name_at + name_size] == name.encode():
            found = None if value_size == ABSENT else headers[value_at:at]
    return found
