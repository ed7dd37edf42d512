"""The compiled road network: flat record arrays that kernels read and processes share.

A *road* is a polyline between two junctions. A *link* is one direction of travel along a road. A *turn* leads from
the end of one link to the start of another.

The *lawful* graph has what the profile may drive. The *lenient* graph adds what the map rules out but a vehicle may
drive all the same. One set of arrays holds both: the lawful roads and links come first, and so do each link's lawful
turns. Roads are in spatial order, so that a trip touches few pages of the file.
"""

from typing import NamedTuple

import numpy as np

ROAD_CLASSES = ("motorway", "trunk", "primary", "secondary", "tertiary", "residential", "service")
"""A ramp has the class of the road that it serves. Unclassified roads and living streets count as residential."""

STRAIGHT, LEFT, RIGHT, U_TURN, DEAD_END_TURN = range(5)
"""Kinds of turn. A bend where the driver has no choice is STRAIGHT. U_TURN and DEAD_END_TURN lead onto the twin."""

LAWFUL, WRONG_WAY, FORBIDDEN_TURN, CLOSED_ROAD, MISSING_ROAD = range(5)
"""How a link or a turn departs from the map. A MISSING_ROAD is a straight guess between two loose ends, with no id."""

UNITS_PER_DEGREE = 10_000_000

POINT = np.dtype([("lon", "i4"), ("lat", "i4"), ("along_m", "f4")])
"""A place in UNITS_PER_DEGREE, and its distance from the road's first point."""

ROAD = np.dtype([("first_point", "i4"), ("point_count", "i4"), ("first_link", "i4"), ("link_count", "i4")])
"""A road's links are adjacent, copies included. Its wrong-way link and its parts are found through those."""

LINK = np.dtype(
    [
        ("road", "i4"),
        ("twin", "i4"),  # This is the same road in the other direction, and never a copy. A one-way road has -1.
        ("wrong_way", "i4"),  # This is the link that runs against this one-way link, or -1.
        ("original", "i4"),  # This is the link itself, unless the link is a copy that carries a restriction via a way.
        ("first_turn", "i4"),
        ("length_m", "f4"),
        ("speed_mps", "f4"),  # This is the posted limit, or else the usual one for the class.
        # A *part* is a copy that covers only a stretch of its original, up to or from where a closed road joins it.
        ("start_m", "f4"),
        ("end_m", "f4"),
        ("turn_count", "u2"),
        ("extra_turn_count", "u1"),  # The extra turns follow the lawful ones, and only a lenient search takes them.
        ("broken_rule", "u1"),
        ("is_reversed", "u1"),  # The link runs from the road's last point to its first.
        ("road_class", "u1"),
        ("lanes", "u1"),  # This counts the lanes in the link's direction, and is at least 1.
        ("signals", "u1"),  # This counts the signals after the link's start, up to and including its end.
        ("stop_signs", "u1"),
        ("is_ramp", "u1"),
        # The link is open to some traffic only, such as deliveries, buses or taxis, or it is a parking aisle.
        ("is_limited", "u1"),
        ("marks", "u1"),
    ],
    align=True,
)

# These are the bits of a link's `marks`.
IN_TUNNEL, HAS_BARRIER, ON_ROUNDABOUT, HAS_PARTS, HAS_OWN_NAME = 1, 2, 4, 8, 16
HAS_WAY_IN = 32  # A lawful turn leads onto the link.
CUT_OFF, LENIENTLY_CUT_OFF = 64, 128  # No turns lead to the link from any large district, in that graph.

TURN = np.dtype([("to_link", "i4"), ("code", "u2")])
"""Turns are most of a map, so `code` packs the kind, the broken rule and the angle. turns.py unpacks them."""
KIND_MASK, RULE_SHIFT, RULE_MASK, ANGLE_SHIFT = 7, 3, 7, 6

PART = np.dtype([("whole", "i4"), ("part", "i4")])

NO_ID = np.iinfo(np.int64).min
"""Stands for a way or node id that the source does not have."""

ROAD_NAME = np.dtype([("way", "i8"), ("from_node", "i8"), ("to_node", "i8")])
"""What a road is called outside this program. A link's id is usually these three numbers, in its own direction."""

OWN_NAME = np.dtype([("link", "i8"), ("way", "i8"), ("id_start", "i8"), ("id_end", "i8")])
"""The name of a link that is called something else. `own_id_text[id_start:id_end]` is its id as a JSON string."""

FAN_OUT = 8
BOX = np.dtype([("origin", "f4", 3), ("step_m", "f4"), ("low", "u1", (3, FAN_OUT)), ("high", "u1", (3, FAN_OUT))])
"""A node of the R-tree, which fills one cache line. Its children's bounds count steps from its earth-centred origin."""

LEAF = np.dtype([("road", "i4"), ("first_point", "i4"), ("segment_count", "u1")])


class RoadTree(NamedTuple):
    """An R-tree over road segments. Its boxes lie level by level, starting with the root.

    The children of a level's box `i` are the boxes or leaves from `FAN_OUT * i` on in the next level.
    """

    boxes: np.ndarray  # BOX
    leaves: np.ndarray  # LEAF


class Graph(NamedTuple):
    """A graph holds all the arrays of a map that kernels read. The comments name each array's record type."""

    points: np.ndarray  # POINT
    roads: np.ndarray  # ROAD
    links: np.ndarray  # LINK
    turns: np.ndarray  # TURN, link after link
    parts: np.ndarray  # PART, sorted by `whole`
    tree: RoadTree  # This covers the lawful roads.
    extra_tree: RoadTree  # This covers the closed and the missing roads.
    road_names: np.ndarray  # ROAD_NAME, for all but the missing roads
    own_names: np.ndarray  # OWN_NAME, sorted by `link`
    own_id_text: np.ndarray  # uint8


def lon_lat_of(points: np.ndarray) -> np.ndarray:
    """Returns POINT records as longitudes and latitudes in degrees, along a new last axis."""
    return np.stack([points["lon"], points["lat"]], axis=-1) / UNITS_PER_DEGREE


def end_points(roads: np.ndarray, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the number of the point at which each of these LINK records starts, and of that at which it ends."""
    first = roads["first_point"][links["road"]]
    last = first + roads["point_count"][links["road"]] - 1
    return np.where(links["is_reversed"], last, first), np.where(links["is_reversed"], first, last)
