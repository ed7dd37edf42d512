"""A vehicle's stored state: a header, the squeezed window, and a CRC-32 of both. All numbers are little-endian.

The header is 24 bytes: `PV`, the version, 8 bytes each of the map's and the model's fingerprints, and 4 of the lenient
graph's. A packed window is the records of filter/records.py: the track, then layers, states, paths, path links and
pending fixes. Up to version 3 it is stored as it is, and from version 4 as squeezing.py describes.

Each layer keeps its raw fix, so that it can be matched again under another map or model.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from zlib_ng.zlib_ng import crc32

from pif_engine.errors import PifError
from pif_engine.state.layouts import COUNT_FIELDS, StoredWindow, read_window
from pif_engine.state.squeezing import in_one_array, restored, squeezed

STATE_VERSION = 4
_MAGIC = b"PV"
# A header holds the magic bytes, the version, and the fingerprints of the map, the model and the lenient graph.
_HEADERS = {1: struct.Struct("<2sH8s8s"), **dict.fromkeys((2, 3, 4), struct.Struct("<2sH8s8s4s"))}
_CHECKSUM_BYTES = 4
_LEAST_BYTES = 32
CRC_OF_SEALED = 0x2144DF1C
"""Any bytes that are followed by their own CRC-32 have this CRC-32."""
IMPOSSIBLE = "its content is impossible"


class UnreadableState(PifError):
    def __init__(self, vehicle_id: str, cause: str) -> None:
        super().__init__(f"the stored state of vehicle {vehicle_id!r} cannot be read: {cause}")
        self.vehicle_id = vehicle_id


class OpenState(bytes):
    """A packed window that a matcher of this process has made, and that the same matcher takes back unchecked."""

    __slots__ = ()


WINDOW_SPAN = np.dtype(
    [
        ("state_start", "i8"),
        ("state_end", "i8"),
        ("needs_check", "i8"),  # The window comes from stored bytes, so its indexes may be out of range.
        ("is_of_another_map", "i8"),  # The window holds only its track and the fixes that are to be matched again.
    ]
)
"""A row says where one vehicle's packed window lies. The span is empty for a vehicle that has no state."""


class _Converted(NamedTuple):
    packed: bytes
    # The link numbers in the state are those of another map, so the end of its route must be found by its place.
    is_of_another_map: bool = False


def make_header(map_fingerprint: bytes, model_fingerprint: bytes, lenient_fingerprint: bytes) -> bytes:
    return _HEADERS[STATE_VERSION].pack(_MAGIC, STATE_VERSION, map_fingerprint, model_fingerprint, lenient_fingerprint)


def seal(header: bytes, packed: bytes | memoryview) -> bytes:
    return b"".join((header, packed, crc32(packed, crc32(header)).to_bytes(_CHECKSUM_BYTES, "little")))


def sealed_states(header: bytes, states: Sequence[OpenState]) -> list[bytes]:
    return [seal(header, window) for window in squeezed(states)]


def open_states(
    vehicle_ids: Sequence[str], states: Sequence[bytes | None], own_header: bytes, lawful_link_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the packed windows in one array of bytes, and a WINDOW_SPAN for each vehicle. Raises UnreadableState."""
    spans = np.zeros(len(states), WINDOW_SPAN)
    ready: dict[int, bytes] = {}
    usual: dict[int, bytes] = {}
    for number, state in enumerate(states):
        if type(state) is OpenState:
            ready[number] = state
        elif state is None:
            continue
        elif state.startswith(own_header) and crc32(state) == CRC_OF_SEALED:
            usual[number] = state[len(own_header) : -_CHECKSUM_BYTES]
        else:
            ready[number], is_of_another_map = _converted(vehicle_ids[number], state, own_header, lawful_link_count)
            spans[number]["needs_check"], spans[number]["is_of_another_map"] = True, is_of_another_map
    packed, sizes = in_one_array(list(ready.values()))[0], list(map(len, ready.values()))
    if usual:
        more, more_sizes = restored(list(usual.values()))
        if not more_sizes.all():
            raise UnreadableState(vehicle_ids[list(usual)[more_sizes.argmin()]], IMPOSSIBLE)
        packed, sizes = np.concatenate([packed, more]) if ready else more, sizes + more_sizes.tolist()
        spans["needs_check"][list(usual)] = True
    numbers, bounds = np.array([*ready, *usual], np.int64), np.cumsum([0, *sizes])
    spans["state_start"][numbers], spans["state_end"][numbers] = bounds[:-1], bounds[1:]
    return packed, spans


def window_of(stored: bytes) -> StoredWindow:
    """Returns a state's window in the current layout. Raises ValueError if it has none, and checks no checksum."""
    if (version := _version_of(stored)) not in _HEADERS:
        raise ValueError(f"it has format version {version}, and this pif reads up to {STATE_VERSION}")
    body = stored[_HEADERS[version].size : -_CHECKSUM_BYTES]
    if version < 4:
        return read_window(body, version)
    packed, _ = restored([body])
    if not len(packed):
        raise ValueError(IMPOSSIBLE)
    return read_window(packed)


def _version_of(stored: bytes) -> int:
    return int.from_bytes(stored[2:4], "little")


def _converted(vehicle_id: str, stored: bytes, own_header: bytes, lawful_link_count: int) -> _Converted:
    """Opens a state of another version, map or model."""
    if len(stored) < _LEAST_BYTES or not stored.startswith(_MAGIC):
        raise UnreadableState(vehicle_id, "it is not a vehicle's state")
    version = _version_of(stored)
    if version in _HEADERS and crc32(stored) != CRC_OF_SEALED:
        raise UnreadableState(vehicle_id, "its checksum is wrong")
    try:
        window = window_of(stored)
    except ValueError as error:
        raise UnreadableState(vehicle_id, str(error)) from error
    _, _, own_map, own_model, own_lenient_map = _HEADERS[STATE_VERSION].unpack(own_header)
    _, _, its_map, its_model, *its_lenient_map = _HEADERS[version].unpack_from(stored)
    # The lawful links are numbered first, so they keep their numbers when only the lenient graph has changed.
    links = np.concatenate([window.track["emitted_link"], window.states["link"], window.route_links])
    is_same_map = its_map == own_map and (its_lenient_map in ([], [own_lenient_map]) or links.max() < lawful_link_count)
    if is_same_map and its_model == own_model and not len(window.pending):
        return _Converted(window.packed())
    return _Converted(_fixes_only(window), not is_same_map)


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
