"""A vehicle's stored state: a header, the packed window, and a CRC-32 of both. All numbers are little-endian.

The header is 24 bytes: `PV`, the version, 8 bytes each of the map's and the model's fingerprints, and 4 of the lenient
graph's. The records of filter/records.py follow: the track, then layers, states, paths, path links and pending fixes.
Each layer keeps its raw fix, so that it can be matched again under another map or model.
"""

import struct
from typing import NamedTuple

import numpy as np
from zlib_ng.zlib_ng import crc32

from pif_engine.errors import PifError
from pif_engine.state.layouts import COUNT_FIELDS, StoredWindow, read_window

STATE_VERSION = 3
_MAGIC = b"PV"
# A header holds the magic bytes, the version, and the fingerprints of the map, the model and the lenient graph.
_HEADERS = {1: struct.Struct("<2sH8s8s"), 2: struct.Struct("<2sH8s8s4s"), 3: struct.Struct("<2sH8s8s4s")}
_CHECKSUM_BYTES = 4
_LEAST_BYTES = 100


class UnreadableState(PifError):
    def __init__(self, vehicle_id: str, cause: str) -> None:
        super().__init__(f"the stored state of vehicle {vehicle_id!r} cannot be read: {cause}")
        self.vehicle_id = vehicle_id


class OpenedState(NamedTuple):
    packed: bytes
    # The link numbers in the state are those of another map, so the end of its route must be found by its place.
    is_of_another_map: bool = False


def make_header(map_fingerprint: bytes, model_fingerprint: bytes, lenient_fingerprint: bytes) -> bytes:
    return _HEADERS[STATE_VERSION].pack(_MAGIC, STATE_VERSION, map_fingerprint, model_fingerprint, lenient_fingerprint)


def seal(header: bytes, packed: bytes | memoryview) -> bytes:
    return b"".join((header, packed, crc32(packed, crc32(header)).to_bytes(_CHECKSUM_BYTES, "little")))


def open_state(vehicle_id: str, stored: bytes, own_header: bytes, lawful_link_count: int) -> OpenedState:
    if len(stored) < _LEAST_BYTES or not stored.startswith(_MAGIC):
        raise UnreadableState(vehicle_id, "it is not a vehicle's state")
    version = int.from_bytes(stored[2:4], "little")
    if version not in _HEADERS:
        raise UnreadableState(vehicle_id, f"it has format version {version}, and this pif reads up to {STATE_VERSION}")
    if crc32(stored[:-_CHECKSUM_BYTES]) != int.from_bytes(stored[-_CHECKSUM_BYTES:], "little"):
        raise UnreadableState(vehicle_id, "its checksum is wrong")
    packed = stored[_HEADERS[version].size : -_CHECKSUM_BYTES]
    if stored.startswith(own_header):
        return OpenedState(packed)
    try:
        window = read_window(packed, version=version)
    except ValueError as error:
        raise UnreadableState(vehicle_id, str(error)) from error
    _, _, own_map, own_model, own_lenient_map = _HEADERS[STATE_VERSION].unpack(own_header)
    _, _, its_map, its_model, *its_lenient_map = _HEADERS[version].unpack_from(stored)
    # The lawful links are numbered first, so they keep their numbers when only the lenient graph has changed.
    links = np.concatenate([window.track["emitted_link"], window.states["link"], window.route_links])
    is_same_map = its_map == own_map and (its_lenient_map in ([], [own_lenient_map]) or links.max() < lawful_link_count)
    if is_same_map and its_model == own_model and not len(window.pending):
        return OpenedState(window.packed())
    return OpenedState(_fixes_only(window), not is_same_map)


def _fixes_only(window: StoredWindow) -> bytes:
    """Returns a window with only its track and its fixes.

    Link numbers and scores mean nothing under another map or model, but the fixes can be matched again.
    """
    track, fixes = window.track.copy(), window.fixes()
    for count_field in COUNT_FIELDS:
        track[count_field] = 0
    track["emitted_state"] = -1
    if len(window.layers) == 0:
        track["emitted_link"] = -1
        return track.tobytes()
    track["pending_count"] = len(fixes)
    return track.tobytes() + fixes.tobytes()
