"""Ways that are open only at some hours, and ways that are no ordinary road although a motor vehicle can be on them.

Users have stored link ids, and an id changes when its link is cut. So these ways must cut no link that the ordinary
roads make. One that would is kept as a closed road, since a closed road can join a link between its ends.
"""

import numpy as np

from pif_engine.maps.source.source_map import ALWAYS_CUT, CUTS_NO_OTHER
from pif_engine.maps.source.tags import HIGHWAYS, Tags
from pif_engine.network.indexing import changes, pieces_of, places_in

_FOR_MOTOR_VEHICLES = ("construction", "raceway", "escape", "bus_guideway", "services", "rest_area", "emergency_bay")
_PATHS = ("path", "footway", "cycleway", "bridleway")
_PERMISSIONS = [
    (key, value)
    for key in ("motor_vehicle", "motorcar")
    for value in ("yes", "designated", "permissive", "destination", "delivery", "private", "agricultural", "forestry")
]
ROAD_TAGS = frozenset(
    [*(("highway", value) for value in (*HIGHWAYS, *_FOR_MOTOR_VEHICLES)), ("route", "ferry"), *_PERMISSIONS]
)
"""A way that has none of these tags is no road of any kind."""

_ACCESS_KEYS = ("access", "vehicle", "motor_vehicle", "motorcar", "psv", "bus", "taxi", "goods", "hgv")
_OPENING_VALUES = {"yes", "permissive", "designated", "destination", "delivery", "customers"}


def as_ordinary_road(tags: Tags) -> Tags | None:
    """Returns the tags of the private road that an unusual kind of way is like, or None for any other way."""
    highway = tags.get("highway")
    is_driven_path = highway in _PATHS and any(tags.get(key) == value for key, value in _PERMISSIONS)
    planned = tags.get("construction", "road") if highway == "construction" else "service"
    if not (highway in _FOR_MOTOR_VEHICLES or is_driven_path) or planned in (*_PATHS, "steps"):
        return None
    return {**tags, "highway": planned if planned in HIGHWAYS else "road", "motorcar": "private"}


def with_conditions_lifted(tags: Tags) -> Tags:
    """Returns the tags as they are at the most open hour. The filter does not know local hours, so it allows all."""
    lifted = {}
    for key in tags:
        if key.endswith(":conditional"):
            plain_key = key.removesuffix(":conditional")
            values = {rule.partition("@")[0].strip() for rule in tags[key].split(";") if "@" in rule}
            if plain_key == "oneway" and "oneway" in tags and values - {tags["oneway"]}:
                lifted["oneway"] = "no"
            elif plain_key in _ACCESS_KEYS and tags.get(plain_key) != "yes" and values & _OPENING_VALUES:
                lifted[plain_key] = max(values & _OPENING_VALUES)
    return {**tags, **lifted} if lifted else tags


def keep_link_ids(
    points: np.ndarray, is_lawful: np.ndarray, may_open: np.ndarray, is_unusual: np.ndarray
) -> np.ndarray:
    """Returns which of the lines that `may_open` can be lawful without cutting a link.

    It also marks the points, so that every ordinary road, open or closed, is cut just where it would be without these.
    """
    lines = points["line"]
    # Only the points that these ways have or share matter, and those are few.
    odd_nodes = np.unique(points["node"][(may_open | is_unusual)[lines]])
    is_met = np.concatenate([places_in(odd_nodes, points["node"][each]) >= 0 for each in pieces_of(len(points))])
    rows, is_first = np.flatnonzero(is_met), changes(lines)
    lines, nodes = lines[rows], odd_nodes.searchsorted(points["node"][rows])
    is_end = (is_first | np.roll(is_first, -1))[rows]
    inside_a_link = np.bincount(nodes, is_lawful[lines] * (1 + is_end)) == 1
    opens = may_open & (np.bincount(lines, inside_a_link[nodes], len(may_open)) == 0)
    is_shared, is_shared_by_ordinary = np.bincount(nodes) > 1, np.bincount(nodes, ~is_unusual[lines]) > 1
    must_be_cut = np.where(is_unusual[lines], is_shared[nodes], opens[lines] & is_shared_by_ordinary[nodes])
    points["controls"][rows[must_be_cut]] |= ALWAYS_CUT
    points["controls"][rows[is_unusual[lines]]] |= CUTS_NO_OTHER
    return opens
