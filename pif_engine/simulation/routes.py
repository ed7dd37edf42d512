"""Plausible routes: nearly the quickest, from one random destination to the next."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from pif_engine.errors import PifError
from pif_engine.network.arrays import DEAD_END_TURN, LEFT, RIGHT, STRAIGHT, U_TURN
from pif_engine.network.connectivity import link_components
from pif_engine.network.network import LawfulGraph

_TURN_COSTS_S = {STRAIGHT: 0.0, LEFT: 10.0, RIGHT: 5.0, U_TURN: 120.0, DEAD_END_TURN: 30.0}
_TASTES = 4  # Drivers disagree about which links are quick.
_LONGEST_TRIP_S = 600.0
_SMALLEST_DISTRICT_LINKS = 100


class RoutePlanner:
    def __init__(self, graph: LawfulGraph, random: np.random.Generator) -> None:
        links, turns = graph.links, graph.turns
        self._free_flow_s = links["length_m"].astype(float) / links["speed_mps"]
        link_costs_s = self._free_flow_s * (1 + 2.0 * links["is_limited"]) + 6.0 * links["signals"]
        turn_costs_s = np.array([_TURN_COSTS_S[kind] for kind in range(len(_TURN_COSTS_S))])[turns["kind"]]
        self._tastes = []
        for _ in range(_TASTES):
            costs_s = turn_costs_s + (link_costs_s * random.lognormal(0, 0.2, len(links)))[turns["to_link"]]
            matrix = csr_array(
                (costs_s, turns["to_link"].copy(), np.append(links["first_turn"], len(turns))), (len(links),) * 2
            )
            self._tastes.append(matrix)
        self._districts = link_components(self._tastes[0], "strong")
        sizes = np.bincount(self._districts)
        if sizes.max() < 2:
            raise PifError("a fleet cannot be simulated on this map: no road leads back to where it began")
        self._is_street = links["is_limited"] == 0
        self._starts = np.flatnonzero(sizes[self._districts] >= min(sizes.max(), _SMALLEST_DISTRICT_LINKS))

    def route(self, free_flow_s: float, random: np.random.Generator) -> np.ndarray:
        """Returns consecutive links that take at least this long at the speed limit."""
        taste = int(random.integers(_TASTES))
        route = [int(random.choice(self._starts))]
        while self._free_flow_s[route].sum() <= free_flow_s:
            route += self._trip(route[-1], taste, random)
        return np.array(route)

    def _trip(self, start: int, taste: int, random: np.random.Generator) -> list[int]:
        limit_s, reached = _LONGEST_TRIP_S, np.empty(0, int)
        while not len(reached):
            _, before = dijkstra(self._tastes[taste], indices=start, limit=limit_s, return_predecessors=True)
            reached = np.flatnonzero(before >= 0)
            reached = reached[self._districts[reached] == self._districts[start]]
            limit_s *= 4
        streets = reached[self._is_street[reached]]
        trip = [int(random.choice(streets if len(streets) else reached))]
        while before[trip[-1]] != start:
            trip.append(int(before[trip[-1]]))
        return trip[::-1]
