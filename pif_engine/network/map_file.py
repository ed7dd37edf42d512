"""The compiled map's file: a fixed prefix, a JSON header, and then arrays that are used where they lie."""

import hashlib
import json
import mmap
import struct
from collections.abc import Mapping
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from pif_engine.errors import PifError
from pif_engine.network import older_maps
from pif_engine.network.arrays import BOX, LEAF, LINK, OWN_NAME, PART, POINT, ROAD, ROAD_NAME, TURN

FORMAT_VERSION = 3
MAGIC = b"PIF-MAP\n"

# The prefix holds the magic bytes, the version, the length of the header and the length of the arrays.
_PREFIX = struct.Struct("<8sIIQ")
_ALIGNMENT = 64
# What the search reads comes first. The rest stays on disk until it is asked for.
_ARRAYS: dict[str, Any] = {
    "boxes": BOX,
    "leaves": LEAF,
    "points": POINT,
    "roads": ROAD,
    "links": LINK,
    "turns": TURN,
    "parts": PART,
    "extra_boxes": BOX,
    "extra_leaves": LEAF,
    "road_names": ROAD_NAME,
    "own_names": OWN_NAME,
    "own_id_text": np.uint8,
    "roads_by_way": np.int32,
    "own_id_hashes": np.uint32,
    "links_by_id_hash": np.int32,
    "inner_nodes": np.int64,  # These are the node ids of the points between each road's ends.
    "street_numbers": np.int32,  # Each road has the number of its street's name.
    "street_bounds": np.int64,
    "street_text": np.uint8,
}
_DTYPES = {**older_maps.DTYPES, FORMAT_VERSION: _ARRAYS}
_REMEDY = "make it again with `pif map compile MAP -o FILE`"


class UnreadableMapFile(PifError):
    """The file is damaged, or is of a later version."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}; {_REMEDY}")


class CompiledMap(NamedTuple):
    arrays: Mapping[str, np.ndarray]
    facts: Mapping[str, Any]


def write_map(file: BinaryIO, compiled: CompiledMap) -> None:
    arrays = {name: np.ascontiguousarray(compiled.arrays[name], dtype) for name, dtype in _ARRAYS.items()}
    places, length = {}, 0
    for name, array in arrays.items():
        places[name] = (length, array.shape)
        length += array.nbytes + -array.nbytes % _ALIGNMENT
    header = json.dumps({"facts": {**compiled.facts, "checksum": checksum(arrays)}, "arrays": places}).encode()
    header += b" " * (-(_PREFIX.size + len(header)) % _ALIGNMENT)
    file.write(_PREFIX.pack(MAGIC, FORMAT_VERSION, len(header), length) + header)
    for array in arrays.values():
        file.write(array.view(np.uint8).data)
        file.write(bytes(-array.nbytes % _ALIGNMENT))


def checksum(arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in _ARRAYS:
        digest.update(arrays[name].view(np.uint8).data)
    return digest.hexdigest()[:32]


def decode_map(buffer: bytes | mmap.mmap) -> CompiledMap:
    """Returns read-only views of the buffer's arrays, and the facts that were stored with them."""
    try:
        magic, version, header_length, arrays_length = _PREFIX.unpack_from(buffer)
        start = _PREFIX.size + header_length
        if magic == MAGIC and version not in _DTYPES:
            raise UnreadableMapFile(
                f"it is a compiled map of version {version}, and this pif reads up to {FORMAT_VERSION}"
            )
        if (magic, start + arrays_length) != (MAGIC, len(buffer)):
            raise UnreadableMapFile("it is not a whole compiled map")
        header = json.loads(buffer[_PREFIX.size : start])
        arrays, facts = {}, header["facts"]
        for name, dtype in _DTYPES[version].items():
            offset, shape = header["arrays"][name]
            arrays[name] = np.frombuffer(buffer, dtype, int(np.prod(shape)), start + offset).reshape(shape)
        if version < FORMAT_VERSION:
            arrays, facts = older_maps.converted(arrays, facts)
            facts["checksum"] = checksum(arrays)
        return CompiledMap(arrays, facts)
    except (struct.error, ValueError, KeyError, TypeError, IndexError) as error:
        raise UnreadableMapFile(f"the compiled map is damaged ({error})") from error
