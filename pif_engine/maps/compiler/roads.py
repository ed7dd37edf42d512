"""Cuts a source's lines into roads between junctions."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pif_engine.errors import PifError
from pif_engine.geodesy import ECCENTRICITY_SQUARED, to_xyz
from pif_engine.maps.source.source_map import ALWAYS_CUT, CUTS_NO_OTHER
from pif_engine.network.arrays import NO_ID, POINT, UNITS_PER_DEGREE, lon_lat_of
from pif_engine.network.indexing import changes, distinct, pieces_of, places_in, ranges, spatial_order, starts_of

SAME_PLACE_M = 0.001
LONGEST_SEGMENT_M = 1000.0  # A chord this long runs 2 cm under the ground.
_NANOMETRES_PER_M = 1e9


class Roads(NamedTuple):
    """The first four arrays have a row for each point, and the others have one for each road."""

    points: np.ndarray  # These are POINT records.
    nodes: np.ndarray
    vertices: np.ndarray  # Roads meet where their points have the same number.
    controls: np.ndarray
    first: np.ndarray  # Road `i` runs over `points[first[i] : last[i] + 1]`.
    last: np.ndarray
    lines: np.ndarray
    source_rank: np.ndarray  # Sorting by this puts the roads back into the source's order.

    def xyz(self, points: np.ndarray) -> np.ndarray:
        """Returns the earth-centred place of each of these points."""
        return np.concatenate([to_xyz(*lon_lat_of(self.points[points[each]]).T) for each in pieces_of(len(points))])

    def road_of(self, points: np.ndarray) -> np.ndarray:
        return self.first.searchsorted(points.astype(self.first.dtype), "right") - 1

    def end_points(self, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the point at which each of these LINK records starts, and that at which it ends."""
        first, last = self.first[links["road"]], self.last[links["road"]]
        return np.where(links["is_reversed"], last, first), np.where(links["is_reversed"], first, last)


class NoRoads(PifError):
    """No line has any length."""


class _Kept(NamedTuple):
    """The points of the source that lie on roads. A *run* is a stretch of a line that lacks none of its points."""

    rows: np.ndarray
    begins_run: np.ndarray
    vertices: np.ndarray
    controls: np.ndarray


def cut_roads(
    source: np.ndarray,
    is_wanted_line: np.ndarray,
    junction_nodes: np.ndarray | None = None,
    asked_vertices: Collection[int] = (),
) -> tuple[Roads, dict[int, int]]:
    """Cuts the wanted lines where they meet, and at the sorted `junction_nodes`, and returns the roads.

    Vertices are numbered afresh from 0. The dictionary gives the new number of each asked one that is on a road.
    """
    kept, renumbered = _kept_points(source, is_wanted_line, np.array(list(asked_vertices), np.int64))
    begins, ends = kept.begins_run, np.roll(kept.begins_run, -1)
    is_shared = np.bincount(kept.vertices[kept.controls & CUTS_NO_OTHER == 0], minlength=kept.vertices.max() + 1) > 1
    is_junction = begins | ends | is_shared[kept.vertices] | (kept.controls & ALWAYS_CUT > 0)
    if junction_nodes is not None:
        is_junction |= places_in(junction_nodes, source["node"][kept.rows]) >= 0
    first, last = (np.flatnonzero(is_junction & ~each).astype(np.int32) for each in (ends, begins))
    middles = [
        (_xyz(source, kept.rows[first[each]]) + _xyz(source, kept.rows[last[each]])) / 2
        for each in pieces_of(len(first))
    ]
    order = spatial_order(np.concatenate(middles), smallest_group=8).astype(np.int32)
    del middles
    return _concatenated(
        [_laid_out(source, kept, first, last, order[each]) for each in pieces_of(len(order))]
    ), renumbered


def joined_roads(roads: Roads, more: Roads) -> Roads:
    """Returns `roads` followed by `more`. One of those that ends at a node of the first takes its vertex."""
    ends = np.append(more.first, more.last)
    ends = ends[more.nodes[ends] != NO_ID]
    nodes, node_of_end = np.unique(more.nodes[ends], return_inverse=True)
    shared = np.full(len(nodes), -1, np.int32)
    for piece in pieces_of(len(roads.nodes)):
        places = places_in(nodes, roads.nodes[piece])
        shared[places[places >= 0]] = roads.vertices[piece][places >= 0]
    vertices = more.vertices + roads.vertices.max() + 1
    vertices[ends] = np.where(shared[node_of_end] >= 0, shared[node_of_end], vertices[ends])
    return _concatenated([roads, more._replace(vertices=vertices, source_rank=more.source_rank + len(roads.first))])


def with_straight_roads(roads: Roads, starts: np.ndarray, ends: np.ndarray) -> Roads:
    """Returns the roads with a straight one added from each point of `starts` to its point of `ends`."""
    rows, numbers = np.column_stack([starts, ends]).ravel(), np.arange(len(starts), dtype=np.int32)
    points = roads.points[rows]
    points["along_m"][::2], points["along_m"][1::2] = 0, np.linalg.norm(roads.xyz(ends) - roads.xyz(starts), axis=1)
    of_points = points, roads.nodes[rows], roads.vertices[rows], roads.controls[rows]
    of_roads = 2 * numbers, 2 * numbers + 1, np.full_like(numbers, -1), len(roads.first) + numbers
    return _concatenated([roads, Roads(*of_points, *of_roads)])


def join_pairs(count: int, these: np.ndarray, those: np.ndarray) -> np.ndarray:
    """Returns a group number for each of `count` things, which is the same for `these[i]` and `those[i]`."""
    pairs = coo_array((np.ones(len(these), bool), (these, those)), shape=(count, count))
    return connected_components(pairs, directed=False)[1]


def _kept_points(source: np.ndarray, is_wanted_line: np.ndarray, asked: np.ndarray) -> tuple[_Kept, dict[int, int]]:
    is_missing = np.isnan(source["lon"])
    rows = np.flatnonzero(is_wanted_line[source["line"]] & ~is_missing).astype(np.int32)
    begins_run = (changes(source["line"]) | np.roll(is_missing, 1))[rows]
    is_repeat = np.zeros(len(rows), bool)
    for piece in pieces_of(max(len(rows) - 1, 0)):
        is_repeat[1:][piece] = _steps_m(_xyz(source, rows[piece.start : piece.stop + 1]))[1:] < SAME_PLACE_M
    is_repeat &= ~begins_run
    if (begins_run | is_repeat).all():
        raise NoRoads("it has no roads that a car may use")

    known = distinct(source["vertex"][rows])
    vertices = np.empty(len(rows), np.int32)
    for piece in pieces_of(len(rows)):
        vertices[piece] = known.searchsorted(source["vertex"][rows[piece]])
    repeats, (easts, wests) = np.flatnonzero(is_repeat), _across_the_antimeridian(source, rows, begins_run)
    renumbered = join_pairs(len(known), vertices[np.append(repeats - 1, easts)], vertices[np.append(repeats, wests)])
    places = zip(asked.tolist(), places_in(known, asked).tolist(), strict=True)
    answers = {vertex: int(renumbered[place]) for vertex, place in places if place >= 0}
    return _without_repeats(_Kept(rows, begins_run, renumbered[vertices], source["controls"][rows]), is_repeat), answers


def _across_the_antimeridian(source: np.ndarray, rows: np.ndarray, begins_run: np.ndarray) -> tuple[np.ndarray, ...]:
    """Returns the pairs of ends that meet at longitude 180 and -180. Maps draw a road across it as two ways."""
    is_end = begins_run | np.roll(begins_run, -1)
    easts, wests = (np.flatnonzero(is_end & (source["lon"] == lon)[rows]) for lon in (180, -180))
    these, those = np.nonzero(source["lat"][rows[easts], None] == source["lat"][rows[wests]])
    return easts[these], wests[those]


def _without_repeats(points: _Kept, is_repeat: np.ndarray) -> _Kept:
    """Keeps one of several coincident points in a row, and only the runs that still have a length."""
    firsts = np.flatnonzero(~is_repeat).astype(np.int32)
    lasts = np.append(firsts[1:], np.int32(len(is_repeat))) - 1
    begins_run = points.begins_run[firsts]
    ends_run = np.roll(begins_run, -1)
    has_length = ~(begins_run & ends_run)
    chosen, controls = np.where(ends_run, lasts, firsts)[has_length], np.bitwise_or.reduceat(points.controls, firsts)
    return _Kept(points.rows[chosen], begins_run[has_length], points.vertices[chosen], controls[has_length])


def _laid_out(source: np.ndarray, kept: _Kept, first: np.ndarray, last: np.ndarray, chosen: np.ndarray) -> Roads:
    """Returns the chosen roads, each with its own copy of its points."""
    counts = last[chosen] - first[chosen] + 1
    places = ranges(first[chosen], counts)
    points = source[kept.rows[places]]
    points["vertex"], points["controls"] = kept.vertices[places], kept.controls[places]
    points, first = _densified(points, starts_of(counts))
    counts = np.diff(first, append=len(points))
    # Whole numbers add up exactly, so a road's length does not depend on which roads come before it.
    total_nm = np.cumsum(np.rint(_steps_m(_xyz(points)) * _NANOMETRES_PER_M).astype(np.int64))
    records = np.zeros(len(points), POINT)
    records["lon"], records["lat"] = (np.rint(points[axis] * UNITS_PER_DEGREE) for axis in ("lon", "lat"))
    records["along_m"] = (total_nm - np.repeat(total_nm[first], counts)) / _NANOMETRES_PER_M
    of_points = records, points["node"].copy(), points["vertex"].astype(np.int32), points["controls"].copy()
    return Roads(
        *of_points, first.astype(np.int32), (first + counts - 1).astype(np.int32), points["line"][first], chosen
    )


def _concatenated(parts: list[Roads]) -> Roads:
    offsets = starts_of(np.array([len(part.points) for part in parts])).tolist()
    moved = [part._replace(first=part.first + at, last=part.last + at) for part, at in zip(parts, offsets, strict=True)]
    return Roads(*map(np.concatenate, zip(*moved, strict=True)))


def _xyz(source: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    return to_xyz(source["lon"][rows], source["lat"][rows])


def _steps_m(xyz: np.ndarray) -> np.ndarray:
    """Returns the distance of each point from the one before."""
    return np.linalg.norm(np.diff(xyz, axis=0, prepend=xyz[:1]), axis=1)


def _densified(points: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Adds points along the great circle to long segments."""
    xyz = _xyz(points)
    steps_m = _steps_m(xyz)
    steps_m[first] = 0
    parts = np.maximum(np.ceil(np.roll(steps_m, -1) / LONGEST_SEGMENT_M), 1).astype(np.int64)
    before = np.repeat(np.arange(len(points)), parts)
    fraction = ranges(np.zeros_like(parts), parts) / parts[before]
    added = np.flatnonzero(fraction)
    x, y, z = (xyz[before[added]] + fraction[added, None] * (xyz[before[added] + 1] - xyz[before[added]])).T
    points = points[before]
    points["lon"][added] = np.degrees(np.arctan2(y, x)).round(9)
    points["lat"][added] = np.degrees(np.arctan2(z, (1 - ECCENTRICITY_SQUARED) * np.hypot(x, y))).round(9)
    points["node"][added], points["controls"][added] = NO_ID, 0
    return points, starts_of(parts)[first]
