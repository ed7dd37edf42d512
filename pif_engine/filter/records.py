"""A vehicle's state. These layouts are the stored format: changing one needs a new version in state/stored.py."""

from typing import NamedTuple

import numpy as np

from pif_engine.crf.lattice import LAYER_FIELDS, PATH_FIELDS, STATE_FIELDS
from pif_engine.jit import Record, subroutine

_FIX_FIELDS = [
    ("time_ms", "<i8"),
    ("lat", "<f8"),
    ("lon", "<f8"),
    ("speed", "<f4"),
    ("heading", "<f4"),
    ("accuracy", "<f4"),
]

MAX_OPTIONAL = 1e6
"""A speed, heading or accuracy above this counts as absent."""

PENDING_FIX = np.dtype(_FIX_FIELDS)
"""A fix that is waiting to be matched again."""

MATCHED, OFF_ROAD, OUTLIER, DUPLICATE, LATE = range(5)
"""What became of a fix."""

LAYER = np.dtype(
    [
        *_FIX_FIELDS,
        ("recent_speed_mps", "<f4"),  # The speed is along the likeliest route, and is negative until it is known.
        *[(name, "<f8") for name in ("x", "y", "z", "stop_x", "stop_y", "stop_z")],
        *[(name, "<f4") for name in ("hop_x", "hop_y", "hop_z", "stop_fix_count", "stop_seconds", "jitter_m")],
        *[(name, "u1") for name in ("stray_count", "is_standing", "status")],
        ("has_skips", "u1"),  # The layer has states that leave its fix out.
        ("repeat_ms", "<i4"),  # The receiver has been reporting this very position for this long.
        # The weight is below 1 where the fix mostly repeats the error of the one before.
        ("observation_weight", "<f4"),
        ("offset_weight", "<f4"),  # This share of the receiver's steady offset is new since the last fix.
        ("speed_weight", "<f4"),  # The fix's speed counts this much, from 0 to 1.
        ("sigma_m", "<f4"),  # The layer's states were weighed with this σ.
        ("drift_m", "<f4"),  # This vehicle's error has lately moved this far from one fix to the next.
        ("noise_m", "<f4"),  # This is the σ that this vehicle's recent fixes show.
        ("step_factor", "<f4"),  # This is the interval factor of the step into the layer.
        ("nearest_cost", "<f4"),  # This is the cost of the best observation on a road. States' weights count from it.
        # A plain drive on the vehicle's present roads costs this much for each metre of straight distance.
        ("cost_per_m", "<f4"),
        ("drive_cost", "<f4"),  # This is the cost of a plain drive from the last fix to this one.
        ("misfit", "<f4"),  # The likeliest way into the layer cost this much more than a plain drive.
        ("recent_misfit", "<f4"),  # This is the misfit plus a fading share of the misfits before it.
        *LAYER_FIELDS,
    ]
)
"""A fix, with its states and the paths that lead to them. stops.py explains the fields about stops."""

OFF_MAP = -1
STATE = np.dtype(
    [
        *STATE_FIELDS,
        ("link", "<i4"),  # The link is OFF_MAP for a vehicle that is at its fix, on no road.
        ("offset_m", "<f4"),
        ("east_m", "<f4"),  # This and the next field lead from the fix to the state.
        ("north_m", "<f4"),
        # A *skip* leaves the fix out, as wrong or stale: it is where the vehicle was at an earlier fix.
        ("age_ms", "<i4"),  # That earlier fix is this much older than the layer. Any other state has 0.
        ("prepaid", "<f4"),  # A skip pays in advance for driving on since then, and the path out of it gets that back.
        ("wrong_count", "<i4"),  # This many of the fixes left out since then were not just repeats.
    ]
)

PATH = np.dtype(
    [*PATH_FIELDS, ("first_link", "<i4"), ("link_count", "<u2"), ("has_turned", "u1"), ("is_lenient", "u1")]
)
"""Its links are in `route_links`. After a U-turn at the source, the first of them runs against the source's link.

A path with no links is a *break*: it leads off the map, back onto it, or from road to road by a jump.
"""

TRACK = np.dtype(
    [
        ("last_ms", "<i8"),
        ("last_lat", "<f8"),
        ("last_lon", "<f8"),
        # This is the last time before the latest gap, which is kept in case the gap was a jump of the clock.
        ("before_gap_ms", "<i8"),
        ("trajectory_ms", "<i8"),
        ("emitted_ms", "<i8"),  # The route given out so far ends at this time.
        ("trajectory_repeat", "<i4"),  # This number tells apart trajectories that start at the same time.
        ("time_repeat", "<i4"),  # This number tells apart fixes of the same time.
        ("fixes_since_gap", "<i4"),
        # The route given out so far ends on this link, which is -1 if no trajectory is under way.
        ("emitted_link", "<i4"),
        ("emitted_offset_m", "<f4"),
        ("emitted_state", "<i4"),
        ("left_out_count", "<i4"),  # This many fixes were passed over since the last step that was given out.
        # This many of the newest layers have fixes that share a minute, and so have provisional times.
        ("tied_count", "<i4"),
        # The route given out so far ends at this earth-centred place and in this direction, on any map.
        *[(name, "<f8") for name in ("emitted_x", "emitted_y", "emitted_z")],
        *[(name, "<f4") for name in ("emitted_dx", "emitted_dy", "emitted_dz")],
        ("last_speed", "<f4"),  # This and the next field are as the receiver reported them.
        ("last_heading", "<f4"),
        ("speed_doubt", "<f4"),  # This is the recent share of speeds that the positions contradicted.
        ("heading_doubt", "<f4"),
        ("speed_weight", "<f4"),  # The vehicle's speeds count this much, from 0 to 1.
        ("heading_weight", "<f4"),
        ("usually_stated_m", "<f4"),  # This is the σ that the receiver's accuracy usually claims.
        ("last_interval_ms", "<i4"),  # The last fix came this long after the one before.
        ("usual_interval_ms", "<i4"),  # This is the interval before that one.
        ("far_behind_count", "<i4"),  # This many fixes in a row were late in a way that only a clock's jump explains.
        *[(name, "<i4") for name in ("layer_count", "state_count", "path_count", "link_count", "pending_count")],
    ]
)
"""What is kept of a vehicle besides its lattice, and how many rows of each array are in use."""

NEVER_MS = -(1 << 47)


class TimedFix(NamedTuple):
    time_ms: int
    lat: float
    lon: float
    speed: float
    heading: float
    accuracy: float


@subroutine
def load_fix(row: Record) -> TimedFix:
    return TimedFix(row.time_ms, row.lat, row.lon, row.speed, row.heading, row.accuracy)


@subroutine
def store_fix(row: Record, fix: TimedFix) -> None:
    row.time_ms, row.lat, row.lon, row.speed, row.heading, row.accuracy = fix
