"""The compiled map's file: a fixed prefix, a JSON header, and then arrays that are used where they lie."""

import json
import mmap
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from pif_engine.errors import PifError
from pif_engine.network.arrays import BOX, LINK, LINK_NAME, POINT, ROAD, TURN

FORMAT_VERSION = 1

_MAGIC = b"PIF-MAP\n"
_PREFIX = struct.Struct("<8sIIQ")  # Magic, version, length of the header, length of the arrays.
_ALIGNMENT = 64
_DTYPES: dict[str, Any] = {
    "points": POINT,
    "lon_lat": np.float64,
    "roads": ROAD,
    "links": LINK,
    "turns": TURN,
    "entries": np.int32,
    "boxes": BOX,
    "link_names": LINK_NAME,
    "link_id_text": np.uint8,
    "point_nodes": np.int64,
    "id_hashes": np.uint32,
    "links_by_id_hash": np.int32,
    "road_names": np.int32,
    "name_bounds": np.int64,
    "name_text": np.uint8,
}


class UnreadableMapFile(PifError):
    """The file is damaged, or is of another version."""


def encode_map(arrays: Mapping[str, np.ndarray], facts: Mapping[str, Any]) -> bytes:
    parts: list[bytes | memoryview] = []
    places, length = {}, 0
    for name, dtype in _DTYPES.items():
        stored = np.zeros(arrays[name].shape, dtype)  # Zeros, so that no stray memory is left in the records' padding.
        for field in stored.dtype.names or [...]:
            stored[field] = arrays[name][field]
        padding = bytes(-stored.nbytes % _ALIGNMENT)
        parts += [stored.reshape(-1).view(np.uint8).data, padding]
        places[name] = (length, stored.shape)
        length += stored.nbytes + len(padding)
    header = json.dumps({"facts": facts, "arrays": places}).encode()
    header += b" " * (-(_PREFIX.size + len(header)) % _ALIGNMENT)
    return b"".join([_PREFIX.pack(_MAGIC, FORMAT_VERSION, len(header), length), header, *parts])


def decode_map(buffer: bytes | mmap.mmap) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Read-only views of the buffer, and the facts that were stored with them."""
    try:
        magic, version, header_length, arrays_length = _PREFIX.unpack_from(buffer)
        start = _PREFIX.size + header_length
        if (magic, version, start + arrays_length) != (_MAGIC, FORMAT_VERSION, len(buffer)):
            raise UnreadableMapFile(f"not a whole compiled map of version {FORMAT_VERSION}")
        header = json.loads(buffer[_PREFIX.size : start])
        arrays = {}
        for name, dtype in _DTYPES.items():
            offset, shape = header["arrays"][name]
            arrays[name] = np.frombuffer(buffer, dtype, int(np.prod(shape)), start + offset).reshape(shape)
        return arrays, header["facts"]
    except (struct.error, ValueError, KeyError, TypeError) as error:
        raise UnreadableMapFile(f"the compiled map is damaged ({error})") from error
