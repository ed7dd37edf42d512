"""Cuts Overture segments at their connectors, and wherever their rules change."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from pif_engine.geodesy import to_xyz
from pif_engine.maps.layers.line_joins import SNAP_M

Place = tuple[float, float]

_AT_ERROR_SHARE = 0.25  # A connector's `at` can be this far from the truth if a tool measured it in degrees.


class Cut(NamedTuple):
    along_m: float
    place: Place
    joint: Hashable  # This is a connector's id, or a value that no other cut has.


class Shape:
    def __init__(self, places: Sequence[Place]) -> None:
        self.places = places
        self._xyz = to_xyz(*zip(*places, strict=True))
        self._along_m = [0.0, *accumulate(math.dist(*pair) for pair in pairwise(self._xyz.tolist()))]
        self.length_m = self._along_m[-1]

    def cut_at(self, fraction: float, joint: Hashable) -> Cut:
        """Cuts the segment at a fraction of its length, or on a point of the line if one is near."""
        along_m = min(max(fraction, 0), 1) * self.length_m
        after = min(bisect_right(self._along_m, along_m), len(self.places) - 1)
        nearest = min(after - 1, after, key=lambda point: abs(self._along_m[point] - along_m))
        if abs(self._along_m[nearest] - along_m) <= SNAP_M:
            return Cut(self._along_m[nearest], self.places[nearest], joint)
        share = (along_m - self._along_m[after - 1]) / (self._along_m[after] - self._along_m[after - 1])
        (lon, lat), (next_lon, next_lat) = self.places[after - 1 : after + 1]
        lon = math.remainder(lon + share * math.remainder(next_lon - lon, 360), 360)
        return Cut(along_m, (lon, lat + share * (next_lat - lat)), joint)

    def cut_near(self, place: Place, fraction: float, joint: Hashable) -> Cut:
        """Cuts the segment where it passes a connector's place. If it passes twice, `fraction` chooses."""
        wanted_m = fraction * self.length_m
        passes_m = [along_m for along_m, each in zip(self._along_m, self.places, strict=True) if each == place]
        if fraction in (0, 1):
            return Cut(wanted_m, place, joint)
        if passes_m:
            return Cut(min(passes_m, key=lambda along_m: abs(along_m - wanted_m)), place, joint)
        steps, steps_m = np.diff(self._xyz, axis=0), np.diff(self._along_m)
        offsets = to_xyz(*place) - self._xyz[:-1]
        shares = np.clip((offsets * steps).sum(axis=1) / np.maximum(steps_m**2, 1e-9), 0, 1)
        gaps_m = np.linalg.norm(offsets - shares[:, None] * steps, axis=1)
        near_m = (self._along_m[:-1] + shares * steps_m)[gaps_m <= gaps_m.min() + 0.01]
        return Cut(float(near_m[np.abs(near_m - wanted_m).argmin()]), place, joint)

    def between(self, start: Cut, end: Cut) -> tuple[Place, ...]:
        pairs = zip(self._along_m, self.places, strict=True)
        return start.place, *(place for along_m, place in pairs if start.along_m < along_m < end.along_m), end.place


def connector_place(uses: list[tuple[Shape, float]]) -> Place:
    """Returns one place for all the segments that meet at a connector.

    It is the end of one of them, a point that they share, or a new point.
    """
    shape, fraction = min(uses, key=lambda use: min(use[1], 1 - use[1]))
    stated = shape.cut_at(fraction, None)
    if 0 < fraction < 1:
        shared = sorted(set(shape.places).intersection(*(other.places for other, _ in uses)))
        errors_m = {place: abs(shape.cut_near(place, fraction, None).along_m - stated.along_m) for place in shared}
        is_one_shape = all(other is shape for other, _ in uses)
        if not is_one_shape and min(errors_m.values(), default=math.inf) <= _AT_ERROR_SHARE * shape.length_m:
            return min(errors_m, key=errors_m.__getitem__)
    return stated.place
