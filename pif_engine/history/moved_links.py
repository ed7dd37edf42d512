"""Finds the links of a newer map that lie where the links of a history lay, after roads were split or renumbered."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pif_engine.geodesy import to_xyz
from pif_engine.network.indexing import ranges
from pif_engine.network.network import Network

_SPACING_M, _CUBE_M = 2.0, 30.0
_NEAR_M = 6.0  # This is less than the distance between a street and the service road beside it.
_TURN_M = 10.0  # Directions that differ by one radian count as this far apart, so a crossing street is never near.
_LEAST_OVERLAP = 0.5  # A pair must share this much of the shorter link, which two links that only touch do not.


class Overlaps(NamedTuple):
    """Pairs of an old link and a new link that run together for `length_m`. Each old link's are in travel order."""

    old: np.ndarray
    new: np.ndarray
    length_m: np.ndarray


class _Samples(NamedTuple):
    """Points along lines. Each has a place with a direction, its line's number, and the length that it stands for."""

    places: np.ndarray
    lines: np.ndarray
    lengths_m: np.ndarray


def overlaps_of(shapes: Sequence[np.ndarray], network: Network, taken: np.ndarray) -> Overlaps:
    """Lays old links, given as longitudes and latitudes, on the links of the network that are not `taken`."""
    old = _sampled(shapes)
    candidates = np.setdiff1d(_links_near(old.places[:, :3], network), taken)
    if not len(candidates):
        return Overlaps(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    new = _sampled([network.link_lon_lat(link) for link in candidates.tolist()])
    distances_m, nearest = KDTree(new.places).query(old.places, distance_upper_bound=_NEAR_M)
    is_found = np.isfinite(distances_m)
    pairs = np.column_stack([old.lines[is_found], candidates[new.lines[nearest[is_found]]]])
    pairs, first_samples, pair_of_sample = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    shared_m = np.bincount(pair_of_sample.ravel(), old.lengths_m[is_found], len(pairs))
    old_lengths_m = np.bincount(old.lines, old.lengths_m)[pairs[:, 0]]
    shorter_m = np.minimum(old_lengths_m, network.lenient.links["length_m"][pairs[:, 1]])
    order = np.argsort(first_samples)
    order = order[(shared_m >= _LEAST_OVERLAP * shorter_m)[order]]
    return Overlaps(pairs[order, 0], pairs[order, 1], shared_m[order])


def _links_near(xyz: np.ndarray, network: Network) -> np.ndarray:
    """Returns the named links of the roads that pass near any of these places."""
    # One place of each cube is enough, with a radius that covers the rest of the cube.
    places = xyz[np.unique(xyz // _CUBE_M, axis=0, return_index=True)[1]]
    graph = network.lenient
    roads = graph.roads[network.roads_near(places, _NEAR_M + _CUBE_M)]
    links = ranges(roads["first_link"], roads["link_count"])
    wrong_ways = graph.links["wrong_way"][roads["first_link"]]
    return np.append(links[graph.links["original"][links] == links], wrong_ways[wrong_ways >= 0])


def _sampled(shapes: Sequence[np.ndarray]) -> _Samples:
    xyz = to_xyz(*np.concatenate(shapes).T)
    line_of_point = np.repeat(np.arange(len(shapes)), list(map(len, shapes)))
    firsts = np.flatnonzero(line_of_point[:-1] == line_of_point[1:])
    vectors = xyz[firsts + 1] - xyz[firsts]
    lengths_m = np.linalg.norm(vectors, axis=1)
    counts = np.ceil(lengths_m / _SPACING_M).astype(int)
    segments = np.repeat(np.arange(len(firsts)), counts)
    shares = (np.arange(len(segments)) - (np.cumsum(counts) - counts)[segments] + 0.5) / counts[segments]
    places = xyz[firsts[segments]] + shares[:, None] * vectors[segments]
    directions = _TURN_M * vectors[segments] / lengths_m[segments, None]
    return _Samples(
        np.hstack([places, directions]), line_of_point[firsts[segments]], lengths_m[segments] / counts[segments]
    )
