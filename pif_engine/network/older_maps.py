"""Converts the compiled maps of versions 1 and 2, in memory. Their links keep their numbers."""

from typing import Any

import numpy as np
import orjson

from pif_engine.network import arrays as now
from pif_engine.network.names import longest_id_bytes, name_arrays, split_nodes
from pif_engine.network.road_tree import pack_tree
from pif_engine.network.turns import TURN_ROW, packed_turns


def _fields(**names_by_type: str) -> list[tuple[str, str]]:
    return [(name, kind) for kind, names in names_by_type.items() for name in names.split()]


_LINK = _fields(
    i4="road twin original first_turn turn_count first_entry entry_count",
    f4="length_m speed_mps",
    u1="is_reversed road_class lanes signals stop_signs is_ramp is_roundabout is_limited",
)
_LENIENT = _fields(
    f4="start_m end_m", i4="next_part wrong_way", u1="broken_rule extra_turn_count", u2="extra_entry_count"
)
_TURN = _fields(i4="from_link to_link", f4="angle_deg", u1="kind")
_IN_BOTH: dict[str, Any] = {
    "points": np.dtype(_fields(f8="x y z along_m")),
    "lon_lat": np.float64,
    "roads": now.ROAD,
    "links": np.dtype(_LINK, align=True),
    "turns": np.dtype(_TURN, align=True),
    "link_names": np.dtype(_fields(i8="way from_node to_node id_start id_end")),
    "link_id_text": np.uint8,
    "point_nodes": np.int64,
    "road_names": np.int32,
    "name_bounds": np.int64,
    "name_text": np.uint8,
}
_IN_VERSION_2 = {
    "lenient_links": np.dtype(_LINK + _LENIENT, align=True),
    "lenient_turns": np.dtype([*_TURN, ("broken_rule", "u1")], align=True),
}
DTYPES = {1: _IN_BOTH, 2: _IN_BOTH | _IN_VERSION_2}
"""These are the arrays of each version that the conversion reads."""


def converted(old: dict[str, np.ndarray], facts: dict[str, Any]) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    from pif_engine.network.connectivity import mark_ways_in

    points, roads = np.zeros(len(old["points"]), now.POINT), old["roads"]
    points["lon"], points["lat"] = np.rint(old["lon_lat"].T * now.UNITS_PER_DEGREE)
    points["along_m"] = old["points"]["along_m"]
    links = _links(old.get("lenient_links", old["links"]))
    turns = packed_turns(_copied(old.get("lenient_turns", old["turns"]), np.zeros(1, TURN_ROW)))
    mark_ways_in(links, turns)
    part_links = np.flatnonzero(links["end_m"] - links["start_m"] < links["length_m"])
    parts = np.sort(np.array([(links["original"][each], each) for each in part_links], now.PART))
    links["marks"][parts["whole"]] |= now.HAS_PARTS

    lawful_road_count, mapped = int(old["links"]["road"][-1]) + 1, roads[: len(old["road_names"])]
    road_names, inner_nodes = split_nodes(mapped, old["point_nodes"], old["link_names"]["way"][mapped["first_link"]])
    own = {
        link: (way, orjson.loads(old["link_id_text"][start:end].tobytes()))
        for link, (way, *_, start, end) in enumerate(old["link_names"].tolist())
        if links["original"][link] == link and links["broken_rule"][link] != now.MISSING_ROAD
    }
    arrays = {"points": points, "roads": roads, "links": links, "turns": turns, "parts": parts}
    arrays["boxes"], arrays["leaves"] = pack_tree(points, roads[:lawful_road_count], 0)
    arrays["extra_boxes"], arrays["extra_leaves"] = pack_tree(points, roads[lawful_road_count:], lawful_road_count)
    arrays |= name_arrays(links, road_names, own) | {"inner_nodes": inner_nodes, "street_numbers": old["road_names"]}
    arrays |= {"street_bounds": old["name_bounds"], "street_text": old["name_text"]}
    for array in arrays.values():
        array.flags.writeable = False
    added = {"lenient_fingerprint": facts["fingerprint"], "lawful_link_count": len(old["links"]), "profile": None}
    added["longest_id_bytes"] = longest_id_bytes(arrays["own_names"])
    return arrays, added | facts


def _links(old: np.ndarray) -> np.ndarray:
    blank = np.zeros(1, now.LINK)
    blank["wrong_way"] = -1
    links = _copied(old, blank)
    links["marks"] = now.ON_ROUNDABOUT * old["is_roundabout"]
    if "end_m" not in (old.dtype.names or ()):
        links["end_m"] = links["length_m"]
    return links


def _copied(old: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """Returns the records in the layout of `blank`, which gives the fields that they lack."""
    rows = np.repeat(blank, len(old))
    for name in set(blank.dtype.names or ()).intersection(old.dtype.names or ()):
        rows[name] = old[name]
    return rows
