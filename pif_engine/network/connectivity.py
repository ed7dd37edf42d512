"""Which links lead to which, in the form that scipy searches."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pif_engine.network.arrays import CUT_OFF, HAS_WAY_IN, LENIENTLY_CUT_OFF
from pif_engine.network.indexing import pieces_of, ranges

_LARGE_DISTRICT_LINKS = 128


def turn_matrix(links: np.ndarray, turns: np.ndarray, is_lenient: bool = False) -> csr_array:
    """Returns a sparse matrix with a 1 from each link to each link that follows it, in the order of the turns."""
    counts = links["turn_count"].astype(np.int32) + is_lenient * links["extra_turn_count"]
    to_links = [turns["to_link"][ranges(links["first_turn"][each], counts[each])] for each in pieces_of(len(links))]
    bounds = np.append(np.int32(0), np.cumsum(counts, dtype=np.int32))
    return csr_array((np.ones(bounds[-1]), np.concatenate(to_links), bounds), shape=(len(links),) * 2)


def link_components(matrix: csr_array, connection: str) -> np.ndarray:
    """Returns a number for each link.

    Links with the same one can reach each other ("strong"), or are joined ("weak").
    """
    return connected_components(matrix, connection=connection)[1]


def mark_ways_in(links: np.ndarray, turns: np.ndarray) -> None:
    """Sets the marks that say whether, and from where, each link can be reached."""
    for is_lenient, mark in ((False, CUT_OFF), (True, LENIENTLY_CUT_OFF)):
        matrix = turn_matrix(links, turns, is_lenient)
        links["marks"][_cut_off_links(matrix)] |= mark
        if not is_lenient:
            links["marks"][matrix.indices] |= HAS_WAY_IN


def _cut_off_links(matrix: csr_array) -> np.ndarray:
    districts = link_components(matrix, "strong")
    is_small = (np.bincount(districts) < _LARGE_DISTRICT_LINKS)[districts]
    small = np.flatnonzero(is_small)
    # In a smaller graph, node 0 stands for all the large districts, and the other links follow.
    nodes = np.cumsum(is_small, dtype=np.int32) * is_small
    turns = np.flatnonzero(is_small[matrix.indices])
    pairs = nodes[matrix.indptr.searchsorted(turns.astype(np.int32), "right") - 1], nodes[matrix.indices[turns]]
    smaller = csr_array((np.ones(len(turns)), pairs), shape=(len(small) + 1,) * 2)
    return np.delete(small, breadth_first_order(smaller, 0, return_predecessors=False)[1:] - 1)
