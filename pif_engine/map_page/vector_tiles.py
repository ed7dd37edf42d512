"""Writes lines as a Mapbox vector tile: https://github.com/mapbox/vector-tile-spec/tree/master/2.1

A tile's features are nothing but variable-length integers, so all of them are written at once with arrays. The usual
library takes a Python object for each, and a tile of a city has tens of thousands.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pif_engine.network.indexing import changes, ranges, starts_of

EXTENT = 4096

# Each of these is the key of a field in the format's Protocol Buffers schema.
_LAYER, _VERSION, _NAME, _FEATURE, _KEY, _VALUE, _EXTENT = 0x1A, 0x78, 0x0A, 0x12, 0x1A, 0x22, 0x28
_TAGS, _TYPE, _GEOMETRY, _STRING_VALUE, _UNSIGNED_VALUE = 0x12, 0x18, 0x22, 0x0A, 0x28
_LINE_STRING, _MOVE_TO_ONE_POINT, _LINE_TO = 2, 9, 2


class Lines(NamedTuple):
    xy: np.ndarray  # These are whole numbers, from 0 to EXTENT inside the tile, line after line.
    point_counts: np.ndarray


def encode_tile(layer: str, lines: Lines, properties: Mapping[str, np.ndarray]) -> bytes:
    """Returns a tile with one layer. A property has a string, or a whole number from 0 on, for each line.

    Lines that have no length at this scale are left out.
    """
    owners = np.repeat(np.arange(len(lines.point_counts)), lines.point_counts)
    is_kept = changes(owners) | changes(lines.xy[:, 0]) | changes(lines.xy[:, 1])
    counts = np.bincount(owners[is_kept], minlength=len(lines.point_counts))
    is_shown = counts > 1
    if not is_shown.any():
        return b""
    values, tags = list[bytes](), []
    for key, column in enumerate(properties.values()):
        distinct, places = np.unique(column[is_shown], return_inverse=True)
        tags += [np.full(len(places), key), len(values) + places]
        values += map(_value, distinct.tolist())
    features = _features(Lines(lines.xy[is_kept & is_shown[owners]], counts[is_shown]), np.column_stack(tags))
    head = bytes([_VERSION, 2]) + _field(_NAME, layer.encode()) + bytes([_EXTENT]) + _varint(EXTENT)
    tables = [*(_field(_KEY, key.encode()) for key in properties), *(_field(_VALUE, value) for value in values)]
    return _field(_LAYER, b"".join([head, features, *tables]))


def _features(lines: Lines, tags: np.ndarray) -> bytes:
    firsts, counts = starts_of(lines.point_counts), lines.point_counts
    moves = np.diff(lines.xy, axis=0, prepend=0)
    moves[firsts] = lines.xy[firsts]
    zigzag = (moves << 1) ^ (moves >> 63)
    line_to = (counts - 1) << 3 | _LINE_TO
    geometry_bytes = 1 + _sizes(line_to) + np.add.reduceat(_sizes(zigzag).sum(axis=1), firsts)
    tag_bytes = _sizes(tags).sum(axis=1)
    feature_bytes = 4 + _sizes(tag_bytes) + tag_bytes + _sizes(geometry_bytes) + geometry_bytes
    columns = [_FEATURE, feature_bytes, _TAGS, tag_bytes, *tags.T, _TYPE, _LINE_STRING, _GEOMETRY, geometry_bytes]
    heads = np.column_stack(np.broadcast_arrays(*columns, _MOVE_TO_ONE_POINT, *zigzag[firsts].T, line_to))
    rest_counts, width = 2 * (counts - 1), heads.shape[1]
    starts, numbers = starts_of(width + rest_counts), np.empty(heads.size + rest_counts.sum(), np.int64)
    numbers[starts[:, None] + np.arange(width)] = heads
    numbers[ranges(starts + width, rest_counts)] = np.delete(zigzag, firsts, axis=0).ravel()
    sizes = _sizes(numbers)
    left = np.repeat(numbers, sizes) >> 7 * ranges(np.zeros_like(sizes), sizes)
    return (left & 0x7F | (left > 0x7F) << 7).astype(np.uint8).tobytes()


def _sizes(numbers: np.ndarray) -> np.ndarray:
    """Returns how many bytes each number takes, at seven bits to a byte."""
    return 1 + np.searchsorted(1 << 7 * np.arange(1, 9), numbers, "right")


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + _varint(number >> 7)


def _field(key: int, content: bytes) -> bytes:
    return bytes([key]) + _varint(len(content)) + content


def _value(value: str | int) -> bytes:
    return (
        _field(_STRING_VALUE, value.encode()) if isinstance(value, str) else bytes([_UNSIGNED_VALUE]) + _varint(value)
    )
