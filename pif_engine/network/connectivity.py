"""The graph of links and turns, in the form that scipy searches."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pif_engine.network.arrays import Graph


def turn_matrix(graph: Graph, turn_costs: np.ndarray) -> csr_array:
    """The cost from each link to each that follows it."""
    first_turns = np.append(graph.links["first_turn"], np.int32(len(graph.turns)))
    return csr_array((turn_costs, graph.turns["to_link"].copy(), first_turns), shape=(len(graph.links),) * 2)


def link_components(graph: Graph, connection: str) -> np.ndarray:
    """A number for each link. Links with the same one can reach each other ("strong"), or are joined ("weak")."""
    return connected_components(turn_matrix(graph, np.ones(len(graph.turns))), connection=connection)[1]
