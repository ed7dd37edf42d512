"""Finds every turn that the geometry allows, with its angle and kind."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pif_engine.maps.compiler.roads import Roads
from pif_engine.network.arrays import LEFT, ON_ROUNDABOUT, RIGHT, STRAIGHT, U_TURN, lon_lat_of
from pif_engine.network.indexing import Lookup, pair_keys, pieces_of
from pif_engine.network.turns import TURN_ROW

HEADING_SPAN_M = 15.0
STRAIGHT_WITHIN_DEG = 45.0


class LinkEnds(NamedTuple):
    """Where each link starts and ends, and its heading there."""

    from_vertex: np.ndarray
    to_vertex: np.ndarray
    leaving_deg: np.ndarray
    arriving_deg: np.ndarray


def link_ends(roads: Roads, links: np.ndarray) -> LinkEnds:
    (starts, ends), road, is_reversed = roads.end_points(links), links["road"], links["is_reversed"]
    first, end = (int(road.min()), int(road.max()) + 1) if len(links) else (0, 1)
    pieces = (slice(first + each.start, first + each.stop) for each in pieces_of(end - first))
    inward_deg = np.concatenate([_inward_headings_deg(roads, each) for each in pieces], axis=1)
    leaving_deg, arriving_deg = inward_deg[is_reversed, road - first], inward_deg[1 - is_reversed, road - first] + 180
    return LinkEnds(roads.vertices[starts], roads.vertices[ends], leaving_deg, arriving_deg)


def meeting_turns(ends: LinkEnds, may_be_entered: np.ndarray | bool = True) -> Iterator[np.ndarray]:
    """Yields a turn wherever one link ends and another starts, sorted by `from_link` and then by `to_link`."""
    leaving = Lookup(np.where(may_be_entered, ends.from_vertex, -1))
    for piece in pieces_of(len(ends.to_vertex)):
        froms, tos = leaving.pairs(ends.to_vertex[piece])
        froms += piece.start
        yield make_turns(froms, tos, turned_deg(ends.arriving_deg[froms], ends.leaving_deg[tos]))


def make_turns(froms: np.ndarray, tos: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    """Returns TURN_ROW records whose kinds follow from their angles."""
    turns = np.zeros(len(froms), TURN_ROW)
    turns["from_link"], turns["to_link"], turns["angle_deg"] = froms, tos, angles_deg
    turns["kind"] = np.where(abs(angles_deg) <= STRAIGHT_WITHIN_DEG, STRAIGHT, np.where(angles_deg < 0, LEFT, RIGHT))
    return turns


def lawful_turns(links: np.ndarray, ends: LinkEnds) -> np.ndarray:
    """Returns every turn between these links, before any restriction."""
    parts = list(meeting_turns(ends))
    for turns in parts:
        froms, tos = turns["from_link"], turns["to_link"]
        twins = links["twin"][froms]
        has_no_choice = sibling_counts(turns) - (twins >= 0) == 1
        stays_on_roundabout = links["marks"][froms] & links["marks"][tos] & ON_ROUNDABOUT > 0
        turns["kind"][has_no_choice | stays_on_roundabout] = STRAIGHT
        turns["kind"][tos == twins], turns["angle_deg"][tos == twins] = U_TURN, -180
    return np.concatenate(parts)


def sibling_counts(turns: np.ndarray) -> np.ndarray:
    """Returns, for each of these turns, how many of them leave its link."""
    froms = turns["from_link"] - (turns["from_link"].min() if len(turns) else 0)
    return np.bincount(froms)[froms]


def turned_deg(before_deg: np.ndarray, after_deg: np.ndarray) -> np.ndarray:
    """Returns the change of heading, from -180 to 180, positive to the right."""
    change_deg = after_deg - before_deg
    return change_deg - 360 * np.floor((change_deg + 180) / 360)


def heading_deg(lon_lat: np.ndarray, run_xyz: np.ndarray, starts: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Returns the heading of earth-centred vectors. `starts` says at which of the places each of them starts."""
    (x, y, z), radians = run_xyz.T, np.radians(lon_lat)
    (sin_lon, sin_lat), (cos_lon, cos_lat) = np.sin(radians)[starts].T, np.cos(radians)[starts].T
    east, north = y * cos_lon - x * sin_lon, z * cos_lat - (x * cos_lon + y * sin_lon) * sin_lat
    return np.degrees(np.arctan2(east, north)).astype(np.float32)


def _inward_headings_deg(roads: Roads, piece: slice) -> np.ndarray:
    """Returns the heading into each road of a piece: row 0 from its first point, and row 1 from its last."""
    first, last, along_m = roads.first[piece], roads.last[piece], roads.points["along_m"]
    length_m, numbers = along_m[last], np.arange(len(first))
    span_m = np.minimum(HEADING_SPAN_M, np.where(roads.vertices[first] == roads.vertices[last], length_m / 3, length_m))
    keys = pair_keys(np.repeat(numbers, last - first + 1), along_m[first[0] : last[-1] + 1])
    headings_deg = []
    for outer, inner_m in ((first, span_m), (last, length_m - span_m)):
        after = np.clip(first[0] + keys.searchsorted(pair_keys(numbers, inner_m)), first + 1, last)
        share = (inner_m - along_m[after - 1]) / np.maximum(along_m[after] - along_m[after - 1], 1e-9)
        before_xyz = roads.xyz(after - 1)
        inner_xyz = before_xyz + share[:, None] * (roads.xyz(after) - before_xyz)
        headings_deg.append(heading_deg(lon_lat_of(roads.points[outer]), inner_xyz - roads.xyz(outer)))
    return np.array(headings_deg)
