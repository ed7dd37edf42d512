"""A window as bytes: its track, then the used rows of its five arrays."""

import numpy as np

from pif_engine.discovery.scratch import MAX_STATES
from pif_engine.filter.records import LAYER, MAX_OPTIONAL, OFF_MAP, PATH, PENDING_FIX, STATE, TRACK
from pif_engine.filter.window import Window, span_of, state_at
from pif_engine.jit import BufferFull, Record, subroutine
from pif_engine.jit.memory import copy_bytes
from pif_engine.model.thresholds import MAX_TIED_FIXES, MAX_WAIT_MS, TIED_STEP_MS

_TRACK_BYTES, _LAYER_BYTES, _STATE_BYTES = TRACK.itemsize, LAYER.itemsize, STATE.itemsize
_PATH_BYTES, _LINK_BYTES, _PENDING_BYTES = PATH.itemsize, 4, PENDING_FIX.itemsize
_LATEST_MS = 1 << 48


class UnsoundWindow(Exception):
    """The bytes do not describe a lattice on this map."""


@subroutine
def packed_size(track: Record) -> int:
    size = _TRACK_BYTES + track.layer_count * _LAYER_BYTES + track.state_count * _STATE_BYTES
    return size + track.path_count * _PATH_BYTES + track.link_count * _LINK_BYTES + track.pending_count * _PENDING_BYTES


@subroutine
def pack(window: Window, into: np.ndarray, at: int) -> int:
    track = window.track
    copy_bytes(into, at, track, 0, _TRACK_BYTES)
    at = _put(into, at + _TRACK_BYTES, window.layers, track.layer_count)
    at = _put(into, at, window.states, track.state_count)
    at = _put(into, at, window.paths, track.path_count)
    at = _put(into, at, window.route_links, track.link_count)
    return _put(into, at, window.pending, track.pending_count)


@subroutine
def unpack(packed: np.ndarray, window: Window) -> None:
    track = window.track
    if len(packed) < _TRACK_BYTES:
        raise UnsoundWindow
    copy_bytes(track, 0, packed, 0, _TRACK_BYTES)
    least = min(track.layer_count, track.state_count, track.path_count, track.link_count, track.pending_count)
    if least < 0 or packed_size(track) != len(packed):
        raise UnsoundWindow
    if track.layer_count > len(window.layers):
        raise BufferFull("layers")
    if track.state_count > len(window.states):
        raise BufferFull("states")
    if track.path_count >= len(window.paths):
        raise BufferFull("paths")
    if track.link_count > len(window.route_links):
        raise BufferFull("route_links")
    if track.pending_count > len(window.pending):
        raise BufferFull("pending")
    at = _get(packed, _TRACK_BYTES, window.layers, track.layer_count)
    at = _get(packed, at, window.states, track.state_count)
    at = _get(packed, at, window.paths, track.path_count)
    at = _get(packed, at, window.route_links, track.link_count)
    _get(packed, at, window.pending, track.pending_count)


@subroutine
def _put(into: np.ndarray, at: int, rows: np.ndarray, count: int) -> int:
    copy_bytes(into, at, rows, 0, count * rows.itemsize)
    return at + count * rows.itemsize


@subroutine
def _get(packed: np.ndarray, at: int, rows: np.ndarray, count: int) -> int:
    copy_bytes(rows, 0, packed, at, count * rows.itemsize)
    return at + count * rows.itemsize


@subroutine
def is_sound(window: Window, links: np.ndarray) -> bool:
    """Whether every index in a window is in range, which must be checked here because kernels do not check bounds."""
    track, state_count, path_count, link_count = window.track, 0, 0, 0
    is_good = is_route_end_sound(track, links)
    is_good &= are_pending_fixes_sound(window) and track.pending_count == 0
    is_good &= 0 <= track.tied_count < max(track.layer_count, 1) and 0 <= track.left_out_count < 1 << 30
    for i in range(track.link_count):
        is_good &= 0 <= window.route_links[i] < len(links)
    for i in range(track.state_count):
        state = window.states[i]
        is_good &= _is_on_link(links, state.link, state.offset_m) or (state.link == OFF_MAP and state.age_ms == 0)
        is_good &= abs(state.east_m) + abs(state.north_m) < 1e5 and abs(state.prepaid) < 1e9
        is_good &= 0 <= state.age_ms < 1 << 30 and 0 <= state.wrong_count <= min(state.age_ms, 1 << 20)
        is_good &= abs(state.log_weight) < 1e30 and abs(state.forward) < 1e30 and -1e30 < state.best <= 0

    for index in range(track.layer_count):
        layer, before = window.layers[index], window.layers[max(index - 1, 0)]
        is_good &= _is_fix(layer, track) and (index == 0 or before.time_ms < layer.time_ms)
        is_good &= abs(layer.stop_x) + abs(layer.stop_y) + abs(layer.stop_z) < 2e7 and layer.stop_fix_count >= 1
        is_good &= 0 < layer.sigma_m < 1e7 and 0 <= layer.noise_m < 1e7 and 0 <= layer.drift_m < 1e7
        is_good &= 0 <= layer.repeat_ms <= MAX_WAIT_MS and abs(layer.recent_speed_mps) < 1e7
        is_good &= abs(layer.nearest_cost) + abs(layer.cost_per_m) + abs(layer.drive_cost) < 1e30
        is_good &= abs(layer.x) + abs(layer.y) + abs(layer.z) < 2e7 and 0 < layer.observation_weight <= 1
        is_good &= 0 <= layer.speed_weight <= 1 and 0 <= layer.offset_weight <= 1
        is_good &= 0 <= layer.step_factor < 1e9
        is_good &= layer.first_state == state_count and 0 < layer.state_count <= MAX_STATES
        is_good &= layer.first_path == path_count and (layer.path_count > 0 if index > 0 else layer.path_count == 0)
        state_count, path_count = state_count + layer.state_count, path_count + layer.path_count
        if not is_good or state_count > track.state_count or path_count > track.path_count:
            return False
        target = -1
        for j in range(layer.first_path, path_count):
            path = window.paths[j]
            # Paths are in order of target, and every state has one.
            is_good &= (
                0 <= path.target - target <= 1 and path.source < before.state_count and abs(path.log_weight) < 1e30
            )
            is_good &= path.first_link == link_count and path.link_count <= track.link_count - link_count
            if not (is_good and path.target < layer.state_count and _is_path(window, links, index, path)):
                return False
            target, link_count = path.target, link_count + path.link_count
        is_good &= index == 0 or target == layer.state_count - 1
    is_whole = state_count == track.state_count and path_count == track.path_count and link_count == track.link_count
    return is_good and is_whole and (track.layer_count == 0 or track.emitted_ms <= window.layers[0].time_ms)


@subroutine
def is_route_end_sound(track: Record, links: np.ndarray) -> bool:
    return track.emitted_link == -1 or _is_on_link(links, track.emitted_link, track.emitted_offset_m)


@subroutine
def _is_path(window: Window, links: np.ndarray, index: int, path: Record) -> bool:
    if path.link_count == 0:
        return not path.has_turned
    route = window.route_links[span_of(path)]
    source, target = state_at(window, index - 1, path.source), state_at(window, index, path.target)
    is_on_roads = source.link != OFF_MAP and target.link != OFF_MAP
    return is_on_roads and not (path.has_turned and max(links[route[0]].twin, links[route[0]].wrong_way) < 0)


@subroutine
def are_pending_fixes_sound(window: Window) -> bool:
    is_good = abs(window.track.last_ms) < _LATEST_MS and abs(window.track.trajectory_ms) < _LATEST_MS
    is_good &= abs(window.track.emitted_ms) < _LATEST_MS and 0 <= window.track.tied_count <= MAX_TIED_FIXES
    track = window.track
    is_good &= abs(track.emitted_x) + abs(track.emitted_y) + abs(track.emitted_z) < 2e7
    is_good &= 0 <= track.speed_weight <= 1 and 0 <= track.heading_weight <= 1 and 0 <= track.usually_stated_m < 1e7
    is_good &= 0 <= track.speed_doubt <= 1 and 0 <= track.heading_doubt <= 1 and track.fixes_since_gap >= 0
    is_good &= abs(track.last_lat) <= 90 and abs(track.last_lon) <= 180 and track.usual_interval_ms >= 0
    for i in range(window.track.pending_count):
        is_good &= _is_fix(window.pending[i], window.track)
    return is_good


@subroutine
def _is_on_link(links: np.ndarray, link: int, offset_m: float) -> bool:
    # The last bit of a length can differ where a map was compiled by another release or on another machine.
    return 0 <= link < len(links) and 0 <= offset_m <= 1.000001 * links[link].length_m


@subroutine
def _is_fix(row: Record, track: Record) -> bool:
    last_ms = track.last_ms + track.tied_count * TIED_STEP_MS
    is_huge = abs(row.speed) > MAX_OPTIONAL or abs(row.heading) > MAX_OPTIONAL or abs(row.accuracy) > MAX_OPTIONAL
    return not is_huge and abs(row.lat) <= 90 and abs(row.lon) <= 180 and -_LATEST_MS < row.time_ms <= last_ms
