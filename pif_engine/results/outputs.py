"""What the step writes: flat records, which estimates.py turns into messages, lines and tables."""

from typing import NamedTuple

import numpy as np

from pif_engine.filter.window import PIECE
from pif_engine.jit import Record

OUTCOME_NAMES = ("matched", "off_road", "outlier", "duplicate", "late")
"""These are the names of MATCHED and the other outcomes of filter/records.py."""

BROKEN_RULE_NAMES = ("", "one_way", "turn", "closed")
"""These are the names of the broken rules of network/arrays.py. A missing road is never in a message."""

END_REASONS = ("", "quiet", "off_road", "unreachable", "revised", "map_changed", "model_changed")
NOT_AN_END, END_QUIET, END_OFF_ROAD, END_UNREACHABLE, END_REVISED, END_MAP_CHANGED, END_MODEL_CHANGED = range(7)


POSITION = np.dtype(
    [
        *[("time_ms", "i8"), ("lat", "f8"), ("lon", "f8")],
        # This is the time of the layer that stands for the fix, or NEVER_MS if none does. It differs from `time_ms`
        # where the fix's time was cut to the minute, or was stamped on arrival.
        ("layer_ms", "i8"),
        *[(name, "i4") for name in ("vehicle", "time_repeat", "status", "first_candidate", "candidate_count")],
    ],
    align=True,
)
CANDIDATE = np.dtype([("link", "i4"), ("offset_m", "f4"), ("probability", "f4")])

STEP = np.dtype(
    [
        *[(name, "i8") for name in ("start_ms", "end_ms", "trajectory_ms")],
        *[(name, "i4") for name in ("trajectory_repeat", "vehicle", "reason", "end_link", "left_out_count")],
        *[(name, "f4") for name in ("end_offset_m", "probability", "end_link_probability")],
        *[(name, "i4") for name in ("first_piece", "piece_count", "first_alternative", "alternative_count")],
    ],
    align=True,
)
"""A step between two fixes or, where it has a reason, the end of a trajectory."""

ALTERNATIVE = np.dtype(
    [("probability", "f4"), ("start_m", "f4"), ("end_m", "f4"), ("first_link", "i4"), ("link_count", "i4")]
)

OUTPUT_DTYPES = {
    "positions": POSITION,
    "candidates": CANDIDATE,
    "steps": STEP,
    "pieces": PIECE,
    "alternatives": ALTERNATIVE,
    "alternative_links": np.dtype("i4"),
    "lattice_bytes": np.dtype("u1"),
    "state_bytes": np.dtype("u1"),
}
COUNTS = np.dtype([(name, "i8") for name in ("vehicle", "ignored_speeds", "ignored_headings", *OUTPUT_DTYPES)])


class Outputs(NamedTuple):
    counts: Record  # This COUNTS record holds the vehicle in hand, and the number of rows used in each array.
    positions: np.ndarray
    candidates: np.ndarray
    steps: np.ndarray
    pieces: np.ndarray
    alternatives: np.ndarray
    alternative_links: np.ndarray
    lattice_bytes: np.ndarray
    state_bytes: np.ndarray
