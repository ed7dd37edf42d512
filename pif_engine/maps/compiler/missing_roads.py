"""Guesses where a map may lack a road: from where one stops, straight ahead to where another starts."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pif_engine.maps.compiler.roads import Roads
from pif_engine.maps.compiler.turns import LinkEnds, heading_deg, meeting_turns, turned_deg
from pif_engine.network.arrays import lon_lat_of
from pif_engine.network.indexing import changes, places_in

MAX_GAP_M = 500.0  # A vehicle on a longer missing road leaves fixes there, which show it off the map.
NEAREST_PLACES = 26  # Each loose end tries the places that are nearer than the last of this many.
GOES_ON_WITHIN_DEG = 30.0  # A road goes on if one of its own kind leaves the junction this nearly straight.
MAX_BEND_DEG, MAX_BEND_AT_DEAD_END_DEG = 25.0, 70.0  # A guess may bend this much from the road that it continues.
DOUBLING_BEND_DEG = 30.0  # Of two guesses, one that bends this much more must be half as long to be preferred.
OTHER_KIND_FACTOR = 2.0  # A guess that joins roads of different kinds must be shorter by this factor to be preferred.
_ASKED_AT_ONCE = 1 << 13


class _Ends(NamedTuple):
    """One end of each link."""

    points: np.ndarray
    outward_deg: np.ndarray
    is_loose: np.ndarray  # The road does not go on there.
    is_dead: np.ndarray  # No other road meets it there.


class _Traits(NamedTuple):
    kinds: np.ndarray
    ranks: np.ndarray  # Ties are settled by the source's order, which does not depend on what else is in the map.


def guess_missing_roads(roads: Roads, links: np.ndarray, at: LinkEnds) -> np.ndarray:
    """Returns a row for each guess, with the link that it leads from and the link that it leads to."""
    is_original = links["original"] == np.arange(len(links))
    traits = _Traits(
        2 * links["road_class"] + links["is_ramp"], 2 * roads.source_rank[links["road"]] + links["is_reversed"]
    )
    starts, ends = _ends(roads, links, at, traits.kinds, is_original)
    guesses = [_best_partners(roads, traits, ends, starts, ends.is_loose, starts.is_loose)]
    # A side road that stops short of a main road leaves no loose end on the main road.
    guesses.append(_best_partners(roads, traits, ends, starts, ends.is_dead, is_original))
    guesses.append(_best_partners(roads, traits, starts, ends, starts.is_dead, is_original)[:, ::-1])
    pairs = np.concatenate([each[np.argsort(traits.ranks[each[:, 0]], kind="stable")] for each in guesses])

    def codes(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        return first.astype(np.int64) << 32 | last

    guessed, firsts = np.unique(codes(at.to_vertex[pairs[:, 0]], at.from_vertex[pairs[:, 1]]), return_index=True)
    is_mapped = np.zeros(len(guessed) + 1, bool)  # The last entry takes the roads that match no guess.
    for mapped in (codes(at.from_vertex, at.to_vertex), codes(at.to_vertex, at.from_vertex)):
        is_mapped[places_in(guessed, mapped)] = True
    pairs = pairs[firsts[~is_mapped[:-1]]]
    return pairs[np.argsort(pairs[:, 0], kind="stable")]


def _ends(roads: Roads, links: np.ndarray, at: LinkEnds, kinds: np.ndarray, is_original: np.ndarray) -> list[_Ends]:
    """Returns the starts of the links, and then their ends."""
    is_loose, is_dead = np.tile(is_original, (2, 2, 1))
    for turns in meeting_turns(at, is_original):
        tos, froms = turns["to_link"], turns["from_link"]
        is_other_road = links["road"][froms] != links["road"][tos]
        is_onward = is_other_road & (kinds[froms] == kinds[tos]) & (abs(turns["angle_deg"]) < GOES_ON_WITHIN_DEG)
        for side, own in enumerate((tos, froms)):
            is_loose[side, own[is_onward]] = is_dead[side, own[is_other_road]] = False
    return list(map(_Ends, roads.end_points(links), (at.leaving_deg + 180, at.arriving_deg), is_loose, is_dead))


def _best_partners(
    roads: Roads, traits: _Traits, own: _Ends, other: _Ends, is_asking: np.ndarray, is_offered: np.ndarray
) -> np.ndarray:
    """Returns, for each link that asks, the offered link that best continues it, if any does."""
    every_asking, offered = np.flatnonzero(is_asking), np.flatnonzero(is_offered)
    if len(every_asking) == 0 or len(offered) == 0:
        return np.empty((0, 2), np.int64)
    tree, pairs = KDTree(roads.xyz(other.points[offered]), leafsize=32, balanced_tree=False), []
    for first in range(0, len(every_asking), _ASKED_AT_ONCE):
        asking = every_asking[first : first + _ASKED_AT_ONCE]
        own_xyz = roads.xyz(own.points[asking])
        gaps_m, nearest = tree.query(own_xyz, NEAREST_PLACES, distance_upper_bound=MAX_GAP_M)
        # Which of several places at the last distance the tree returns depends on the rest of the map.
        is_found = (gaps_m < gaps_m[:, -1:]) & (gaps_m > 0)
        rows, nearest, gaps_m = np.nonzero(is_found)[0], nearest[is_found], gaps_m[is_found]
        links, partners = asking[rows], offered[nearest]
        line_deg = heading_deg(lon_lat_of(roads.points[own.points[asking]]), tree.data[nearest] - own_xyz[rows], rows)
        bends_deg = abs(turned_deg(own.outward_deg[links], line_deg))
        other_bends_deg = abs(turned_deg(other.outward_deg[partners] + 180, line_deg))
        most_deg = np.where(own.is_dead[links] | other.is_dead[partners], MAX_BEND_AT_DEAD_END_DEG, MAX_BEND_DEG)
        must_align = other.is_loose[partners] | ~own.is_dead[links]
        fits = np.flatnonzero((bends_deg < most_deg) & ((other_bends_deg < most_deg) | ~must_align))
        links, partners = links[fits], partners[fits]
        scores = gaps_m[fits] * 2 ** ((bends_deg + other_bends_deg * must_align)[fits] / DOUBLING_BEND_DEG)
        scores *= np.where(traits.kinds[links] == traits.kinds[partners], 1, OTHER_KIND_FACTOR)
        order = np.lexsort((traits.ranks[partners], scores.round(), links))
        pairs.append(np.column_stack([links, partners])[order[changes(links[order])]])
    return np.concatenate(pairs)
