"""Finds the places of some nodes in a PBF file, one block of the file at a time.

osmium's own index holds every node of the file, and its Python loop is too slow for them all. So the usual kind of
block, which has its nodes in three packed columns, is decoded here with numpy. osmium reads any other kind.
"""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import osmium

from pif_engine.network.indexing import distinct, pieces_of, places_in

_NOWHERE = np.iinfo(np.int32).max
_NANODEGREES_PER_UNIT = 100
# These are the numbers of the fields in the format's fileformat.proto and osmformat.proto.
_HEADER_TYPE, _HEADER_DATA_SIZE = 1, 3
_BLOB_ZLIB = 3
_BLOCK_GROUP, _BLOCK_GRANULARITY, _BLOCK_LAT_OFFSET, _BLOCK_LON_OFFSET = 2, 17, 19, 20
_GROUP_PLAIN_NODES, _GROUP_DENSE_NODES = 1, 2
_DENSE_IDS, _DENSE_LATS, _DENSE_LONS = 1, 8, 9


def locate_nodes(path: Path, nodes: np.ndarray) -> np.ndarray:
    """Returns the x and y of each node, which are out of range if the file lacks it. osmium must have read the file."""
    wanted = distinct(nodes)
    x_y = np.full((len(wanted), 2), _NOWHERE, np.int32)
    for ids, lons, lats in _blocks_of_nodes(path):
        places = places_in(wanted, ids)
        x_y[places[places >= 0]] = np.column_stack([lons, lats])[places >= 0].clip(-_NOWHERE, _NOWHERE)
    return np.concatenate([x_y[wanted.searchsorted(nodes[each])] for each in pieces_of(len(nodes))])


def _blocks_of_nodes(path: Path) -> Iterator[np.ndarray]:
    """Yields the ids, longitudes and latitudes of each block's nodes, as three rows."""
    file_header = b""
    with path.open("rb") as file:
        while length := file.read(4):
            header = file.read(int.from_bytes(length, "big"))
            facts = dict(_fields(memoryview(header)))
            blob = file.read(facts[_HEADER_DATA_SIZE])
            if facts[_HEADER_TYPE] == b"OSMHeader":
                file_header = length + header + blob
                continue
            packed = dict(_fields(memoryview(blob))).get(_BLOB_ZLIB)
            columns = None if packed is None else _dense_nodes(memoryview(zlib.decompress(packed)))
            yield _read_by_osmium(file_header + length + header + blob) if columns is None else columns


def _dense_nodes(block: memoryview) -> np.ndarray | None:
    """Returns the block's nodes, or None unless they are stored in the usual way."""
    fields = list(_fields(block))
    settings, parts = dict(fields), [np.zeros((3, 0), np.int64)]
    is_scaled = settings.get(_BLOCK_GRANULARITY, _NANODEGREES_PER_UNIT) != _NANODEGREES_PER_UNIT
    if is_scaled or settings.get(_BLOCK_LAT_OFFSET) or settings.get(_BLOCK_LON_OFFSET):
        return None
    for group in (value for number, value in fields if number == _BLOCK_GROUP):
        for kind, content in _fields(group):
            if kind == _GROUP_PLAIN_NODES:
                return None
            if kind != _GROUP_DENSE_NODES:
                break  # A group holds only one kind of element.
            dense = dict(_fields(content))
            if _DENSE_IDS in dense:
                parts.append(np.array([_running_sums(dense[each]) for each in (_DENSE_IDS, _DENSE_LONS, _DENSE_LATS)]))
    return np.hstack(parts)


def _read_by_osmium(content: bytes) -> np.ndarray:
    nodes: Any = osmium.FileProcessor(osmium.io.FileBuffer(content, "pbf"), osmium.osm.NODE)
    return np.array([(node.id, node.location.x, node.location.y) for node in nodes], np.int64).reshape(-1, 3).T


def _running_sums(packed: memoryview) -> np.ndarray:
    """Decodes a column that holds the differences between its values, as signed variable-length integers."""
    data = np.frombuffer(packed, np.uint8)
    ends = np.flatnonzero(data < 128) + 1
    lengths = np.diff(ends, prepend=0)
    shifts = 7 * (np.arange(len(data)) - np.repeat(ends - lengths, lengths))
    values = np.add.reduceat((data & 127).astype(np.uint64) << shifts.astype(np.uint64), ends - lengths)
    return np.cumsum((values >> 1).astype(np.int64) ^ -(values & 1).astype(np.int64))


def _fields(message: memoryview) -> Iterator[tuple[int, Any]]:
    """Yields the number and the value of each field of a protocol buffer. A value is an integer, or else bytes."""
    at = 0
    while at < len(message):
        key, at = _integer_at(message, at)
        number, wire_type = divmod(key, 8)
        if wire_type in (1, 5):  # These are numbers of a fixed size, which the format does not use.
            at += 8 if wire_type == 1 else 4
            continue
        value, at = _integer_at(message, at)
        yield number, message[at : at + value] if wire_type else value
        at += value if wire_type else 0


def _integer_at(message: memoryview, at: int) -> tuple[int, int]:
    value = shift = 0
    while message[at] >= 128:
        value, shift, at = value | (message[at] - 128) << shift, shift + 7, at + 1
    return value | message[at] << shift, at + 1
