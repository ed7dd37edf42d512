"""A packed window as numpy arrays, in the current layout or in an earlier one."""

from typing import Any, NamedTuple

import numpy as np

from pif_engine.filter.records import LAYER, NEVER_MS, PATH, PENDING_FIX, STATE, TRACK, TimedFix
from pif_engine.model.thresholds import USUAL_COST_PER_M

COUNT_FIELDS = ("layer_count", "state_count", "path_count", "link_count", "pending_count")


def _fields(**names_by_type: str) -> list[tuple[str, str]]:
    return [(name, "<" + kind.rstrip("_")) for kind, names in names_by_type.items() for name in names.split()]


_FIX_1 = _fields(i8="time_ms", f8="lat lon", f4="speed heading accuracy")
_LAYOUTS: dict[int, tuple[Any, ...]] = {
    1: (
        _fields(i8="last_ms", f8="last_lat last_lon", i8_="before_gap_ms trajectory_ms")
        + _fields(i4="trajectory_repeat time_repeat fixes_since_gap emitted_link", f4="emitted_offset_m")
        + _fields(i4="emitted_state held_is_plausible " + " ".join(COUNT_FIELDS)),
        _FIX_1
        + _fields(f4="recent_speed_mps", f8="x y z stop_x stop_y stop_z")
        + _fields(f4="hop_x hop_y hop_z stop_fix_count stop_seconds jitter_m", u1="stray_count is_standing")
        + _fields(u2="is_too_fast", f4="length_m observation_weight sigma_m error_memory drift_m noise_m")
        + _fields(i4="first_state state_count first_path path_count"),
        _fields(f4="log_weight forward best", i4="link", f4_="offset_m east_m north_m"),
        _fields(f4="log_weight", u2="source target", i4="first_link", u2_="link_count has_turned"),
        "<i4",
        _FIX_1 + _fields(i4="has_road"),
    ),
    2: (
        _fields(i8="last_ms", f8="last_lat last_lon", i8_="before_gap_ms trajectory_ms emitted_ms")
        + _fields(i4="trajectory_repeat time_repeat fixes_since_gap emitted_link", f4="emitted_offset_m")
        + _fields(i4="emitted_state left_out_count tied_count " + " ".join(COUNT_FIELDS)),
        _FIX_1
        + _fields(f4="recent_speed_mps", f8="x y z stop_x stop_y stop_z")
        + _fields(f4="hop_x hop_y hop_z stop_fix_count stop_seconds jitter_m")
        + _fields(u1="stray_count is_standing status has_skips", i4="repeat_ms")
        + _fields(f4="observation_weight sigma_m drift_m noise_m step_factor recent_wrong_count nearest_cost")
        + _fields(f4="cost_per_m drive_cost misfit recent_misfit", i4="first_state state_count first_path path_count"),
        STATE,
        PATH,
        "<i4",
        _FIX_1,
    ),
    3: (TRACK, LAYER, STATE, PATH, "<i4", PENDING_FIX),
}


class StoredWindow(NamedTuple):
    track: np.ndarray  # The track has one row.
    layers: np.ndarray
    states: np.ndarray
    paths: np.ndarray
    route_links: np.ndarray
    pending: np.ndarray

    @property
    def size_bytes(self) -> int:
        return sum(part.nbytes for part in self)

    def packed(self) -> bytes:
        return b"".join(part.tobytes() for part in self)

    def fixes(self) -> np.ndarray:
        """Returns the fixes of the layers, and then the pending ones."""
        fixes = np.zeros(len(self.layers) + len(self.pending), PENDING_FIX)
        for name in TimedFix._fields:
            fixes[name] = np.concatenate([self.layers[name], self.pending[name]])
        return fixes


def read_window(packed: bytes | np.ndarray, version: int = 3) -> StoredWindow:
    """Returns views of the bytes or, for an earlier version, a copy in the current layout.

    Raises ValueError if they are cut short.
    """
    track_dtype, *dtypes = map(np.dtype, _LAYOUTS[version])
    parts: list[Any] = [np.frombuffer(packed, track_dtype, 1)]
    at = 0
    for count_field, dtype in zip(COUNT_FIELDS, dtypes, strict=True):
        at += parts[-1].nbytes
        if (count := int(parts[0][count_field][0])) < 0:
            raise ValueError(f"its {count_field} is negative")
        parts.append(np.frombuffer(packed, dtype, count, at))
    return StoredWindow(*parts) if version == 3 else _from_earlier(parts, version)


def _from_earlier(old_parts: list[np.ndarray], version: int) -> StoredWindow:
    """Converts a window of an earlier version. Most new fields start at 0, and the sensors are trusted in full."""
    window = StoredWindow(*(np.zeros(len(old), dtype) for old, dtype in zip(old_parts, _LAYOUTS[3], strict=True)))
    for old, new in zip(old_parts, window, strict=True):
        for name in set(old.dtype.names or ()).intersection(new.dtype.names or ()):
            new[name] = old[name]
    window.route_links[:] = old_parts[4]
    for weights in (window.layers["offset_weight"], window.layers["speed_weight"]):
        weights[:] = 1
    window.track["speed_weight"] = window.track["heading_weight"] = 1
    window.track["last_speed"] = window.track["last_heading"] = np.nan
    if version == 1:
        _complete_version_1(window)
    if len(window.layers) and window.track["emitted_link"][0] >= 0:
        _estimate_emitted_place(window)
    return window


def _complete_version_1(window: StoredWindow) -> None:
    track, has_layers = window.track[0], len(window.layers) > 0
    window.layers["cost_per_m"], window.layers["step_factor"] = USUAL_COST_PER_M, 1.0
    track["emitted_ms"] = window.layers["time_ms"][0] if has_layers and track["emitted_link"] >= 0 else NEVER_MS
    if not has_layers:
        track["emitted_link"] = -1
    elif track["emitted_link"] < 0:
        # Version 1 named a trajectory at its first fix. It is now named at its first step, and must get the same name.
        track["trajectory_repeat"] -= 1


def _estimate_emitted_place(window: StoredWindow) -> None:
    """Earlier versions name only the link on which the route ends. The state that it ended in tells the place.

    They do not tell the direction. It is taken from the window's last fix, or left at 0 if there is no later fix.
    """
    track, first, last = window.track[0], window.layers[0], window.layers[-1]
    state = window.states[np.clip(track["emitted_state"], 0, len(window.states) - 1)] if len(window.states) else None
    prefix = "stop_" if first["is_standing"] else ""
    place = np.array([first[prefix + axis] for axis in "xyz"])
    lon, lat = np.radians([first["lon"], first["lat"]])
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    north = np.array([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])
    with np.errstate(all="ignore"):  # A damaged state is refused later, by `is_sound`.
        if state is not None:
            place = place + state["east_m"] * east + state["north_m"] * north
        ahead = np.array([last[axis] - first[axis] for axis in "xyz"])
        direction = ahead / max(np.linalg.norm(ahead), 1.0)
        for axis, at, along in zip("xyz", place, direction, strict=True):
            track[f"emitted_{axis}"], track[f"emitted_d{axis}"] = at, along
