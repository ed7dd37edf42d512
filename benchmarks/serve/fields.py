"""Compares two servers' answers to the same requests, field by field."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from benchmarks.peers.traces import decode_polyline6
from pif_engine.geodesy import to_xyz

Json = dict[str, Any]
SAME_M = 1.0


def field_paths(value: Any, path: str = "") -> Iterator[str]:
    """Yields the path and the JSON type of each value that is not null."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from field_paths(inner, f"{path}.{name}".lstrip("."))
    elif isinstance(value, list):
        yield f"{path}: array"
        for inner in value:
            yield from field_paths(inner, f"{path}[]")
    elif value is not None:
        yield f"{path}: {'string' if isinstance(value, str) else 'number'}"


def agreement(ours: list[Json], theirs: list[Json]) -> dict[str, list[bool]]:
    """Returns, for each comparison, whether the servers agreed in each case where it can be made."""
    cases = defaultdict(list)
    for our_answer, their_answer in zip(ours, theirs, strict=True):
        for comparison, agrees in _compare_answers(our_answer, their_answer):
            cases[comparison].append(bool(agrees))
    return cases


def _compare_answers(ours: Json, theirs: Json) -> Iterator[tuple[str, bool]]:
    yield "`code` is equal", ours["code"] == theirs["code"]
    if not ours["code"] == theirs["code"] == "Ok":
        return
    yield "The number of `matchings` is equal", len(ours["matchings"]) == len(theirs["matchings"])
    for our_point, their_point in zip(ours["tracepoints"], theirs["tracepoints"], strict=True):
        yield "A tracepoint is null in both or in neither", (our_point is None) == (their_point is None)
        if our_point and their_point:
            yield from _compare_tracepoints(our_point, their_point)
    our_legs, their_legs = _legs(ours), _legs(theirs)
    for ends in sorted(our_legs.keys() & their_legs.keys()):
        if all(_is_same_place(ours["tracepoints"][end], theirs["tracepoints"][end]) for end in ends):
            yield from _compare_legs(our_legs[ends], their_legs[ends])
    if len(ours["matchings"]) == len(theirs["matchings"]) == 1:
        yield from _compare_matchings(ours["matchings"][0], theirs["matchings"][0])


def _compare_tracepoints(ours: Json, theirs: Json) -> Iterator[tuple[str, bool]]:
    yield "Tracepoint `location` is within 1 m", _is_same_place(ours, theirs)
    for name in ("matchings_index", "waypoint_index", "alternatives_count"):
        yield f"Tracepoint `{name}` is equal", ours[name] == theirs[name]
    if _is_same_place(ours, theirs):
        yield "At the same location, `name` is equal", ours["name"] == theirs["name"]
        yield "At the same location, `distance` is within 1 m", abs(ours["distance"] - theirs["distance"]) <= SAME_M


def _compare_legs(ours: Json, theirs: Json) -> Iterator[tuple[str, bool]]:
    our_segments, their_segments = ours["annotation"], theirs["annotation"]
    has_same_nodes = our_segments["nodes"] == their_segments["nodes"]
    yield "Between the same locations, a leg's `nodes` are equal", has_same_nodes
    if has_same_nodes:
        gaps_m = np.abs(np.subtract(our_segments["distance"], their_segments["distance"]))
        yield "With the same nodes, each segment's `distance` is within 1 m", gaps_m.max() <= SAME_M
        yield "With the same nodes, a leg's `distance` is within 1% or 1 m", _is_near(ours, theirs, "distance", 0.01)
        yield "With the same nodes, a leg's `duration` is within 25% or 1 s", _is_near(ours, theirs, "duration", 0.25)


def _compare_matchings(ours: Json, theirs: Json) -> Iterator[tuple[str, bool]]:
    yield "A sole matching's `distance` is within 5%", _is_near(ours, theirs, "distance", 0.05)
    yield "A sole matching's `duration` is within 25%", _is_near(ours, theirs, "duration", 0.25)
    yield "A sole matching's `confidence` is within 0.1", abs(ours["confidence"] - theirs["confidence"]) <= 0.1
    our_points, their_points = (to_xyz(*np.transpose(decode_polyline6(each["geometry"]))) for each in (ours, theirs))
    nearest_m = np.linalg.norm(our_points[:, None] - their_points, axis=2).min(axis=1)
    for distance_m in nearest_m:
        yield "A point of a sole matching's `geometry` is within 1 m of one of OSRM's", distance_m <= SAME_M


def _is_near(ours: Json, theirs: Json, name: str, share: float) -> bool:
    return abs(ours[name] - theirs[name]) <= max(share * theirs[name], 1)


def _is_same_place(ours: Json, theirs: Json) -> bool:
    return bool(np.linalg.norm(to_xyz(*ours["location"]) - to_xyz(*theirs["location"])) <= SAME_M)


def _legs(answer: Json) -> dict[tuple[int, int], Json]:
    """Returns each leg by the indices of the coordinates at its ends."""
    points = [(index, point) for index, point in enumerate(answer["tracepoints"]) if point]
    return {
        (start, end): answer["matchings"][first["matchings_index"]]["legs"][first["waypoint_index"]]
        for (start, first), (end, second) in pairwise(points)
        if first["matchings_index"] == second["matchings_index"]
    }
