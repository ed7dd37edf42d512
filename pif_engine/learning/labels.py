"""Marking the true trajectory in a trellis, and adding its paths where the search missed them."""

from typing import NamedTuple

import numpy as np

from pif_engine.learning.partition import Values
from pif_engine.learning.reference import Reference, place_states
from pif_engine.learning.trellis import Trellis, layer_of_paths, layer_of_states
from pif_engine.network.arrays import Graph
from pif_engine.network.indexing import ranges, starts_of

MAX_U_TURN_DETOUR_M = 100.0
"""A path can only turn round at the end of a link, which must be this near for it to stand for the truth."""


class Labelled(NamedTuple):
    trellis: Trellis
    evidence: Values  # The evidence is 0 for the true states and paths, and minus infinity for the rest.
    added_count: int
    left_out_count: int


def label(graph: Graph, reference: Reference, trellis: Trellis, allow_u_turns: bool) -> Labelled:
    """Marks the true trajectory in the trellis, and adds the true paths that the search missed.

    A step that no path could stand for is left out, by cutting the lattice there. Added paths have no weight yet.
    """
    layers, paths = trellis.layers.copy(), trellis.paths
    state_pieces, gaps_m = place_states(graph, reference, trellis)
    state_layers, path_layers = layer_of_states(trellis), layer_of_paths(trellis)
    # The true place is itself uncertain, so of the states near it the one that is also near the fix is taken.
    misfits = gaps_m**2 + trellis.states["east_m"] ** 2 + trellis.states["north_m"] ** 2
    true_states = np.lexsort((misfits, state_layers))[layers["first_state"]]
    is_placed, offsets_m = np.isfinite(gaps_m[true_states]), trellis.states["offset_m"][true_states]
    last, targets = state_pieces[true_states], true_states - layers["first_state"]
    first, sources = np.roll(last, 1), np.roll(targets, 1)

    is_usable = (layers["path_count"] > 0) & is_placed & np.roll(is_placed, 1)
    is_usable &= (last > first) | ((last == first) & (offsets_m >= np.roll(offsets_m, 1)))
    is_usable &= _sums(_is_impossible_to_leave(graph, reference.pieces, allow_u_turns), first, last) == 0
    is_usable &= last - first < np.iinfo(paths["link_count"].dtype).max

    # Between two given states, the sum of random numbers over a path's links identifies it.
    codes = np.random.default_rng(0).integers(2**63, size=len(graph.links), dtype=np.uint64)[graph.links["original"]]
    true_codes = _sums(codes[reference.pieces["link"]], first, last + 1)
    path_codes = _sums(codes[trellis.route_links], paths["first_link"], paths["first_link"] + paths["link_count"])
    is_true = (path_codes == true_codes[path_layers]) & (paths["has_turned"] == 0)
    is_true &= (paths["source"] == sources[path_layers]) & (paths["target"] == targets[path_layers])

    missed = np.flatnonzero(is_usable & (np.bincount(path_layers[is_true], minlength=len(layers)) == 0))
    added, counts = np.zeros(len(missed), paths.dtype), (last + 1 - first)[missed]
    added["source"], added["target"], added["link_count"] = sources[missed], targets[missed], counts
    added["first_link"] = len(trellis.route_links) + starts_of(counts)
    route_links = np.append(trellis.route_links, reference.pieces["link"][ranges(first[missed], counts)])

    all_layers = np.append(path_layers, missed)
    order = np.argsort(all_layers, kind="stable")
    order = order[is_usable[all_layers[order]]]
    left_out_count = np.count_nonzero(layers["path_count"]) - is_usable.sum()
    layers["path_count"] = np.bincount(all_layers[order], minlength=len(layers))
    layers["first_path"] = starts_of(layers["path_count"])
    state_evidence = np.where(is_placed[state_layers], -np.inf, 0.0)
    state_evidence[true_states] = 0.0
    return Labelled(
        trellis._replace(layers=layers, paths=np.append(paths, added)[order], route_links=route_links),
        Values(state_evidence, np.where(np.append(is_true, np.ones(len(added), bool))[order], 0.0, -np.inf)),
        len(added),
        int(left_out_count),
    )


def _is_impossible_to_leave(graph: Graph, pieces: np.ndarray, allow_u_turns: bool) -> np.ndarray:
    links = graph.links[pieces["link"]]
    turns_round = links["twin"] == np.roll(pieces["link"], -1)
    return turns_round & ((links["length_m"] - pieces["end_m"] > MAX_U_TURN_DETOUR_M) | (not allow_u_turns))


def _sums(values: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    totals = np.insert(np.cumsum(values), 0, 0)
    return totals[ends] - totals[starts]
