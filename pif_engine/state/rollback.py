"""Wraps a vehicle's state so that the release which reads only version 2 can take the vehicle over.

A wrapper is a state of version 2 from an unknown map. Of such a state that release reads only the track and the fixes,
which it matches again, and it ignores any bytes after them. The real state travels in those bytes, so this release
loses nothing by storing it this way.
"""

import struct

import numpy as np

from pif_engine.filter.records import NEVER_MS, OFF_MAP, TimedFix
from pif_engine.state.layouts import _LAYOUTS, COUNT_FIELDS
from pif_engine.state.stored import _CHECKSUM_BYTES, _HEADERS, _MAGIC, seal, window_of

WRAPPER_HEADER = _HEADERS[2].pack(_MAGIC, 2, b"", b"", b"")
_DTYPES: list[np.dtype[np.void]] = [np.dtype(each) for each in _LAYOUTS[2]]
_TRACK, _LAYER, _STATE = _DTYPES[:3]
_TRACK_FIELDS = [name for name in _TRACK.names or () if name not in COUNT_FIELDS]
_FIX_FIELDS = list(TimedFix._fields)
_LENGTHS = struct.Struct("<II")


def wrapped(state: bytes, attachment: bytes) -> bytes:
    """Returns a wrapper from which `unwrapped_state` gets both arguments back. The state may be empty."""
    return seal(WRAPPER_HEADER, _outline(state) + state + attachment + _LENGTHS.pack(len(state), len(attachment)))


def unwrapped_state(wrapper: bytes) -> tuple[bytes, bytes]:
    end = len(wrapper) - _CHECKSUM_BYTES - _LENGTHS.size
    state_bytes, attachment_bytes = _LENGTHS.unpack_from(wrapper, end)
    middle = end - attachment_bytes
    return wrapper[middle - state_bytes : middle], wrapper[middle:end]


def _outline(state: bytes) -> bytes:
    """Returns a window of version 2 with a layer for each fix, and one state that says whether any was on a road."""
    track = np.zeros(1, _TRACK)
    try:
        window = window_of(state)
    except ValueError:  # There is no state, or one that the engine will reject when it meets it.
        for name in ("last_ms", "before_gap_ms", "trajectory_ms", "emitted_ms"):
            track[name] = NEVER_MS
        track["emitted_link"] = track["emitted_state"] = -1
        return track.tobytes()
    layers, states = np.zeros(len(window.layers), _LAYER), np.zeros(1, _STATE)
    track[_TRACK_FIELDS], layers[_FIX_FIELDS] = window.track[_TRACK_FIELDS], window.layers[_FIX_FIELDS]
    track["layer_count"], track["state_count"] = len(layers), 1
    states["link"] = OFF_MAP if (window.states["link"] == OFF_MAP).all() else 0
    return track.tobytes() + layers.tobytes() + states.tobytes()
