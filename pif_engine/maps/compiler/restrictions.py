"""Applies turn restrictions.

Each restriction forbids some sequences of links. A sequence of two is a turn to delete. For a longer one the graph has
to remember where the vehicle came from, so each beginning of such a sequence gets its own copy of its last link. The
copies are the states of an Aho-Corasick automaton, which is why restrictions may overlap.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pif_engine.maps.source.source_map import Restriction
from pif_engine.network.arrays import DEAD_END_TURN, U_TURN
from pif_engine.network.indexing import pieces_of

Route = tuple[int, ...]

_ANGLES_DEG = {"left_turn": (-175, -20), "right_turn": (20, 175), "straight_on": (-45, 45)}
_MOST_ROUTES_TRIED = 10_000


class Restricted(NamedTuple):
    links: np.ndarray  # These are LINK records, with each copy beside its road's other links.
    turns: np.ndarray  # These are TURN_ROW records, sorted by `from_link`.
    applied: int


class Landmarks(NamedTuple):
    """How restrictions refer to links."""

    ways: np.ndarray  # This has the number by which restrictions know each link.
    to_vertex: np.ndarray
    vertex_of_via: Mapping[int, int]


def restrict(restrictions: Sequence[Restriction], links: np.ndarray, turns: np.ndarray, marks: Landmarks) -> Restricted:
    """Applies the restrictions. Those that name a missing road, or do not say which turn they mean, are left out."""
    finder = _RouteFinder(links, turns, marks)
    forbidden: set[Route] = set()
    applied = 0
    for restriction in restrictions:
        routes = [route for to_way in restriction.to_ways if (route := finder.route(restriction, to_way))]
        applied += bool(routes)
        if restriction.rule.startswith("no_"):
            forbidden.update(routes)
        else:
            allowed = _beginnings(routes).union(routes)
            onward = {(*route[:-1], link) for route in allowed for link in finder.next_links(route[-2])}
            forbidden |= onward - allowed

    link_count = len(links)
    copies = {route: link_count + number for number, route in enumerate(sorted(_beginnings(list(forbidden))))}
    is_kept = np.ones(len(turns), bool)
    rewired = []
    for history in [*sorted({route[:1] for route in forbidden}), *copies]:
        is_kept[finder.turns_from(history[-1])] &= len(history) > 1
        for _, link, *shape in turns[finder.turns_from(history[-1])].tolist():
            endings = [(*history[start:], link) for start in range(len(history))]
            if forbidden.isdisjoint(endings):
                to_link = next((copies[ending] for ending in endings if ending in copies), link)
                rewired.append((copies.get(history, history[0]), to_link, *shape))
    originals = np.append(np.arange(link_count), np.array([route[-1] for route in copies], np.int64))
    del finder
    return Restricted(*_with_copies(links, originals, turns[is_kept], np.array(rewired, turns.dtype)), applied)


def _with_copies(
    plain: np.ndarray, originals: np.ndarray, kept: np.ndarray, rewired: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Puts each copy beside its road's other links. `originals` has the original of each link, then of each copy."""
    order = np.argsort(plain["road"][originals], kind="stable")
    renumbered = np.argsort(order, kind="stable").astype(np.int32)
    links = plain[originals[order]]
    links["original"] = renumbered[links["original"]]
    links["twin"] = np.where(links["twin"] < 0, -1, renumbered[links["twin"]])
    for turns in (kept, rewired):
        turns["from_link"], turns["to_link"] = renumbered[turns["from_link"]], renumbered[turns["to_link"]]
    rewired = rewired[np.argsort(rewired["from_link"], kind="stable")]
    turns = np.insert(kept, kept["from_link"].searchsorted(rewired["from_link"]), rewired)
    links["turn_count"] = np.bincount(turns["from_link"], minlength=len(links))
    for piece in pieces_of(len(turns)):
        kinds = turns["kind"][piece]
        kinds[(kinds == U_TURN) & (links["turn_count"][turns["from_link"][piece]] == 1)] = DEAD_END_TURN
    return links, turns


def _beginnings(routes: Sequence[Route]) -> set[Route]:
    return {route[:length] for route in routes for length in range(2, len(route))}


class _RouteFinder:
    """Translates a restriction's ways into links."""

    def __init__(self, links: np.ndarray, turns: np.ndarray, landmarks: Landmarks) -> None:
        self._links, self._turns = links, turns
        self._ways, self._to_vertex, self._vertex_of_via = landmarks
        self._links_by_way = np.argsort(self._ways, kind="stable")
        self._sorted_ways = self._ways[self._links_by_way]
        self._first_turns = turns["from_link"].searchsorted(np.arange(len(links) + 1, dtype=np.int32))

    def turns_from(self, link: int) -> slice:
        return slice(self._first_turns[link], self._first_turns[link + 1])

    def next_links(self, link: int) -> list[int]:
        return self._turns["to_link"][self.turns_from(link)].tolist()

    def route(self, restriction: Restriction, to_way: int) -> Route | None:
        low, high = (self._sorted_ways.searchsorted(restriction.from_way, side) for side in ("left", "right"))
        from_links = self._links_by_way[low:high]
        if restriction.via_vertex is not None:
            arrives = self._to_vertex[from_links] == self._vertex_of_via.get(restriction.via_vertex, -1)
            pairs = [(link, onward) for link in from_links[arrives].tolist() for onward in self.next_links(link)]
            routes: list[Route] = [pair for pair in pairs if self._ways[pair[1]] == to_way]
        else:
            routes = list(self._routes_through(from_links.tolist(), set(restriction.via_ways), to_way))
        if len(routes) > 1:
            routes = [route for route in routes if self._turns_as_named(route, restriction.rule)]
        return routes[0] if len(routes) == 1 else None

    def _routes_through(self, from_links: list[int], via_ways: set[int], to_way: int) -> Iterator[Route]:
        road = self._links["road"]
        routes: list[Route] = [(link,) for link in from_links]
        for _ in range(_MOST_ROUTES_TRIED):
            if not routes:
                return
            route = routes.pop()
            has_passed_all = len(route) > 1 and via_ways.issubset(self._ways[list(route[1:])].tolist())
            for link in self.next_links(route[-1]):
                if has_passed_all and self._ways[link] == to_way:
                    yield (*route, link)
                elif self._ways[link] in via_ways and road[link] not in road[list(route)]:
                    routes.append((*route, link))

    def _turns_as_named(self, route: Route, rule: str) -> bool:
        """Settles which turn is meant where a way runs through the junction instead of ending there."""
        turns = self._turns[self.turns_from(route[-2])]
        angle_deg = turns["angle_deg"][turns["to_link"] == route[-1]][0]
        manoeuvre = rule.partition("_")[2]
        if manoeuvre == "u_turn":
            return len(route) == 2 and abs(angle_deg) > 135
        low_deg, high_deg = _ANGLES_DEG.get(manoeuvre, (-180, 180))
        return low_deg <= angle_deg <= high_deg
