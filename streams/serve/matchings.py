"""Writes one route as OSRM's matching: its legs, their annotations and its geometry."""

import math
from collections.abc import Collection
from itertools import pairwise
from typing import Any, get_args

import numpy as np
from msgspec import UNSET
from pypolyline.cutil import encode_coordinates
from simplification.cutil import simplify_coords_idx

from pif_engine.network.arrays import NO_ID
from streams.serve.answers import AnnotationMetadata, LegAnnotation, LineString, Matching, RouteLeg
from streams.serve.query import AnnotationName, MatchQuery
from streams.serve.segments import RouteSegments

DEGREE_DECIMALS = 6  # OSRM's coordinates have this many.
_OVERVIEW_PIXELS = 1000  # A simplified line is within a pixel of the full one on a map of this size.
_METADATA = AnnotationMetadata(["speed limits"])


def matching_of(segments: RouteSegments, confidence: float, query: MatchQuery) -> Matching:
    lengths_m = segments.rows["length_m"]
    durations_s = lengths_m / segments.rows["speed_mps"]
    firsts = segments.leg_bounds[:-1]
    legs_m = np.add.reduceat(lengths_m, firsts).round(1).tolist()
    legs_s = np.add.reduceat(durations_s, firsts).round(1).tolist()
    legs = list(map(RouteLeg, legs_m, legs_s, legs_s))
    if query.annotations:
        names = get_args(AnnotationName) if query.annotations is True else query.annotations
        for leg, annotation in zip(legs, _annotations(segments, durations_s, names), strict=True):
            leg.annotation = annotation

    duration_s = round(sum(legs_s), 1)
    matching = Matching(confidence, round(sum(legs_m), 1), duration_s, duration_s, legs)
    if query.overview == "by_legs":
        for leg, (first, end) in zip(legs, pairwise(segments.leg_bounds.tolist()), strict=True):
            leg.geometry = _geometry(segments.lon_lat[first : end + 1], query.geometries)
    elif query.overview != "false":
        line = segments.lon_lat if query.overview == "full" else _simplified(segments.lon_lat)
        matching.geometry = _geometry(line, query.geometries)
    return matching


def _annotations(segments: RouteSegments, durations_s: np.ndarray, names: Collection[str]) -> list[LegAnnotation]:
    rows, bounds = segments.rows, list(pairwise(segments.leg_bounds.tolist()))

    def by_leg(values: np.ndarray) -> list[list[Any]]:
        listed = values.tolist()
        return [listed[first:end] for first, end in bounds]

    columns: dict[str, list[Any]] = {}
    if "nodes" in names:
        from_nodes, to_nodes = _node_ids(rows["from_node"]), _node_ids(rows["to_node"])
        columns["nodes"] = [[from_nodes[first], *to_nodes[first:end]] for first, end in bounds]
    if "distance" in names:
        columns["distance"] = by_leg(rows["length_m"].round(2))
    if "speed" in names:
        columns["speed"] = by_leg(rows["speed_mps"].round(1))
    if times := {"duration", "weight"}.intersection(names):
        columns |= dict.fromkeys(times, by_leg(durations_s.round(2)))
    if "datasources" in names:
        columns["datasources"] = by_leg(np.zeros(len(rows), int))
        columns["metadata"] = [_METADATA] * len(bounds)
    left_out = [UNSET] * len(bounds)
    return list(map(LegAnnotation, *(columns.get(name, left_out) for name in LegAnnotation.__struct_fields__)))


def _node_ids(nodes: np.ndarray) -> list[int | None]:
    return [None if node == NO_ID else node for node in nodes.tolist()]


def _simplified(lon_lat: np.ndarray) -> np.ndarray:
    """Returns the points that the line needs when a map shows all of it."""
    plane = lon_lat - lon_lat[0]
    plane[:, 0] = ((plane[:, 0] + 180) % 360 - 180) * math.cos(math.radians(lon_lat[0, 1]))
    size = max(np.ptp(plane[:, 0]), np.ptp(plane[:, 1]))
    if size == 0:
        return lon_lat[[0, -1]]
    return lon_lat[simplify_coords_idx(plane, size / _OVERVIEW_PIXELS)]


def _geometry(lon_lat: np.ndarray, geometries: str) -> str | LineString:
    if geometries == "geojson":
        return LineString(lon_lat.round(DEGREE_DECIMALS).tolist())
    decimals = 6 if geometries == "polyline6" else 5
    return encode_coordinates(lon_lat.data, decimals).decode()
