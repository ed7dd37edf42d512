"""Working memory for discovery, reused from step to step so that a step's cost does not grow with the map."""

from typing import NamedTuple

import numpy as np

from pif_engine.jit import Record, new_record

MAX_STATES = 512
MAX_PROJECTIONS = 1024
BUCKET_COUNT = 1 << 13

PROJECTION = np.dtype([("road", "i8"), ("along_m", "f8"), ("distance_m", "f8"), ("rank", "i8")])

TARGET = np.dtype(
    [
        ("link", "i8"),
        ("offset_m", "f8"),
        ("east_m", "f8"),  # This and the next field are the offset from the fix.
        ("north_m", "f8"),
        ("cost", "f8"),  # This is minus the log weight of the observation.
        ("total", "f8"),  # This is the cost of the cheapest trajectory found that ends here, with its observation.
        ("short_of_end_m", "f8"),  # This is how much of its link lies ahead of it.
        ("label", "i8"),
        ("next", "i8"),  # This is the index of another target on the same link, or -1.
    ]
)
"""A candidate state of the new fix."""

SEED = np.dtype(
    [("offset_m", "f8"), ("cost", "f8"), *[(name, "i8") for name in ("link", "label", "state", "has_turned", "next")]]
)
"""Where a path may begin: a live state, its mirror image after a U-turn, or the same place on a part of its link."""

LABEL = np.dtype(
    [
        ("cost", "f8"),  # The cost runs up to the link's end.
        ("link", "i4"),
        ("next_in_bucket", "i4"),
        ("way_in", "i4"),  # This is the arrival by which the link was entered, or ~seed if a path starts on it.
        ("arrival", "i4"),  # This is the newest of the link's arrivals, or -1.
        ("length_m", "f4"),
        ("covered_m", "f4"),
        ("to_go_m", "f4"),  # This is the straight distance from the link's end to the fix.
        ("heuristic", "f4"),
        ("key", "i4"),  # This is the key of the link's newest heap entry. Older entries are ignored.
        ("first_turn", "i4"),
        ("end_turn", "i4"),
        ("was_settled", "i4"),
        ("seed", "i4"),
        ("target", "i4"),
    ]
)
"""What a search knows of a link that it has met. Labels are numbered as they are made, and found by hashing."""

ARRIVAL = np.dtype([("cost", "f8"), ("turn", "i4"), ("before", "i4"), ("next", "i4")], align=True)
"""One way onto a link: a turn from the label `before`, with its own cost. `next` is another onto that link, or -1."""

BRANCH = np.dtype([("cost", "f8"), ("way_in", "i8"), ("tail", "i8")])
TAIL = np.dtype([("label", "i8"), ("turn_out", "i8"), ("next", "i8")])

QUERY = np.dtype(
    [
        *[(name, "f8") for name in ("x", "y", "z", "seconds", "reported_m", "speed_weight", "cost_factor", "beam")],
        *[(name, "f8") for name in ("speed_factor", "error_memory", "max_length_m", "best_total")],
        *[(name, "f8") for name in ("reach_m", "least_target_cost", "refund", "radius_m", "hop_heading_cost")],
        *[(name, "f8") for name in ("sin_lon", "cos_lon", "sin_lat", "cos_lat")],
        ("is_wide", "i8"),  # This is a second look, with a wider beam and every doubt open.
        ("has_snapped", "i8"),  # The fix that called for the second look was a leap from the one before.
        ("is_after_stop", "i8"),
        ("is_lenient", "i8"),  # States and paths may depart from the map.
        *[
            (name, "i8")
            for name in (
                "label_count",
                "most_settled",
                "projection_count",
                "seed_count",
                "target_count",
                "branch_count",
                "tail_count",
            )
        ],
    ]
)


class Scratch(NamedTuple):
    query: Record  # This is a QUERY record.
    projections: np.ndarray
    targets: np.ndarray
    seeds: np.ndarray
    labels: np.ndarray
    buckets: np.ndarray  # Each has the newest label of the links that hash to it, unless an earlier search left it.
    arrivals: np.ndarray
    heap: np.ndarray
    branches: np.ndarray
    tails: np.ndarray


def new_scratch() -> Scratch:
    return Scratch(
        new_record(QUERY),
        np.zeros(MAX_PROJECTIONS, PROJECTION),
        np.zeros(MAX_STATES, TARGET),
        np.zeros(4 * MAX_STATES, SEED),
        np.zeros(1 << 13, LABEL),
        np.zeros(BUCKET_COUNT, np.int32),
        np.zeros(1 << 14, ARRIVAL),
        np.zeros(1 << 14, np.int64),
        np.zeros(1 << 10, BRANCH),
        np.zeros(1 << 12, TAIL),
    )
