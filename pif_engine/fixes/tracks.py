"""Measures the tracks that fixes make, to tell whether their vehicle ids and times can be right.

A track is one vehicle's fixes in time order, and a step joins two neighbours in it.
"""

from typing import NamedTuple

import numpy as np

from pif_engine.fixes.batch import FixBatch
from pif_engine.geodesy import to_xyz

_JUMP_MPS = 100.0
_MIN_JUMP_M = 200.0  # A shorter step may be the noise of the positions, however little time it took.
_MIN_JUMPS = 5
_JUMP_SHARE = 0.25
_MIN_STEPS_PER_FIX = 0.1
_MIN_PATH_STEPS = 4
_MIN_PATH_PAIRS = 5


class Tracks(NamedTuple):
    fix_count: int
    step_count: int
    jump_count: int
    """How many steps are too long for any vehicle to drive in their time."""
    mean_step_m: float
    duration_s: float
    """The sum of the tracks' durations. It grows when tracks run at the same time."""
    are_paths: bool
    """Whether successive fixes are much closer than others of their track, which is not so in a cloud of points."""

    @property
    def exist(self) -> bool:
        """False when nearly every vehicle has only one fix."""
        return self.step_count > _MIN_STEPS_PER_FIX * self.fix_count

    @property
    def jump(self) -> bool:
        """Whether there are more jumps than a few wild fixes would explain."""
        return self.jump_count >= _MIN_JUMPS and self.jump_count > _JUMP_SHARE * self.step_count

    @property
    def are_sound(self) -> bool:
        return self.exist and not self.jump


def measure_tracks(fixes: FixBatch) -> Tracks:
    """Fixes at latitude and longitude 0 are left out, because trackers write that when they have no position."""
    has_position = (fixes.values["lat"] != 0) | (fixes.values["lon"] != 0)
    vehicles, values, xyz = in_track_order(fixes, np.flatnonzero(has_position))
    times = values["time"]
    is_step = np.diff(vehicles) == 0
    steps_m = np.linalg.norm(np.diff(xyz, axis=0), axis=1)[is_step]
    steps_s = np.diff(times)[is_step]
    if not len(steps_m):
        return Tracks(len(times), 0, 0, 0.0, 0.0, False)
    has_whole_minutes = not (times % 60).any() and len(np.unique(times)) > 1
    resolution_s = 60 if has_whole_minutes else 1
    reach_m = np.maximum(_JUMP_MPS * (steps_s + resolution_s), _MIN_JUMP_M)
    mean_step_m = float(steps_m.mean())
    return Tracks(
        fix_count=len(times),
        step_count=len(steps_m),
        jump_count=int((steps_m > reach_m).sum()),
        mean_step_m=mean_step_m,
        duration_s=float(steps_s.sum()),
        are_paths=mean_step_m < _mean_far_distance_m(vehicles, xyz) / 2,
    )


def in_track_order(fixes: FixBatch, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the vehicles, values and earth-centred points of these rows, sorted by vehicle and then by time."""
    rows = rows[np.lexsort((fixes.values["time"][rows], fixes.vehicles[rows]))]
    values = fixes.values[rows]
    return fixes.vehicles[rows], values, to_xyz(values["lon"], values["lat"])


def _mean_far_distance_m(vehicles: np.ndarray, xyz: np.ndarray) -> float:
    """Returns the mean distance between fixes that are a quarter of a track apart, or 0 if the tracks are short."""
    apart = max(_MIN_PATH_STEPS, len(vehicles) // len(np.unique(vehicles)) // 4)
    is_pair = vehicles[apart:] == vehicles[:-apart]
    if is_pair.sum() < _MIN_PATH_PAIRS:
        return 0.0
    return float(np.linalg.norm(xyz[apart:] - xyz[:-apart], axis=1)[is_pair].mean())
